"""The paper's pessimistic policy for offline data."""

import math
from statistics import NormalDist

import numpy as np

from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.bounded_offer import bounded_offer, bounded_value
from shelfwise.choice.confidence_widths import Variances, utility_variances
from shelfwise.choice.demand import Items, Offer
from shelfwise.choice.model import Model, expected_demand
from shelfwise.model.posterior import model_of
from shelfwise.policies.protocol import PolicyChoice
from shelfwise.policies.snapshot import Snapshot


class Pessimistic:
    """This policy serves the offer with the highest worst-case value, and never explores.

    Each utility lies in u ± radius · standard error at the shelf's `confidence`. The lower bound on the value
    holds when all of the offer's intervals do. `adaptive` multiplies the radius by √d, which is the paper's
    radius for logs that a learning policy collected.
    """

    randomised = False

    def __init__(self, shelf: Shelf, snapshot: Snapshot, adaptive: bool = False) -> None:
        self.model = model_of(shelf, snapshot.fit)
        self.radius = NormalDist().inv_cdf((1 + shelf.settings.confidence) / 2)
        if adaptive:
            self.radius *= math.sqrt(_dimension(self.model))
        self.shift = -self.radius

    def choose(self, items: Items, seed: int) -> PolicyChoice:
        variances = utility_variances(items, self.model)
        offer, _ = bounded_offer(items, expected_demand(items, self.model), variances, self.shift)
        return PolicyChoice(offer, lower_bound=self.bound(items, offer, variances, -1))

    def bound(self, items: Items, offer: Offer, variances: Variances, side: int) -> float:
        """Return the offer's worst (side −1), estimated (0) or best (+1) value.

        The floor on sensitivity is not applied.
        """
        demand = expected_demand(items._replace(min_sensitivity=-math.inf), self.model)
        return bounded_value(items, offer, demand, variances, side * self.radius)


def _dimension(model: Model) -> int:
    """Count the coefficients that an item's utility can depend on."""
    indices = np.concatenate([model.indices.shared, model.indices.tastes, model.indices.sensitivities])
    return int(np.count_nonzero(model.factor.conditional_sd[indices]))
