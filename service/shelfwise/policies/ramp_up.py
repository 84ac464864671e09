"""The ramp-up of a new shelf's price ranges.

The prior alone would send every price to a bound before the first sale. So prices start near list price, and
each range widens in proportion to the number of items shown so far.
"""

import math

from shelfwise.catalog.outcomes import LIST_PRICE
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import ABSENT, Floats
from shelfwise.choice.compilation import kernel
from shelfwise.choice.demand import Items
from shelfwise.choice.random_numbers import uniform
from shelfwise.policies.snapshot import Snapshot
from shelfwise.policies.tuning import TUNING


def ramped_up(shelf: Shelf, snapshot: Snapshot, items: Items, seed: int | None) -> Items:
    """Return the items with their present price bounds. A policy that is not randomised passes no seed."""
    progress = snapshot.observations * shelf.settings.max_items / TUNING.ramp_up_rows
    if progress >= 1 or shelf.settings.search == "exhaustive":  # the textbook's list of offers is fixed
        return items
    low, high = _narrowed(
        items, shelf.table[LIST_PRICE], progress, 0.0 if seed is None else TUNING.ramp_up_scatter, seed or 0
    )
    return items._replace(low=low, high=high)


@kernel
def _narrowed(
    items: Items, list_prices: Floats, progress: float, scatter: float, seed: int
) -> tuple[Floats, Floats]:
    """Return bounds that lie the share `progress` of the way from a centre to each item's own bounds.

    The centre is the list price, moved at random by up to the share `scatter`. That way even the first
    outcomes carry information about prices.
    """
    lows = items.low.copy()
    highs = items.high.copy()
    step = items.step
    for item in items.rows:
        low, high = items.low[item], items.high[item]
        listed = min(max(list_prices[item], low), high)
        product = item if items.groups[item] == ABSENT else items.groups[item]  # its variants move alike
        move = 2 * uniform(seed, product) - 1
        centre = listed + move * min(scatter * listed, (high - listed if move > 0 else listed - low) / 2)
        lows[item] = min(low + step * math.floor((1 - progress) * (centre - low) / step + 0.5), high)
        highs[item] = max(high - step * math.floor((1 - progress) * (high - centre) / step + 0.5), lows[item])
    return lows, highs
