"""The comparison with the shop's own offer."""
