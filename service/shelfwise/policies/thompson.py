"""Thompson sampling: serve the best offer for one draw from the posterior."""

from collections.abc import Sequence

import numpy as np

from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import ABSENT, Floats, find
from shelfwise.choice.boxes import borrowed, boxed
from shelfwise.choice.compilation import kernel
from shelfwise.choice.demand import Items, Offer
from shelfwise.policies.draws import Explorer, explored, explorer_for, first_guess
from shelfwise.policies.protocol import Choice
from shelfwise.policies.snapshot import Pool, Snapshot


class Thompson:
    randomised = True

    def __init__(self, shelf: Shelf, snapshot: Snapshot) -> None:
        explorer = explorer_for(shelf, snapshot.fit, snapshot.observations)
        self.model, self._explorer, self._pool = explorer.model, boxed(explorer), np.empty((1, 0))
        if shelf.settings.sampler == "mcmc" and snapshot.pool is not None:
            self._pool = self._core_noise(snapshot.pool)

    def choose(self, items: Items, seed: int) -> Choice:
        return Choice(_drawn_offer(items, self._explorer, self._pool, seed))

    def _core_noise(self, pool: Pool) -> Floats:
        """The chain's, and plain noise for what it did not cover."""
        places = find(self.model.labels[: len(self.model.factor.root)], pool.labels)
        plain = np.random.default_rng(pool.drawn_at).standard_normal((len(pool.noise), len(places)))
        return np.ascontiguousarray(np.where(places == ABSENT, plain, pool.noise[:, places]))


@kernel
def _drawn_offer(items: Items, explorer: Sequence[Explorer], pool: Floats, seed: int) -> Offer:
    items = borrowed(items)
    return explored(items, explorer[0], pool[seed % len(pool)], first_guess(items, explorer[0]), seed)
