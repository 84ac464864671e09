"""A world made from a user's catalogue."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from shelfwise.catalog.building import build_shelf
from shelfwise.catalog.settings import Item, Settings, parse
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import Floats
from shelfwise.choice.demand import Demand, demand_at
from shelfwise.simulation.benchmarks import Overrides
from shelfwise.simulation.world import Truth, World, steady


def truth_of(shelf: Shelf, theta: Floats) -> Truth:
    def truth(table: Floats) -> Demand:
        items = shelf.items(np.arange(len(shelf.ids)), table, shelf.unknown_context, 1)
        return demand_at(items, theta)

    return truth


def invented_shoppers(items: Sequence[Item], rng: np.random.Generator, overrides: Overrides) -> World:
    """Tastes are drawn as in the standard worlds, over the catalogue's own features."""
    objective = "profit" if all(item.cost is not None for item in items) else "revenue"
    shelf = build_shelf(parse(Settings, {"objective": objective, **overrides}), items)
    encoder = shelf.encoder
    of_price = np.array([parameter.of_price for parameter in encoder.parameters])
    at_list_price = rng.normal(0, np.where(of_price, 0.4, 0.5))
    at_list_price[0], at_list_price[of_price.argmax()] = -3.0, rng.uniform(2, 4)
    return steady(shelf, truth_of(shelf, encoder.from_list_price @ at_list_price))


def fitted_shoppers(shelf: Shelf, theta: Floats, rng: np.random.Generator, overrides: Overrides) -> World:
    """Shoppers who behave as a fit to past sales says. The policy starts without that fit."""
    settings = parse(Settings, {**dict(shelf.settings), **overrides})
    return steady(replace(shelf, settings=settings), truth_of(shelf, theta))
