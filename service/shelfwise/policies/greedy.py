"""The best offer under the current estimate: what is served while decisions cannot be recorded."""

import numpy as np

from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.best_offer import best_offer
from shelfwise.choice.demand import Items, demand_at
from shelfwise.policies.protocol import Choice
from shelfwise.policies.snapshot import Snapshot


class Greedy:
    randomised = False

    def __init__(self, shelf: Shelf, snapshot: Snapshot) -> None:
        self._mean = snapshot.fit.mean

    def choose(self, items: Items, rng: np.random.Generator) -> Choice:
        return Choice(best_offer(items, demand_at(items, self._mean), 0.0)[0])
