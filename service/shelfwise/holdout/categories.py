"""The category holdout, which measures what posted prices add to a whole shop's earnings.

A price moves sales between the items of a category, so categories are compared, and never single items. They
differ greatly and each has its own seasons, so they take turns: every block of seven periods draws the
held-out categories again. Each category is then compared with itself in nearby blocks, those from before
Shelfwise set prices included, and with the other categories in the same block.

Where categories are substitutes, a cheaper one takes sales from those that are held out. The comparison alone
would count those sales as a gain, so the estimate takes them out again.
"""

import hashlib
import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from shelfwise.catalog.price_rules import MIN_CATEGORIES
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import Flags, Floats, Indices
from shelfwise.holdout.comparison import Comparison
from shelfwise.holdout.uplift import small_sample_multiplier

CLUSTERS = 128  # categories are hashed into this many clusters, so that memory is bounded
BLOCK_PERIODS = 7  # with daily prices, every block has the same weekdays
_MIN_CELLS = 5  # in each arm
_DRIFTS = 0.0, 0.03, 0.3, 3.0  # the variance of a cluster's step between blocks, as a share of the noise's
_USUAL_EFFECT = 0.4  # as a share of one cell's noise; the interval is narrowest for effects of this size


class CategoryPeriod(NamedTuple):
    """This is one period. Each array has an entry for each cluster."""

    number: int
    is_held_out: Flags
    lines: Floats  # of orders
    revenue: Floats
    earnings: Floats  # by the shelf's objective


class PriceUplift(NamedTuple):
    """This is the gain from prices, as a share of what list prices would have earned.

    The interval is None while data are too few.
    """

    estimate: float
    low: float | None
    high: float | None
    periods: int  # in which some categories were held out


def clusters_of(shelf: Shelf) -> Indices:
    """Return each item's cluster."""
    return shelf.product_categories % CLUSTERS


def held_out_clusters(shelf: Shelf, period_index: int) -> Flags:
    """Flag the clusters that keep list prices in this period."""
    return _draws(shelf.salt, period_index // BLOCK_PERIODS) < held_out_share(shelf)


def held_out_share(shelf: Shelf) -> float:
    """Return `category_holdout`, or 0 if the shelf has too few categories for it."""
    share = shelf.settings.category_holdout
    return share if share and len(np.unique(shelf.categories)) >= MIN_CATEGORIES else 0.0


@lru_cache(maxsize=16)
def _draws(salt: str, block: int) -> Floats:
    digest = hashlib.shake_128(f"{salt} block {block}".encode()).digest(4 * CLUSTERS)
    return np.asarray(np.frombuffer(digest, "<u4") / 2**32)


def price_uplift(
    periods: Sequence[CategoryPeriod], diversion: float = 0.0, diversion_error: float = 0.0
) -> PriceUplift | None:
    """Estimate the uplift. Return None until both arms have had sales in one block.

    `diversion` is the share of a category's added sales that the other categories lose. The interval allows
    for its standard error, and holds however often it is looked at.
    """
    # A block is split where its arms change, as they do when the share is edited.
    blocks: dict[tuple[int, bytes], list[CategoryPeriod]] = {}
    for period in periods:
        if period.revenue.sum() > 0:
            key = period.number // BLOCK_PERIODS, period.is_held_out.tobytes()
            blocks.setdefault(key, []).append(period)
    if len(blocks) < 2:
        return None
    totals = np.array([np.sum([each[2:] for each in block], axis=0) for block in blocks.values()])
    sells = totals[:, 1].sum(axis=0) > 0
    lines, revenue, earnings = totals[:, :, sells].swapaxes(0, 1)
    is_treated = np.array([~block[0].is_held_out[sells] for block in blocks.values()])
    is_mixed = is_treated.any(axis=1) & ~is_treated.all(axis=1)
    if not is_mixed.any():
        return None
    numbers = np.array([number for number, _ in blocks], float)
    designs = [Comparison(numbers, revenue, is_treated, drift) for drift in _DRIFTS]
    if designs[0].information < 1e-9:
        return None
    design = max(designs, key=lambda each: each.log_likelihood(earnings))
    gain, gain_errors = design.effect_on(earnings)
    growth, growth_errors = design.effect_on(lines)
    share = float(np.average(is_treated[is_mixed], weights=design.weights[is_mixed]))
    earned, sold = 1 + share * gain, 1 + share * growth
    if not (earned > 0 and sold > 0):
        return None
    left = sold**-diversion  # what the held-out categories kept of their sales
    estimate = (earned * left - 1) / share
    count = int(np.dot([*map(len, blocks.values())], is_mixed))

    cells = min(is_treated[is_mixed].sum(), (~is_treated[is_mixed]).sum())
    multiplier = small_sample_multiplier(design.effective_cells, _USUAL_EFFECT)
    if multiplier is None or cells < _MIN_CELLS:
        return PriceUplift(estimate, None, None, count)
    errors = gain_errors - diversion * earned / sold * growth_errors
    variance = (errors**2).sum() + (diversion_error * earned * math.log(sold) / share) ** 2
    margin = left * math.sqrt(variance * multiplier)
    return PriceUplift(estimate, estimate - margin, estimate + margin, count)
