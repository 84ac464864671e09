"""The routes that a shop's operators call."""
