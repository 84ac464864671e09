"""The policies, each of which turns a snapshot and a customer into an offer.

The notation and the paper are given in `shelfwise.choice`.
"""
