"""Optimism: serve the offer with the highest best-case value."""

import numpy as np

from shelfwise.catalog.belief import model_of
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.bounded_offer import bounded_offer
from shelfwise.choice.demand import Items
from shelfwise.choice.model import expected_demand
from shelfwise.choice.widths import utility_variances
from shelfwise.policies.protocol import Choice
from shelfwise.policies.snapshot import Snapshot
from shelfwise.policies.trials import on_trial

RADIUS = 1.5  # standard errors
_NEWCOMER_RADIUS = 3.0


class Optimistic:
    randomised = False

    def __init__(self, shelf: Shelf, snapshot: Snapshot) -> None:
        self.model = model_of(shelf, snapshot.fit)
        # One at a time, since every customer will see it until the next refit.
        waiting = np.flatnonzero(on_trial(shelf, snapshot.fit) & shelf.available)
        self._on_trial = waiting[snapshot.version % len(waiting)] if len(waiting) else None

    def choose(self, items: Items, seed: int) -> Choice:
        demand, variances = expected_demand(items, self.model), utility_variances(items, self.model)
        if (item := self._on_trial) is not None and item in items.rows:
            demand.appeal[item] += (_NEWCOMER_RADIUS - RADIUS) * np.sqrt(variances.least[item])
        return Choice(bounded_offer(items, demand, variances, RADIUS)[0])
