"""Thompson sampling: serve the best offer for one draw from the posterior."""

import numpy as np

from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import Floats
from shelfwise.choice.best_offer import best_offer
from shelfwise.choice.compilation import kernel
from shelfwise.choice.demand import Items, Offer
from shelfwise.policies.draws import Narrowing, drawn_demand
from shelfwise.policies.protocol import Choice
from shelfwise.policies.snapshot import Snapshot


class Thompson:
    randomised = True

    def __init__(self, shelf: Shelf, snapshot: Snapshot) -> None:
        self._mean, self._root = snapshot.fit.mean, snapshot.fit.root
        self._narrow = Narrowing(shelf, snapshot.observations, self._root)
        self._pool = None
        if shelf.settings.sampler == "mcmc" and snapshot.deviations is not None:
            # In the Laplace approximation's coordinates, so that both samplers share one kernel.
            self._pool = snapshot.deviations @ snapshot.fit.precision @ self._root

    def choose(self, items: Items, rng: np.random.Generator) -> Choice:
        if self._pool is None:
            noise = rng.standard_normal(len(self._mean))
        else:
            noise = self._pool[rng.integers(len(self._pool))]
        return Choice(_best_for_draw(items, self._mean, self._root, self._narrow(noise, rng)))


@kernel
def _best_for_draw(items: Items, mean: Floats, root: Floats, noise: Floats) -> Offer:
    return best_offer(items, drawn_demand(items, mean, root, noise), 0.0)[0]
