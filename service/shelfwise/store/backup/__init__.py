"""Exporting shelves to a file, and importing them again."""
