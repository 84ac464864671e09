"""What a shop's pages call."""
