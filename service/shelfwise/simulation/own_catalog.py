"""Worlds that are made from a user's catalogue."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from shelfwise.catalog.building import build_shelf
from shelfwise.catalog.encoding import labels as label
from shelfwise.catalog.fields import MAX_OFFER
from shelfwise.catalog.items import Item
from shelfwise.catalog.settings import Settings
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import Floats
from shelfwise.choice.demand import Demand
from shelfwise.choice.model import Model, expected_demand
from shelfwise.model.posterior import Posterior, model_of
from shelfwise.simulation.standard_worlds import Overrides
from shelfwise.simulation.world import Truth, World, steady
from shelfwise.validation import parse

_DEVIATIONS = {label.TASTE: 0.5, label.PRICE: 0.4, label.ITEM_TASTE: 0.7, label.ITEM_PRICE: 0.6}


def truth_of(shelf: Shelf, model: Model) -> Truth:
    """Use a model's mean as the true demand."""

    def truth(table: Floats) -> Demand:
        items = shelf.items(np.arange(len(shelf.ids)), table, shelf.unknown_context, 1)
        demand = expected_demand(items, model)
        return demand._replace(slots=np.pad(demand.slots, (0, MAX_OFFER - len(demand.slots)), "edge"))

    return truth


def invented_shoppers(items: Sequence[Item], rng: np.random.Generator, overrides: Overrides) -> World:
    """Draw tastes over the catalogue's own features, and give each item qualities of its own."""
    objective = "profit" if all(item.cost is not None for item in items) else "revenue"
    shelf = build_shelf(parse(Settings, {"objective": objective, **overrides}), items)
    prior = model_of(shelf, Posterior.empty())
    deviations = np.select(
        [label.kinds_of(prior.labels) == kind for kind in _DEVIATIONS], [*_DEVIATIONS.values()]
    )
    theta = rng.normal(prior.mean, deviations)
    theta[prior.labels == label.INTERCEPT] = -3.0
    theta[prior.labels == label.SENSITIVITY] = rng.uniform(2, 4)
    return steady(shelf, truth_of(shelf, prior._replace(mean=theta)))


def fitted_shoppers(shelf: Shelf, fit: Posterior, rng: np.random.Generator, overrides: Overrides) -> World:
    """Build shoppers who behave as a fit to past sales says. The policy starts without that fit."""
    settings = parse(Settings, {**dict(shelf.settings), **overrides})
    return steady(replace(shelf, settings=settings), truth_of(shelf, model_of(shelf, fit)))
