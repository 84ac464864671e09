"""Pessimism: serve the offer with the highest worst-case value. It never explores."""

import math
from statistics import NormalDist

import numpy as np

from shelfwise.catalog.belief import model_of
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.bounded_offer import bounded_offer, bounded_value
from shelfwise.choice.demand import Items, Offer
from shelfwise.choice.model import Model, expected_demand
from shelfwise.choice.widths import Variances, utility_variances
from shelfwise.policies.protocol import Choice
from shelfwise.policies.snapshot import Snapshot


class Pessimistic:
    """Each utility's interval holds at the shelf's `confidence`; the bound holds when the offer's all do.

    `adaptive` widens the intervals by √d, the paper's radius for logs collected by a learning policy.
    """

    randomised = False

    def __init__(self, shelf: Shelf, snapshot: Snapshot, adaptive: bool = False) -> None:
        self.model = model_of(shelf, snapshot.fit)
        self.radius = NormalDist().inv_cdf((1 + shelf.settings.confidence) / 2)
        if adaptive:
            self.radius *= math.sqrt(_dimension(self.model))

    def choose(self, items: Items, seed: int) -> Choice:
        variances = utility_variances(items, self.model)
        offer, _ = bounded_offer(items, expected_demand(items, self.model), variances, -self.radius)
        return Choice(offer, lower_bound=self.bound(items, offer, variances, -1))

    def bound(self, items: Items, offer: Offer, variances: Variances, side: int) -> float:
        """The offer's worst (−1), estimated (0) or best (+1) value, without the sensitivity floor."""
        demand = expected_demand(items._replace(min_sensitivity=-math.inf), self.model)
        return bounded_value(items, offer, demand, variances, side * self.radius)


def _dimension(model: Model) -> int:
    """The coefficients that an item's utility can depend on."""
    places = np.concatenate([model.places.shared, model.places.tastes, model.places.sensitivities])
    return int(np.count_nonzero(model.factor.scale[places]))
