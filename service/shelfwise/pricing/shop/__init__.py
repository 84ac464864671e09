"""Pricing for the whole shop: its sales by period, the demand that they show, and the best prices for it."""
