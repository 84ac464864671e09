"""Simulated worlds with a known true demand, and the regret of a policy in them."""
