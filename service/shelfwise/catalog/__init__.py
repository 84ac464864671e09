"""Shelf settings, items, feature encoding, and the reader of users' files."""
