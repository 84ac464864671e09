"""The holdout: a randomised comparison with the shop's own offer."""
