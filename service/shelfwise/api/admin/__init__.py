"""What a shop's operators call."""
