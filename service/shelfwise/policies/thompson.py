"""Thompson sampling: serve the best offer for one draw from the posterior."""

import numpy as np

from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import ABSENT, Floats, find
from shelfwise.choice.best_offer import best_offer
from shelfwise.choice.demand import Items
from shelfwise.policies.draws import Draws
from shelfwise.policies.protocol import Choice
from shelfwise.policies.snapshot import Pool, Snapshot


class Thompson:
    randomised = True

    def __init__(self, shelf: Shelf, snapshot: Snapshot) -> None:
        self._draws = Draws(shelf, snapshot.fit, snapshot.observations)
        self.model, self._pool = self._draws.model, np.empty((1, 0))
        if shelf.settings.sampler == "mcmc" and snapshot.pool is not None:
            self._pool = self._core_noise(snapshot.pool)

    def choose(self, items: Items, seed: int) -> Choice:
        demand = self._draws.demand(items, seed, self._pool[seed % len(self._pool)])
        offer, value = best_offer(items, demand)
        return Choice(self._draws.experiment(items, demand, offer, value, seed))

    def _core_noise(self, pool: Pool) -> Floats:
        """The chain's, and plain noise for what it did not cover."""
        places = find(self.model.labels[: len(self.model.factor.root)], pool.labels)
        plain = np.random.default_rng(pool.drawn_at).standard_normal((len(pool.noise), len(places)))
        return np.ascontiguousarray(np.where(places == ABSENT, plain, pool.noise[:, places]))
