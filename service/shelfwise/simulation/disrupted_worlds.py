"""The `store` world with the disruptions of a real shop. Each change comes after `midway` customers."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, cycle, repeat

import numpy as np

from shelfwise.catalog.outcomes import FIRST_FEATURE
from shelfwise.choice.arrays import Floats
from shelfwise.choice.demand import Demand
from shelfwise.simulation.standard_worlds import (
    SHAPES,
    Overrides,
    SyntheticShop,
    draw_shop,
    draw_tastes,
    standard,
)
from shelfwise.simulation.world import Truth, Visit, World, changing, linear_truth, visit

NEW_ITEM = "new-item"
_STORE = SHAPES["store"]


def late_purchases(rng: np.random.Generator, overrides: Overrides, midway: int) -> World:
    """Only purchases are reported, up to 1,000 customers late."""
    return replace(standard(_STORE, rng, overrides), wait=1_000)


def new_item(rng: np.random.Generator, overrides: Overrides, midway: int) -> World:
    """An item joins with average features and a new category, which makes it the shop's most popular."""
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
    added = items[0].model_copy(update={"id": NEW_ITEM, **fields})
    lift = before.popularity.max() + 0.5 - drawn.tastes[0]

    def truth(table: Floats) -> Demand:
        demand = drawn.truth(table)
        return demand._replace(
            base_utility=demand.base_utility + lift * (table[FIRST_FEATURE + len(names)] == 4)
        )

    after = drawn._replace(items=[*items, added]).shelf(before.shelf)
    return changing(before, visit(after, truth), midway)


def stock_out(rng: np.random.Generator, overrides: Overrides, midway: int) -> World:
    """The ten items that earn most at list price sell out."""
    drawn = draw_shop(_STORE, rng, overrides)
    before = visit(drawn.shelf(), drawn.truth)
    margins = np.array([item.price - (item.cost or 0) for item in drawn.items])
    gone = set(np.argsort(np.exp(before.popularity) * margins)[-10:].tolist())
    items = [item.model_copy(update={"available": row not in gone}) for row, item in enumerate(drawn.items)]
    return changing(before, visit(drawn._replace(items=items).shelf(before.shelf), drawn.truth), midway)


def sensitivity_doubles(rng: np.random.Generator, overrides: Overrides, midway: int) -> World:
    """Every price sensitivity doubles."""
    drawn = draw_shop(_STORE, rng, overrides)
    shelf = drawn.shelf()
    return changing(
        visit(shelf, drawn.truth), visit(shelf, linear_truth(drawn.tastes, 2 * drawn.sensitivities)), midway
    )


def mixture(rng: np.random.Generator, overrides: Overrides, midway: int) -> World:
    """There are two unrelated kinds of shopper.

    Regret is measured against a seller who can tell them apart.
    """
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


def false_silence(rng: np.random.Generator, overrides: Overrides, midway: int) -> World:
    """For the middle fifth of the customers no purchase is reported, as if they were crawlers."""
    drawn = draw_shop(_STORE, rng, overrides)
    usual = visit(drawn.shelf(), drawn.truth)
    outage = repeat(usual._replace(is_reported=False), 2 * midway // 5)
    return World(usual.shelf, chain(repeat(usual, 4 * midway // 5), outage, repeat(usual)))


def weekly_swing(rng: np.random.Generator, overrides: Overrides, midway: int) -> World:
    """All utilities rise and fall by 0.6 over a week of 7,000 customers."""
    drawn = draw_shop(_STORE, rng, overrides)
    steps = 70
    shelf = drawn.shelf()
    shifts = 0.6 * np.sin(2 * np.pi * np.arange(steps) / steps)
    week = [visit(shelf, _shifted(drawn, shift)) for shift in shifts]
    return World(shelf, chain.from_iterable(repeat(each, 7_000 // steps) for each in cycle(week)))


def conversion_halves(rng: np.random.Generator, overrides: Overrides, midway: int) -> World:
    """The offer that was best sells to half as many customers from then on."""
    drawn = draw_shop(_STORE, rng, overrides)
    before = visit(drawn.shelf(), drawn.truth)
    rows, prices = before.best_offer
    odds = np.exp(before.demand.base_utility[rows] - before.demand.sensitivity[rows] * prices).sum()
    return changing(before, visit(before.shelf, _shifted(drawn, -np.log(2 + odds))), midway)


def _shifted(drawn: SyntheticShop, shift: float) -> Truth:
    return linear_truth(np.append(drawn.tastes[0] + shift, drawn.tastes[1:]), drawn.sensitivities)


DISRUPTED_WORLDS = {
    "late-purchases": late_purchases,
    "new-item": new_item,
    "stock-out": stock_out,
    "sensitivity-doubles": sensitivity_doubles,
    "mixture": mixture,
    "false-silence": false_silence,
    "weekly-swing": weekly_swing,
    "conversion-halves": conversion_halves,
}
