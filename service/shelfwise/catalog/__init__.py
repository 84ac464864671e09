"""Shelves: their settings, their items, their price rules, and the encoding of their features."""
