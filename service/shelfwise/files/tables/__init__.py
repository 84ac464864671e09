"""Decoding a file of any type into a table of text, and parsing its columns."""
