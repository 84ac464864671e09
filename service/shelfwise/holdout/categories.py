"""The category holdout, which measures what posted prices add to a whole shop's earnings.

A price moves sales between the items of a category, so categories are compared, and never single items. They
differ greatly and each has its own seasons, so they take turns: every block of seven periods draws the
held-out categories again. Each category is then compared with itself in other blocks, those from before
Shelfwise set prices included, and with the other categories in the same block.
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
from shelfwise.holdout.uplift import small_sample_multiplier

CLUSTERS = 128  # categories are hashed into this many clusters, so that memory is bounded
BLOCK_PERIODS = 7  # with daily prices, every block has the same weekdays
_MIN_CELLS = 5  # in each arm


class CategoryPeriod(NamedTuple):
    """This is one period. Each array has an entry for each cluster."""

    number: int
    is_held_out: Flags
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


def price_uplift(periods: Sequence[CategoryPeriod]) -> PriceUplift | None:
    """Estimate the uplift. Return None until both arms have had sales in one block.

    The model is earnings ÷ size = cluster's effect + block's effect + uplift · treated, where a cluster's
    size is its mean revenue. Weighting by size makes the uplift that of the whole shop. The variance is the
    jackknife's (HC3), and the interval holds however often it is looked at.
    """
    # A block is split where its arms change, as they do when the share is edited.
    blocks: dict[tuple[int, bytes], list[CategoryPeriod]] = {}
    for period in periods:
        if period.revenue.sum() > 0:
            blocks.setdefault((period.number // BLOCK_PERIODS, period.is_held_out.tobytes()), []).append(
                period
            )
    if not blocks:
        return None
    revenue = np.array([sum(each.revenue for each in block) for block in blocks.values()])
    earnings = np.array([sum(each.earnings for each in block) for block in blocks.values()])
    is_treated = np.array([~block[0].is_held_out for block in blocks.values()])
    sells = revenue.sum(axis=0) > 0
    revenue, earnings, is_treated = (each[:, sells] for each in (revenue, earnings, is_treated))
    is_mixed = is_treated.any(axis=1) & ~is_treated.all(axis=1)
    if not is_mixed.any() or len(blocks) < 2:
        return None

    # With weights that are a block's times a cluster's, one pass removes both kinds of effect.
    block_shares = revenue.sum(axis=1) / revenue.sum()
    cluster_shares = revenue.sum(axis=0) / revenue.sum()
    weights = np.outer(block_shares, cluster_shares)

    def centred(values: Floats) -> Floats:
        values = values - (values @ cluster_shares)[:, None]
        return np.asarray(values - block_shares @ values)

    treatment = centred(is_treated.astype(float))
    information = (weights * treatment**2).sum()
    if information < 1e-9:
        return None
    outcome = centred(earnings / weights)
    effect = (weights * treatment * outcome).sum() / information
    at_list_prices = earnings.sum() - effect * (weights * is_treated).sum()
    if at_list_prices <= 0:
        return None
    estimate = float(effect / at_list_prices)
    count = int(np.dot([*map(len, blocks.values())], is_mixed))

    kept = np.outer(1 - block_shares, 1 - cluster_shares) - weights * treatment**2 / information
    influence = weights * treatment / information
    cells = min(is_treated[is_mixed].sum(), (~is_treated[is_mixed]).sum())
    # A few large categories count for less than their number.
    effective = int((weights * treatment**2).sum() ** 2 / ((weights * treatment**2) ** 2).sum())
    multiplier = small_sample_multiplier(effective) if cells >= _MIN_CELLS and kept.min() > 1e-3 else None
    if multiplier is None:
        return PriceUplift(estimate, None, None, count)
    variance = ((influence * (outcome - effect * treatment) / kept) ** 2).sum()
    margin = math.sqrt(variance * multiplier) / at_list_prices
    return PriceUplift(estimate, estimate - margin, estimate + margin, count)
