"""The standard worlds, and the benchmark of Erginbas, Courtade and Ramchandran (arXiv 2503.11819)."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from shelfwise.catalog.building import build_shelf
from shelfwise.catalog.items import Item
from shelfwise.catalog.outcomes import FIRST_FEATURE
from shelfwise.catalog.settings import Settings
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import Floats
from shelfwise.choice.demand import Demand
from shelfwise.simulation.world import EQUAL_SLOTS, Truth, Visit, World, linear_truth, steady, visit

Overrides = dict[str, Any]


class WorldShape(NamedTuple):
    """This is the size of a standard world. `base` is the utility of an average item at list price."""

    items: int
    max_items: int
    dimension: int  # counting the constant
    base: float
    per_customer: bool = False


SHAPES = {
    "small": WorldShape(8, 3, 3, -1.5),
    "store": WorldShape(100, 5, 6, -3.0),
    "contextual": WorldShape(30, 5, 6, -3.0, per_customer=True),
    "low-conversion": WorldShape(100, 5, 6, -6.0),
}


class SyntheticShop(NamedTuple):
    """This is a random catalogue, with the true coefficients of its shoppers."""

    settings: Settings
    items: list[Item]
    tastes: Floats
    sensitivities: Floats

    @property
    def truth(self) -> Truth:
        return linear_truth(self.tastes, self.sensitivities)

    def shelf(self, previous: Shelf | None = None) -> Shelf:
        return build_shelf(self.settings, self.items, previous)


def draw_tastes(dimension: int, base: float, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Draw the coefficients of taste and of price sensitivity."""
    tastes = np.append(base, rng.normal(0, 0.5, dimension - 1))
    return tastes, np.append(rng.uniform(2, 4), rng.normal(0, 0.4, dimension - 1))


def draw_shop(shape: WorldShape, rng: np.random.Generator, overrides: Overrides) -> SyntheticShop:
    """Draw a catalogue and its shoppers."""
    names = [f"x{index}" for index in range(1, shape.dimension)]
    items = []
    for index in range(shape.items):
        price = round(float(rng.lognormal(0, 0.3)), 2)
        items.append(
            Item(
                id=f"item-{index}",
                price=price,
                min_price=0.6 * price,
                max_price=1.6 * price,
                cost=round(price * rng.uniform(0.3, 0.7), 2),
                features=dict(zip(names, rng.uniform(-1, 1, len(names)).tolist(), strict=True)),
            )
        )
    fields = {"max_items": shape.max_items, "objective": "profit", "features": names, **overrides}
    return SyntheticShop(
        Settings.model_validate(fields), items, *draw_tastes(shape.dimension, shape.base, rng)
    )


def standard(
    shape: WorldShape, rng: np.random.Generator, overrides: Overrides, decide: str = "both"
) -> World:
    """Build a standard world.

    `decide` may leave only the "assortment" (at list prices) or the "prices" (of pinned items).
    """
    drawn = draw_shop(shape, rng, overrides)
    if decide == "assortment":
        fixed = {"min_price": None, "max_price": None}
        drawn = drawn._replace(items=[item.model_copy(update=fixed) for item in drawn.items])
    if decide == "prices":
        pinned = [item.model_copy(update={"pinned": True}) for item in drawn.items[: shape.max_items]]
        drawn = drawn._replace(items=pinned + drawn.items[shape.max_items :])
    shelf = drawn.shelf()
    truth = drawn.truth
    if not shape.per_customer:
        return steady(shelf, truth)

    def visits() -> Iterator[Visit]:
        while True:
            yield visit(shelf, truth, rng.uniform(-1, 1, (shape.dimension - 1, shape.items)))

    return World(shelf, visits())


class PublishedShape(NamedTuple):
    """This is one setting of the published benchmark. `floor` is the lowest price sensitivity."""

    items: int
    max_items: int
    dimension: int
    floor: float
    list_price: float = 3.0  # the benchmark has none; a shelf needs one, and states its prior there


PUBLISHED = {
    "published-1": PublishedShape(5, 5, 5, 0.5),
    "published-2": PublishedShape(100, 5, 10, 0.5),
    "published-3": PublishedShape(100, 10, 10, 0.1),
}


def published(shape: PublishedShape, rng: np.random.Generator, overrides: Overrides) -> World:
    """Build a benchmark world, whose utility is ψ·x − (φ·y) p. The shelf is told only the floor."""
    count, max_items, dimension, floor, list_price = shape
    psi, phi = rng.normal(0, np.sqrt(2 / dimension), (2, dimension))
    taste, price = ([f"{letter}{index}" for index in range(dimension)] for letter in "xy")

    def features() -> Floats:
        x, y = rng.normal(0, np.sqrt(1 / dimension), (2, dimension, count))
        lift = floor * phi / (phi @ phi)
        return np.concatenate([x * np.sign(psi @ x), y * np.sign(phi @ y) + lift[:, None]])

    def truth(table: Floats) -> Demand:
        return Demand(psi @ table[FIRST_FEATURE:-dimension], phi @ table[-dimension:], EQUAL_SLOTS)

    # A best price is the offer's value plus 1 / sensitivity, which stays well under 5 / floor here.
    items = [
        Item(
            id=f"item-{index}",
            price=list_price,
            min_price=0,
            max_price=5 / floor,
            features=dict(zip(taste + price, column.tolist(), strict=True)),
        )
        for index, column in enumerate(features().T)
    ]
    fields = {"max_items": max_items, "features": taste, "price_features": price, "price_scale": "absolute"}
    shelf = build_shelf(
        Settings.model_validate({**fields, "min_price_sensitivity": floor, **overrides}), items
    )

    def visits() -> Iterator[Visit]:
        while True:
            yield visit(shelf, truth, features())

    return World(shelf, visits())
