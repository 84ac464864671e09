"""The upper confidence bound (UCB) policy."""

import numpy as np

from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.bounded_offer import bounded_offer
from shelfwise.choice.confidence_widths import utility_variances
from shelfwise.choice.demand import Items
from shelfwise.choice.model import expected_demand
from shelfwise.model.posterior import model_of
from shelfwise.policies.new_items import on_trial
from shelfwise.policies.protocol import PolicyChoice
from shelfwise.policies.snapshot import Snapshot
from shelfwise.policies.tuning import TUNING


class Optimistic:
    """This policy serves the best offer when each utility may move by `shift` standard errors."""

    randomised = False
    shift = TUNING.ucb_radius

    def __init__(self, shelf: Shelf, snapshot: Snapshot) -> None:
        self.model = model_of(shelf, snapshot.fit)
        # Only one new item is tried at a time, since every customer will see it until the next refit.
        waiting = np.flatnonzero(on_trial(shelf, snapshot.fit) & shelf.available)
        self._on_trial = waiting[snapshot.version % len(waiting)] if len(waiting) else None

    def choose(self, items: Items, seed: int) -> PolicyChoice:
        demand = expected_demand(items, self.model)
        variances = utility_variances(items, self.model)
        if (item := self._on_trial) is not None and item in items.rows:
            demand.base_utility[item] += (TUNING.ucb_trial_radius - self.shift) * np.sqrt(
                variances.minimum[item]
            )
        return PolicyChoice(bounded_offer(items, demand, variances, self.shift)[0])
