"""The category holdout: a long test, in which randomly drawn categories keep their list prices."""

from dataclasses import replace

import numpy as np

from shelfwise.catalog.price_rules import MIN_CATEGORIES
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import Flags
from shelfwise.pricing.lists import uniform_for
from shelfwise.pricing.reasons import ShopStatus

BLOCK_PERIODS = 28  # long enough to reach list price, and for shoppers to get used to it
_RESULT_PERIODS = 364


def held_out_share(shelf: Shelf) -> float:
    """Return `category_holdout`, or 0 if the shelf has too few categories for it."""
    share = shelf.settings.category_holdout
    return share if share and len(np.unique(shelf.categories)) >= MIN_CATEGORIES else 0.0


def held_out_items(shelf: Shelf, period_index: int) -> Flags:
    """Flag the items that keep list prices in a round that starts in this period."""
    draws = uniform_for(shelf.product_categories, shelf.salt, f"block {period_index // BLOCK_PERIODS}")
    return draws < held_out_share(shelf)


def with_holdout_result(status: ShopStatus, last: ShopStatus, shelf: Shelf, now_ms: int) -> ShopStatus:
    """Add the last holdout's result to a status that has none, unless that is too old."""
    if status.holdout_gain:
        return replace(status, holdout_measured_ms=now_ms)
    measured_ms = last.holdout_measured_ms or now_ms
    if (
        not last.holdout_gain
        or now_ms - measured_ms > _RESULT_PERIODS * 1000 * shelf.settings.price_period_seconds
    ):
        return status
    return replace(status, holdout_gain=last.holdout_gain, holdout_measured_ms=measured_ms)
