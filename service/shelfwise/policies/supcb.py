"""SupCB, without listing the offers.

The invariant: whether a customer goes to bin ℓ, and what they are offered, depends on the outcomes in lower
bins and on the offers in bin ℓ, and never on outcomes in bin ℓ or above. In `climb`, a level's own estimate
is therefore read only after the customer has passed that level.
"""

import math
from typing import NamedTuple

from shelfwise.catalog.belief import model_of
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.best_offer import best_offer, improve
from shelfwise.choice.demand import Items, Offer
from shelfwise.choice.model import expected_demand
from shelfwise.policies.draws import Draws
from shelfwise.policies.ladder import Floor, Judge, survivor
from shelfwise.policies.protocol import Choice
from shelfwise.policies.snapshot import EXPLOIT_BIN, Level, Snapshot


class _Rung(NamedTuple):
    bin: int
    draws: Draws
    judge: Judge | None  # a bin that is short of its quota takes everyone
    threshold: float  # the widest uncertainty that the bin lets pass


class SupCB:
    randomised = True

    def __init__(self, shelf: Shelf, snapshot: Snapshot) -> None:
        self._rungs: list[_Rung] = []
        for level in snapshot.levels:
            self._rungs.append(_rung(shelf, level, snapshot.observations))
            if self._rungs[-1].threshold <= shelf.settings.tolerance:
                break

    def choose(self, items: Items, seed: int) -> Choice:
        offer, bin_, _ = self.climb(items, seed)
        return Choice(offer, bin_)

    def climb(self, items: Items, seed: int) -> tuple[Offer, int, list[Floor]]:
        """One customer's way up the ladder: the offer, its bin, and the floors set on the way."""
        floors, value = list[Floor](), 0.0
        for bin_, draws, judge, threshold in self._rungs:
            demand = draws.demand(items, seed)
            if judge is not None:
                # Most levels are only passed through, and one round of the solver is enough to see that.
                offer, value = improve(items, demand, 0.9 * value, 1)
                width = judge.uncertainty(items, offer)
            if judge is None or width > threshold:
                offer, value = best_offer(items, demand, value)
                offer = draws.experiment(items, demand, survivor(items, offer, floors), value, seed)

                # (a) Explore: the bin knows too little of this offer, so serve it and let the bin learn.
                if judge is None or (width := judge.uncertainty(items, offer)) > threshold:
                    return offer, bin_, floors

            # (c) Eliminate: from here on, an offer's best case must reach this one's worst.
            floors.append(Floor(judge, offer, judge.value_bound(items, offer, -width)))

        # (b) Exploit: even the last bin is sure, so serve the best survivor and feed no bin.
        offer, _ = best_offer(items, expected_demand(items, self._rungs[-1].draws.model), value)
        return survivor(items, offer, floors), EXPLOIT_BIN, floors


def _rung(shelf: Shelf, level: Level, observations: int) -> _Rung:
    """A full bin takes only offers unlike those it has seen.

    An ordinary offer's relative width is below √(d / information), where d counts the coefficients that it
    touches, and the information is the bin's on the constant: about its expected purchases.
    """
    draws = Draws(shelf, level.guide, observations)
    if level.own is None:
        return _Rung(level.bin, draws, None, math.inf)
    judge = Judge(draws.model, model_of(shelf, level.own), shelf.settings.width == "itemwise")
    touched = len(shelf.encoder.terms) + 2 * shelf.settings.max_items
    return _Rung(level.bin, draws, judge, math.sqrt(touched / max(level.information, 1e-9)))
