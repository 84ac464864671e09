"""The embedded server, and the repair of its files."""
