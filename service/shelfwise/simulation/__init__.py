"""Worlds with a known truth, their shoppers, and the regret of a policy in them."""
