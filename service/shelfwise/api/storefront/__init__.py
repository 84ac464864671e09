"""The routes that a shop's pages call."""
