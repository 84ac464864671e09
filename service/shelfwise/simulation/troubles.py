"""The `store` world with the troubles of a real shop. Each change comes after `midway` customers."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, repeat

import numpy as np

from shelfwise.catalog.outcomes import FIRST_FEATURE
from shelfwise.choice.arrays import Floats
from shelfwise.choice.demand import Demand
from shelfwise.simulation.benchmarks import SHAPES, Overrides, draw_shop, draw_tastes, standard
from shelfwise.simulation.world import Visit, World, linear_truth, visit

NEW_ITEM = "newcomer"
_STORE = SHAPES["store"]


def late_purchases(rng: np.random.Generator, overrides: Overrides, midway: int) -> World:
    return replace(standard(_STORE, rng, overrides), wait=1_000)


def new_item(rng: np.random.Generator, overrides: Overrides, midway: int) -> World:
    """An item with average features and a new category, which makes it the shop's favourite."""
    drawn = draw_shop(_STORE, rng, overrides)
    names = drawn.settings.features or []
    items = [
        item.model_copy(update={"features": {**item.features, "category": "abcd"[index % 4]}})
        for index, item in enumerate(drawn.items)
    ]
    settings = drawn.settings.model_copy(update={"features": [*names, "category"]})
    drawn = drawn._replace(settings=settings, items=items)
    before = visit(drawn.shelf(), drawn.truth)
    features = {**dict.fromkeys(names, 0.0), "category": "new"}
    fields = {"price": 1.2, "min_price": 0.72, "max_price": 1.92, "cost": 0.6, "features": features}
    newcomer = items[0].model_copy(update={"id": NEW_ITEM, **fields})
    lift = before.popularity.max() + 0.5 - drawn.level[0]

    def truth(table: Floats) -> Demand:
        appeal, sensitivity = drawn.truth(table)
        return Demand(appeal + lift * (table[FIRST_FEATURE + len(names)] == 4), sensitivity)

    after = drawn._replace(items=[*items, newcomer]).shelf(before.shelf)
    return _changing(before, visit(after, truth), midway)


def stock_out(rng: np.random.Generator, overrides: Overrides, midway: int) -> World:
    """The ten items that earn most at list price sell out."""
    drawn = draw_shop(_STORE, rng, overrides)
    before = visit(drawn.shelf(), drawn.truth)
    margins = np.array([item.price - (item.cost or 0) for item in drawn.items])
    gone = set(np.argsort(np.exp(before.popularity) * margins)[-10:].tolist())
    items = [item.model_copy(update={"available": row not in gone}) for row, item in enumerate(drawn.items)]
    return _changing(before, visit(drawn._replace(items=items).shelf(before.shelf), drawn.truth), midway)


def sensitivity_doubles(rng: np.random.Generator, overrides: Overrides, midway: int) -> World:
    drawn = draw_shop(_STORE, rng, overrides)
    shelf = drawn.shelf()
    return _changing(
        visit(shelf, drawn.truth), visit(shelf, linear_truth(drawn.level, 2 * drawn.slope)), midway
    )


def mixture(rng: np.random.Generator, overrides: Overrides, midway: int) -> World:
    """Two unrelated kinds of shopper. Regret is against a seller who could tell them apart."""
    drawn = draw_shop(_STORE, rng, overrides)
    shelf = drawn.shelf()
    other = linear_truth(*draw_tastes(_STORE.dimension, _STORE.base, rng))
    kinds = [visit(shelf, drawn.truth), visit(shelf, other)]
    popularity = np.logaddexp(kinds[0].popularity, kinds[1].popularity)
    kinds = [kind._replace(popularity=popularity) for kind in kinds]

    def visits() -> Iterator[Visit]:
        while True:
            yield kinds[rng.random() < 0.5]

    return World(shelf, visits())


def _changing(before: Visit, after: Visit, midway: int) -> World:
    return World(before.shelf, chain(repeat(before, midway), repeat(after)))


TROUBLES = {
    "late-purchases": late_purchases,
    "new-item": new_item,
    "stock-out": stock_out,
    "sensitivity-doubles": sensitivity_doubles,
    "mixture": mixture,
}
