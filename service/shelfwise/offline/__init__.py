"""Estimates and recommendations from past sales alone."""
