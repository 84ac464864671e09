"""A snapshot and a customer in, an offer out."""
