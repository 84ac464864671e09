"""Worlds whose items have qualities of their own, which no feature shows."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import count, repeat
from typing import Literal, NamedTuple

import numpy as np

from shelfwise.catalog.building import build_shelf
from shelfwise.catalog.fields import MAX_OFFER
from shelfwise.catalog.items import Item
from shelfwise.catalog.outcomes import LIST_PRICE
from shelfwise.catalog.settings import Settings
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import Floats
from shelfwise.choice.demand import Demand
from shelfwise.simulation.standard_worlds import Overrides, WorldShape, draw_shop
from shelfwise.simulation.world import EQUAL_SLOTS, Visit, World, visit

# The shelf is told: nothing; counts that follow appeal; counts of which half belong to other items; counts
# that all do; or true counts, replaced now and then by what the shelf itself has sold.
Sales = Literal["none", "true", "stale", "misleading", "refreshed"]

FALLING_SLOTS = np.log(np.pad([1, 0.6, 0.45, 0.35, 0.3], (0, MAX_OFFER - 5), "edge"))
_CUSTOMERS_PER_CHANGE = 1_000  # customers between changes to the catalogue
_CHANGES_BETWEEN_REFRESHES = 4


class CatalogShape(NamedTuple):
    """These are the parameters of one such world."""

    items: int
    base: float
    hidden_appeal: float = 0.0  # standard deviations; the second is of a logarithm
    hidden_sensitivity: float = 0.0
    has_slots: bool = False
    price_range: tuple[float, float] = (0.6, 1.6)
    customers: int = 20_000
    churn: float = 0.0  # the share of the items that are replaced at each change
    brands: int = 0  # with any, half of the hidden appeal's variance is the brand's, which is a feature


CATALOG_WORLDS = {
    "control": CatalogShape(100, -3.0),
    "quirks": CatalogShape(100, -3.5, 0.7, 0.35),
    "slots": CatalogShape(100, -3.0, has_slots=True),
    "catalogue": CatalogShape(2_000, -5.0, 1.0),
    "real": CatalogShape(500, -5.5, 0.7, 0.35, True, (0.75, 1.25), 100_000),
    "churn": CatalogShape(100, -3.5, 0.7, 0.35, churn=0.01),
    "brands": CatalogShape(2_000, -5.0, 1.0, brands=200),
}


@dataclass(frozen=True)
class SyntheticCatalog:
    """These are items, with the true demand for each."""

    items: list[Item]
    appeal: Floats  # the utility at list price
    sensitivity: Floats
    slots: Floats

    def truth(self, table: Floats) -> Demand:
        return Demand(self.appeal + self.sensitivity, self.sensitivity / table[LIST_PRICE], self.slots)

    def visit(self, settings: Settings, previous: Shelf | None = None) -> Visit:
        return visit(build_shelf(settings, self.items, previous), self.truth)

    def with_recent_sales(self, sales: Mapping[int, float]) -> "SyntheticCatalog":
        """Return the catalogue with `recent_sales` set for these rows."""
        items = self.items.copy()
        for row, units in sales.items():
            items[row] = items[row].model_copy(update={"recent_sales": float(units)})
        return replace(self, items=items)

    def taken(self, rows: list[int]) -> "SyntheticCatalog":
        return SyntheticCatalog(
            [self.items[row] for row in rows], self.appeal[rows], self.sensitivity[rows], self.slots
        )


def draw_catalog(
    kind: CatalogShape, size: int, rng: np.random.Generator, overrides: Overrides
) -> tuple[Settings, SyntheticCatalog]:
    """Draw settings and a catalogue of this size."""
    drawn = draw_shop(WorldShape(size, 5, 6, kind.base), rng, {})
    features = np.array([list(item.features.values()) for item in drawn.items])
    hidden = rng.normal(0, kind.hidden_appeal, size)
    sensitivity = drawn.sensitivities[0] * (1 + features @ rng.normal(0, 0.1, features.shape[1]))
    sensitivity *= rng.lognormal(0, kind.hidden_sensitivity, size)
    low, high = kind.price_range
    changes: list[dict[str, object]] = [
        {"min_price": low * each.price, "max_price": high * each.price} for each in drawn.items
    ]
    if kind.brands:
        brands = rng.integers(kind.brands, size=size)
        hidden = (hidden + rng.normal(0, kind.hidden_appeal, kind.brands)[brands]) / np.sqrt(2)
        for change, item, brand in zip(changes, drawn.items, brands.tolist(), strict=True):
            change["features"] = {**item.features, "brand": f"brand-{brand}"}
    items = [item.model_copy(update=change) for item, change in zip(drawn.items, changes, strict=True)]
    settings = Settings.model_validate({**dict(drawn.settings), "features": None, **overrides})
    appeal = drawn.tastes[0] + features @ drawn.tastes[1:] + hidden
    return settings, SyntheticCatalog(
        items, appeal, sensitivity, FALLING_SLOTS if kind.has_slots else EQUAL_SLOTS
    )


def draw_sales(appeal: Floats, sales: Sales, rng: np.random.Generator) -> list[float]:
    """Draw noisy sales counts that follow the items' true appeal, as far as `sales` says."""
    units = rng.poisson(5 * np.exp(appeal - appeal.mean() + rng.normal(0, 0.5, len(appeal))))
    is_wrong = rng.random(len(units)) < {"stale": 0.5, "misleading": 1.0}.get(sales, 0.0)
    units[is_wrong] = rng.permutation(units[is_wrong])
    counts: list[float] = units.tolist()
    return counts


def catalog_world(
    kind: CatalogShape, rng: np.random.Generator, overrides: Overrides, sales: Sales = "none"
) -> World:
    """Build a world, whose catalogue may change over time."""
    replaced = round(kind.churn * kind.items)
    settings, reserve = draw_catalog(kind, kind.items + replaced * 200, rng, overrides)
    rows = list(range(kind.items))
    spare = list(range(kind.items, len(reserve.items)))
    if sales != "none":
        reserve = reserve.with_recent_sales(dict(enumerate(draw_sales(reserve.appeal[rows], sales, rng))))
    first = reserve.taken(rows).visit(settings)
    sold = Counter[int]()

    def visits(current: Visit, reserve: SyntheticCatalog) -> Iterator[Visit]:
        for change_number in count(1):
            yield from repeat(current, _CUSTOMERS_PER_CHANGE)
            is_refresh = sales == "refreshed" and change_number % _CHANGES_BETWEEN_REFRESHES == 0
            if is_refresh:
                reserve = reserve.with_recent_sales({row: sold.pop(row, 0) for row in rows})
            for position in rng.permutation(kind.items)[:replaced] if replaced else ():
                spare.append(rows[position])
                rows[position] = spare.pop(0)
            if replaced or is_refresh:
                current = reserve.taken(rows).visit(settings, current.shelf)

    return World(first.shelf, visits(first, reserve), on_sale=lambda position: sold.update([rows[position]]))
