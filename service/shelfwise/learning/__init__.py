"""Turning outcomes into snapshots, with no I/O.

The notation and the paper are given in `shelfwise.choice`.
"""
