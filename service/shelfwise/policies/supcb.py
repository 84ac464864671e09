"""SupCB, over items rather than a list of offers.

The invariant: whether a customer goes to bin ℓ, and what they are offered, depends on the outcomes in lower
bins and on the offers in bin ℓ, and never on outcomes in bin ℓ or above. In `_climb`, a bin's outcomes are
therefore read, through its own MLE or the guide above it, only after the customer has passed its step (a).
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import Indices
from shelfwise.choice.best_offer import improve
from shelfwise.choice.boxes import borrowed, boxed
from shelfwise.choice.compilation import kernel
from shelfwise.choice.demand import Items, Offer, among
from shelfwise.policies.draws import explored, first_guess
from shelfwise.policies.ladder import Rung, confirms, rung_for, uncertainty
from shelfwise.policies.protocol import Choice, Step
from shelfwise.policies.sieve import ERRORS, is_settled, score, survivors
from shelfwise.policies.snapshot import EXPLOIT_BIN, PILOT_BIN, Snapshot

_FILL, _EXPLORE, _EXPLOIT = map(int, (Step.FILL, Step.EXPLORE, Step.EXPLOIT))


class Sifting(NamedTuple):
    bin: int
    rows: Indices  # the items left once the outcomes up to this bin have been heard


class SupCB:
    """With infinite `errors`, no item is ever eliminated."""

    randomised = True

    def __init__(self, shelf: Shelf, snapshot: Snapshot, errors: float = ERRORS) -> None:
        self._rungs = [rung_for(shelf, level, snapshot.observations) for level in snapshot.levels]
        # The textbook's ladder may end in a full bin, and lasts until the refit after `search` is changed.
        self._rungs[-1] = self._rungs[-1]._replace(is_full=False)
        for index, rung in enumerate(self._rungs):
            if rung.bin < snapshot.closed_below:
                self._rungs[index] = rung._replace(threshold=math.inf)
        self._ladder, self._errors, self._tolerance = boxed(*self._rungs), errors, shelf.settings.tolerance

    def choose(self, items: Items, seed: int) -> Choice:
        offer, bin_, step, left = _climb(items, self._ladder, self._errors, self._tolerance, seed)
        return Choice(offer, bin_, step, left < len(items.rows))

    def siftings(self, items: Items) -> list[Sifting]:
        """What step (c) leaves at each level, for a customer who passes them all."""
        found, value = [], first_guess(items, self._rungs[0].guide)
        for bin_, above in zip([PILOT_BIN, *(rung.bin for rung in self._rungs)], self._rungs, strict=False):
            rows, value = _sifted(items, above, self._errors, value)
            items = items._replace(rows=rows)
            found.append(Sifting(bin_, rows))
        return found


@kernel
def _climb(
    items: Items, rungs: Sequence[Rung], errors: float, tolerance: float, seed: int
) -> tuple[Offer, int, int, int]:
    """One customer's way up the ladder: the offer, its bin, the last step, and how many items were left."""
    items, depth, rung = borrowed(items), 0, rungs[0]
    scores = score(items, rung.guide.model, rung.doubts, errors, first_guess(items, rung.guide))
    while True:
        # (c) Eliminate: drop the items that the bins passed so far show to be worse.
        items = among(items, survivors(items, scores, rung.doubts))

        # (a) Explore: this bin knows too little of the survivors' best, so serve a draw and let it learn.
        if not rung.is_full or uncertainty(items, scores.favourite, rung) > rung.threshold:
            offer = explored(items, rung.guide, np.empty(0), scores.value, seed)
            return offer, rung.bin, _EXPLORE if rung.is_full else _FILL, len(items.rows)

        depth += 1
        passed, rung = rung, rungs[depth]
        scores = score(items, rung.guide.model, rung.doubts, errors, scores.value)

        # (b) Exploit: with this bin heard too, nothing is left to learn, so serve the best and feed no bin.
        if is_settled(items, scores, rung.doubts, tolerance) and confirms(items, scores, passed):
            return improve(items, scores.demand, scores.value, 0.0)[0], EXPLOIT_BIN, _EXPLOIT, len(items.rows)


@kernel
def _sifted(items: Items, rung: Rung, errors: float, guess: float) -> tuple[Indices, float]:
    scores = score(items, rung.guide.model, rung.doubts, errors, guess)
    return survivors(items, scores, rung.doubts), scores.value
