"""Outcomes in, snapshots out, and the process that does it."""
