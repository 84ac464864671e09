"""Outcomes of random offers, and what a learner makes of them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from shelfwise.catalog.outcomes import PRICE, Outcomes
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import Floats
from shelfwise.choice.confidence_widths import utility_variances
from shelfwise.choice.model import expected_demand
from shelfwise.learning.learner import Learner
from shelfwise.policies.decider import Decider
from shelfwise.simulation.world import Visit


class ItemEstimates(NamedTuple):
    """These are each item's utility at list price and its sensitivity to price ÷ list price."""

    appeal: Floats
    appeal_error: Floats
    sensitivity: Floats
    sensitivity_error: Floats


def random_traffic(
    typical_visit: Visit,
    count: int,
    rng: np.random.Generator,
    size: int = 3,
    among: int | None = None,
    bins: Sequence[int] = (0,),
    spread: float = 0.3,
) -> Outcomes:
    """Make offers from the first `among` items, at prices within `spread` of list price."""
    shelf = typical_visit.shelf
    demand = typical_visit.demand
    rows = np.array([rng.choice(among or len(shelf.ids), size, replace=False) for _ in range(count)])
    shown = shelf.table[:, rows]
    shown[PRICE] *= rng.uniform(1 - spread, 1 + spread, rows.shape)
    utilities = demand.base_utility[rows] - demand.sensitivity[rows] * shown[PRICE] + demand.slots[:size]
    chosen = (np.pad(utilities, ((0, 0), (1, 0))) + rng.gumbel(size=(count, size + 1))).argmax(axis=1) - 1
    tables = list(shown.transpose(1, 0, 2))
    contexts = [shelf.unknown_context] * count
    keys = shelf.keys[rows.ravel()]
    return Outcomes.served(tables, keys, contexts, chosen, rng.choice(bins, count), shelf.encoder.layout)


def trained_learner(
    shelf: Shelf,
    outcomes: Outcomes,
    window_size: int = 10**9,
    batch: int = 500,
    learner: Learner | None = None,
) -> Learner:
    learner = learner or Learner.empty(shelf, window_size)
    learner.shelf = shelf
    for first in range(0, len(outcomes), batch):
        learner.learn(outcomes[first : first + batch])
    return learner


def item_estimates(learner: Learner) -> ItemEstimates:
    decider = Decider(learner.shelf, learner.snapshot)
    items = decider.items(decider.anonymous)
    model = decider.model
    appeal, sensitivity, _ = expected_demand(items, model)
    least, curvature, centre = utility_variances(items, model._replace(first_slot=len(model.factor.root)))
    return ItemEstimates(
        appeal - sensitivity * items.scale,
        np.sqrt(least + curvature * (items.scale - centre) ** 2),
        sensitivity * items.scale,
        np.sqrt(curvature) * items.scale,
    )
