"""SupCB, without listing the offers.

The invariant: whether a customer goes to bin ℓ, and what they are offered, depends on the outcomes in lower
bins and on the offers in bin ℓ, and never on outcomes in bin ℓ or above. In `_climb`, a level's own estimate
is therefore read only after the customer has passed that level.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import Floats
from shelfwise.choice.best_offer import best_offer, improve
from shelfwise.choice.compilation import kernel
from shelfwise.choice.demand import Items, Offer, demand_at
from shelfwise.policies.draws import Narrowing, drawn_demand
from shelfwise.policies.ladder import TAKES_EVERYONE, Ladder, build_ladder, survives, uncertainty, value_bound
from shelfwise.policies.protocol import Choice
from shelfwise.policies.snapshot import EXPLOIT_BIN, Level, Snapshot

_FIRST_QUOTA = 10
_QUOTA_GROWTH = 1.25


class SupCB:
    randomised = True

    def __init__(self, shelf: Shelf, snapshot: Snapshot) -> None:
        thresholds = list(_thresholds(snapshot.levels, shelf.settings.tolerance))
        self.ladder = build_ladder(snapshot.levels, thresholds, shelf.settings.width == "itemwise")
        self._narrow = Narrowing(shelf, snapshot.observations, self.ladder.guide_roots)

    def choose(self, items: Items, rng: np.random.Generator) -> Choice:
        offer, bin_, _ = self.climb(items, rng)
        return Choice(offer, bin_)

    def climb(self, items: Items, rng: np.random.Generator) -> tuple[Offer, int, Floats]:
        """One customer's way up the ladder: the offer, its bin, and the floors set on the way."""
        noise = rng.standard_normal(self.ladder.guides.shape[1:])
        return _climb(items, self.ladder, self._narrow(noise, rng))


def _thresholds(levels: Sequence[Level], tolerance: float) -> Iterator[float]:
    """A bin takes everyone until it has its quota, and after that only offers unlike those it has seen.

    An ordinary offer's relative width is below √(d / information), where the information is the bin's on
    the constant: about its expected purchases. Quotas grow, so thresholds fall. With fixed thresholds,
    several bins would fill at once, and their customers would be served by needlessly weak guides.
    """
    for index, level in enumerate(levels):
        if level.inside < _FIRST_QUOTA * _QUOTA_GROWTH**index:
            yield TAKES_EVERYONE
            return
        threshold = math.sqrt(len(level.own.mean) / level.own.precision[0, 0])
        yield threshold
        if threshold <= tolerance:
            return


@kernel
def _climb(items: Items, ladder: Ladder, noise: Floats) -> tuple[Offer, int, Floats]:
    floors = np.empty(len(ladder.thresholds))
    passed, value = [Offer(np.empty(0, np.int64), np.empty(0))], 0.0
    for level, threshold in enumerate(ladder.thresholds):
        demand = drawn_demand(items, ladder.guides[level], ladder.guide_roots[level], noise[level])
        # Most levels are only passed through, and one round of the solver is enough to see that.
        offer, value = improve(items, demand, 0.9 * value, 1)
        width = uncertainty(items, offer, ladder, level)
        if width > threshold:
            offer, value = best_offer(items, demand, value)
            offer = _survivor(items, offer, passed, ladder, floors[:level])
            width = uncertainty(items, offer, ladder, level)

        # (a) Explore: the bin knows too little of this offer, so serve it and let the bin learn.
        if width > threshold:
            return offer, level + 1, floors[:level]

        # (c) Eliminate: from here on, an offer's best case must reach this one's worst.
        floors[level] = value_bound(items, offer, ladder.estimates[level], -width)
        passed.append(offer)

    # (b) Exploit: even the last bin is sure, so serve the best survivor and feed no bin.
    offer, _ = best_offer(items, demand_at(items, ladder.guides[-1]), value)
    return _survivor(items, offer, passed, ladder, floors), EXPLOIT_BIN, floors


@kernel
def _survivor(items: Items, offer: Offer, passed: list[Offer], ladder: Ladder, floors: Floats) -> Offer:
    """The offer, or else the latest candidate that survived the floors below its own level."""
    for level in range(len(floors), 0, -1):
        if survives(items, offer, ladder, floors[:level]):
            break
        offer = passed[level]
    return offer
