"""A fresh shelf opens near its list prices, and is let out to its full ranges as outcomes arrive.

The prior alone cannot be trusted with a price: it would send a whole shelf to a bound before the first sale.
"""

import math

from shelfwise.catalog.outcomes import LIST_PRICE
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import Floats
from shelfwise.choice.compilation import kernel
from shelfwise.choice.demand import Items
from shelfwise.choice.noise import uniform
from shelfwise.policies.snapshot import Snapshot

_OPENING_ROWS = 400  # items shown, over all customers
_SCATTER = 0.1


def opened(shelf: Shelf, snapshot: Snapshot, items: Items, seed: int | None) -> Items:
    """The items within today's bounds. A policy that does not explore at random gives no seed."""
    freedom = snapshot.observations * shelf.settings.max_items / _OPENING_ROWS
    if freedom >= 1 or shelf.settings.search == "exhaustive":  # the textbook's list of offers is fixed
        return items
    low, high = _narrowed(
        items, shelf.table[LIST_PRICE], freedom, 0.0 if seed is None else _SCATTER, seed or 0
    )
    return items._replace(low=low, high=high)


@kernel
def _narrowed(
    items: Items, list_prices: Floats, freedom: float, scatter: float, seed: int
) -> tuple[Floats, Floats]:
    """Each item's bounds, this share of the way from a centre to its own.

    The centre is the list price, moved at random by up to `scatter` of it, so that even the first
    outcomes say something of prices.
    """
    lows, highs, step = items.low.copy(), items.high.copy(), items.step
    for item in items.rows:
        low, high = items.low[item], items.high[item]
        listed = min(max(list_prices[item], low), high)
        move = 2 * uniform(seed, item) - 1
        centre = listed + move * min(scatter * listed, (high - listed if move > 0 else listed - low) / 2)
        lows[item] = min(low + step * math.floor((1 - freedom) * (centre - low) / step + 0.5), high)
        highs[item] = max(high - step * math.floor((1 - freedom) * (high - centre) / step + 0.5), lows[item])
    return lows, highs
