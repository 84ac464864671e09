"""The answers that describe a shelf and change nothing."""
