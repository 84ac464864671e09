"""SupCB, the paper's online policy, adapted to work on items rather than on a list of offers.

Outcomes are divided among bins, one for each level ℓ = 1, 2, … The first few customers form the pilot bin. A
customer passes through the levels in order, and each level may end the decision:

    (a) Explore, if bin ℓ knows too little of the offer. The outcome goes to bin ℓ.
    (b) Exploit, if no other offer can be much better. The outcome goes to no level's bin.
    (c) Otherwise eliminate the items that are shown to be worse, and go on to level ℓ + 1.

The invariant: whether a customer goes to bin ℓ, and what they are offered, may depend on the outcomes in
lower bins and on the offers in bin ℓ. It never depends on outcomes in bin ℓ or above. The outcomes in a bin
are therefore independent given its offers, which the paper's confidence bounds need. `_run_levels` reads a
bin's outcomes only after the customer has passed that bin's step (a).
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import Indices
from shelfwise.choice.best_offer import search_best_offer
from shelfwise.choice.boxing import borrowed, boxed
from shelfwise.choice.compilation import kernel
from shelfwise.choice.demand import Items, Offer, with_rows
from shelfwise.policies.elimination import ELIMINATION_Z, is_within_tolerance, score_items, survivors
from shelfwise.policies.exploration import exploring_offer, first_guess
from shelfwise.policies.levels import LevelModel, confirms, level_model_for, relative_width
from shelfwise.policies.protocol import Policy, PolicyChoice, Step
from shelfwise.policies.snapshot import EXPLOIT_BIN, PILOT_BIN, PILOT_SIZE, Level, Snapshot
from shelfwise.policies.textbook import TextbookSupCB
from shelfwise.policies.thompson import Thompson

_FILL, _EXPLORE, _EXPLOIT = map(int, (Step.FILL, Step.EXPLORE, Step.EXPLOIT))


class Survivors(NamedTuple):
    """These are the items that are left once the outcomes up to this bin have been used."""

    bin: int
    rows: Indices


def supcb_policy(shelf: Shelf, snapshot: Snapshot, z: float = ELIMINATION_Z) -> Policy:
    """Build the form of SupCB that the shelf asks for, or the pilot's policy if there is no level yet."""
    snapshot = with_first_level(snapshot)
    if not snapshot.levels:
        return Thompson(shelf, Snapshot())  # this draws from the prior, so it reads no outcome
    if shelf.settings.search == "exhaustive":
        return TextbookSupCB(shelf, snapshot)
    return SupCB(shelf, snapshot, z)


def with_first_level(snapshot: Snapshot) -> Snapshot:
    """Add the first level if it is due. After a switch to SupCB, every outcome is in the pilot bin."""
    if snapshot.levels or snapshot.bin_counts.get(PILOT_BIN, 0) < PILOT_SIZE:
        return snapshot
    return replace(snapshot, levels=(Level(snapshot.first_bin, snapshot.fit),))


class LastLevel:
    """This policy takes step (a) at the last level for every customer, and eliminates nothing.

    That bin is short of its quota, so the invariant holds. The policy needs one fit and no variances, and
    therefore serves a large shelf for the moment that `SupCB` takes to prepare for other items.
    """

    randomised = True

    def __init__(self, shelf: Shelf, snapshot: Snapshot) -> None:
        level = snapshot.levels[-1]
        self.fit = level.lower_fit
        self._bin = level.bin
        self._thompson = Thompson(shelf, Snapshot(self.fit, observations=snapshot.observations))

    def choose(self, items: Items, seed: int) -> PolicyChoice:
        return PolicyChoice(self._thompson.choose(items, seed).offer, self._bin, Step.FILL)


class SupCB:
    """This policy runs the loop above. With an infinite `z`, it never eliminates an item."""

    randomised = True

    def __init__(self, shelf: Shelf, snapshot: Snapshot, z: float = ELIMINATION_Z) -> None:
        self._levels = [level_model_for(shelf, level, snapshot.observations) for level in snapshot.levels]
        # The textbook form's last bin may be full, and its levels last until the refit after `search`
        # changes.
        self._levels[-1] = self._levels[-1]._replace(is_full=False)
        for index, model in enumerate(self._levels):
            if model.bin < snapshot.closed_below:
                self._levels[index] = model._replace(threshold=math.inf)
        self._boxed_levels = boxed(*self._levels)
        self._z = z
        self._tolerance = shelf.settings.tolerance

    def choose(self, items: Items, seed: int) -> PolicyChoice:
        offer, bin_, step, left = _run_levels(items, self._boxed_levels, self._z, self._tolerance, seed)
        return PolicyChoice(offer, bin_, step, left < len(items.rows))

    def survivors_by_level(self, items: Items) -> list[Survivors]:
        """List what step (c) leaves at each level, for a customer who passes them all."""
        found = []
        value = first_guess(items, self._levels[0].lower_fit)
        for bin_, above in zip(
            [PILOT_BIN, *(model.bin for model in self._levels)], self._levels, strict=False
        ):
            rows, value = _eliminate(items, above, self._z, value)
            items = items._replace(rows=rows)
            found.append(Survivors(bin_, rows))
        return found


@kernel
def _run_levels(
    items: Items, levels: Sequence[LevelModel], z: float, tolerance: float, seed: int
) -> tuple[Offer, int, int, int]:
    """Take one customer through the levels.

    Return the offer, its bin, the last step and the number of items left.
    """
    items = borrowed(items)
    depth = 0
    level = levels[0]
    scores = score_items(
        items, level.lower_fit.model, level.variances, z, first_guess(items, level.lower_fit)
    )
    while True:
        # (c) Eliminate: drop the items that the bins passed so far show to be worse.
        items = with_rows(items, survivors(items, scores, level.variances))

        # (a) Explore: this bin knows too little of the survivors' best, so serve a draw and let it learn.
        if not level.is_full or relative_width(items, scores.greedy_offer, level) > level.threshold:
            offer = exploring_offer(items, level.lower_fit, np.empty(0), scores.value, seed)
            return offer, level.bin, _EXPLORE if level.is_full else _FILL, len(items.rows)

        depth += 1
        passed = level
        level = levels[depth]
        scores = score_items(items, level.lower_fit.model, level.variances, z, scores.value)

        # (b) Exploit: with this bin's outcomes too, nothing is left to learn, so serve the best offer.
        if is_within_tolerance(items, scores, level.variances, tolerance) and confirms(items, scores, passed):
            return (
                search_best_offer(items, scores.demand, scores.value, 0.0)[0],
                EXPLOIT_BIN,
                _EXPLOIT,
                len(items.rows),
            )


@kernel
def _eliminate(items: Items, level: LevelModel, z: float, guess: float) -> tuple[Indices, float]:
    scores = score_items(items, level.lower_fit.model, level.variances, z, guess)
    return survivors(items, scores, level.variances), scores.value
