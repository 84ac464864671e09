"""Shelves with posted prices, and lists for them."""

import numpy as np

from shelfwise.pricing.lists import PriceList, PricingInputs
from tests.support import shelf_of

ITEM = {"id": "a", "price": 20, "cost": 10, "min_price": 12, "max_price": 30}


def posted(*items, previous=None, **settings):
    usual = {"max_items": 2, "pricing": "posted", "objective": "profit", "seed": 1}
    return shelf_of({**usual, "items": list(items or [ITEM]), **settings}, previous)


def list_of(shelf, price, **fields):
    inputs = PricingInputs.of(shelf)
    prices = np.full((inputs.cohorts, len(shelf.ids)), float(price))
    return PriceList(1, inputs.keys, prices, inputs.list_prices, inputs.costs, **fields)
