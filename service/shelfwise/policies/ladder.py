"""SupCB's levels as arrays, and the tests that a level applies to an offer."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from shelfwise.choice.arrays import Floats
from shelfwise.choice.compilation import kernel
from shelfwise.choice.demand import Items, Offer, forecast
from shelfwise.choice.widths import itemwise_width, tight_width
from shelfwise.policies.snapshot import Level

TAKES_EVERYONE = -1.0  # as a threshold
ELIMINATION_ERRORS = 2.5  # an offer is dropped when two intervals of this many standard errors part


class Ladder(NamedTuple):
    """Row ℓ − 1 of each array belongs to bin ℓ."""

    guides: Floats
    guide_roots: Floats
    estimates: Floats
    roots: Floats
    thresholds: Floats  # the widest uncertainty that each bin lets pass
    itemwise: bool


def build_ladder(levels: Sequence[Level], thresholds: Sequence[float], itemwise: bool) -> Ladder:
    """As many levels as there are thresholds."""
    levels = levels[: len(thresholds)]
    return Ladder(
        np.stack([level.guide.mean for level in levels]),
        np.stack([level.guide.root for level in levels]),
        np.stack([level.own.mean for level in levels]),
        np.stack([level.own.root for level in levels]),
        np.array(thresholds),
        itemwise,
    )


@kernel
def uncertainty(items: Items, offer: Offer, ladder: Ladder, level: int) -> float:
    """How little the bin's offers say of this one, relative to its size. It reads none of their outcomes."""
    expected = forecast(items, offer, ladder.guides[level])
    if ladder.itemwise:
        return itemwise_width(items, offer, expected, ladder.roots[level])
    return tight_width(items, offer, expected, ladder.roots[level]) / max(expected.turnover, 1e-300)


@kernel
def value_bound(items: Items, offer: Offer, estimate: Floats, width: float) -> float:
    """One end of the offer's interval: the upper for a positive width. Errors in utility multiply."""
    expected = forecast(items, offer, estimate)
    return expected.value + expected.turnover * math.expm1(min(ELIMINATION_ERRORS * width, 100.0))


@kernel
def survives(items: Items, offer: Offer, ladder: Ladder, floors: Floats) -> bool:
    """Whether the offer's optimistic value reaches the floor that each level so far has set."""
    for level, floor in enumerate(floors):
        estimate = ladder.estimates[level]
        if forecast(items, offer, estimate).value >= floor:
            continue
        if value_bound(items, offer, estimate, uncertainty(items, offer, ladder, level)) < floor:
            return False
    return True
