"""SupCB's levels, ready to be climbed, and the tests that a level applies to an offer."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from shelfwise.choice.demand import Items, Offer, forecast
from shelfwise.choice.model import Model
from shelfwise.choice.widths import itemwise_width, tight_width

ELIMINATION_ERRORS = 2.5  # an offer is dropped when two intervals of this many standard errors part


@dataclass(frozen=True, eq=False)
class Judge:
    """A bin that has met its quota."""

    guide: Model
    own: Model
    is_itemwise: bool

    def uncertainty(self, items: Items, offer: Offer) -> float:
        """How little the bin's offers say of this one, for its size. It reads none of their outcomes."""
        expected = forecast(items, offer, self.guide.places, self.guide.mean)
        if self.is_itemwise:
            return itemwise_width(items, offer, expected, self.own)
        return tight_width(items, offer, expected, self.own) / max(expected.turnover, 1e-300)

    def value_bound(self, items: Items, offer: Offer, width: float) -> float:
        """One end of the offer's interval: the upper for a positive width. Errors in utility multiply."""
        expected = forecast(items, offer, self.own.places, self.own.mean)
        return expected.value + expected.turnover * math.expm1(min(ELIMINATION_ERRORS * width, 100.0))


class Floor(NamedTuple):
    """What a customer's passing of one level leaves: the worst case of the candidate that passed."""

    judge: Judge
    candidate: Offer
    value: float

    def admits(self, items: Items, offer: Offer) -> bool:
        if self.judge.value_bound(items, offer, 0.0) >= self.value:
            return True
        return self.judge.value_bound(items, offer, self.judge.uncertainty(items, offer)) >= self.value


def survivor(items: Items, offer: Offer, floors: list[Floor]) -> Offer:
    """The offer, or else the latest candidate that survived the floors below its own level."""
    if all(floor.admits(items, offer) for floor in floors):
        return offer
    return survivor(items, floors[-1].candidate, floors[:-1])
