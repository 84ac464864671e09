"""The storage format: how each stored value is turned into bytes. Nothing here talks to Redis."""
