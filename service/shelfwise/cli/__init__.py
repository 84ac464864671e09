"""The shelfwise command."""
