"""What bad data costs, with each guard and without: python -m loadtest.studies.accidents [section ...]"""

import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np
from threadpoolctl import threadpool_limits

from loadtest.studies.in_memory_shelf import InMemoryShelf, as_file
from loadtest.studies.shoppers import random_traffic
from loadtest.tables import chosen, header, row
from shelfwise.catalog.items import Item
from shelfwise.catalog.outcomes import FIRST_FEATURE, LIST_PRICE, PRICE, Outcomes
from shelfwise.errors import Invalid
from shelfwise.simulation.catalog_worlds import CATALOG_WORLDS, SyntheticCatalog, draw_catalog
from shelfwise.simulation.http_shoppers import shelf_document

SEEDS = range(4000, 4008)
VISITS = 5_000
CUSTOMERS = 2_000
_UNGUARDED = {"hold_when_silent": False, "max_views_per_customer": None}


@dataclass
class Scenario:
    """This is the world `quirks`, with a shelf that has learned from a good history."""

    seed: int
    visits: int = VISITS
    force: bool = False
    is_guarded: bool = True

    def __post_init__(self) -> None:
        self.rng = np.random.default_rng(self.seed)
        self.settings, self.stock = draw_catalog(
            CATALOG_WORLDS["quirks"], 100, self.rng, {} if self.is_guarded else _UNGUARDED
        )
        self.typical_visit = self.stock.visit(self.settings)
        self.document = shelf_document(self.settings, self.stock.items)
        self.good, self.more = (
            random_traffic(self.typical_visit, self.visits, self.rng, size=5) for _ in range(2)
        )
        self.in_memory = InMemoryShelf(self.document)

    def upload(self, outcomes: Outcomes, force: bool = False) -> str:
        return self.in_memory.upload(as_file(outcomes, self.typical_visit.shelf), force or self.force)

    def serve(self, count: int, stream: int, **options: Any) -> float:
        rng = np.random.default_rng([self.seed, stream])
        return self.in_memory.serve(self.typical_visit, rng.random(count), rng, **options)


def altered(
    outcomes: Outcomes, field: int, factor: float, share: float = 0.0, of_sales: bool = True
) -> Outcomes:
    """Alter one row, or this share of the rows that were bought."""
    is_sale = outcomes.chosen >= 0
    shown = outcomes.shown.copy()
    rows = (outcomes.offsets[:-1] + outcomes.chosen)[is_sale] if of_sales else outcomes.offsets[:-1][~is_sale]
    rows = rows[: max(1, round(share * len(rows)))]
    shown[field, rows] *= factor + (np.arange(len(rows)) % 2 if share else 0)
    return replace(outcomes, shown=shown)


def orders_of(outcomes: Outcomes) -> Outcomes:
    return outcomes.in_order(np.flatnonzero(outcomes.chosen >= 0))


def _uploading(spoil: Callable[[Outcomes], Outcomes], scenario: Scenario) -> None:
    with suppress(Invalid):
        scenario.upload(spoil(scenario.more))


def _far_feature(scenario: Scenario) -> None:
    best = scenario.typical_visit.shelf.ids[scenario.typical_visit.best_offer.rows[0]]
    for value in (9_000, -9_000):
        request = {"item_features": {best: {"x1": value}}, "candidates": [best]}
        scenario.in_memory.serve(scenario.typical_visit, [1.0], scenario.rng, **request)


def _mispriced_item(scenario: Scenario) -> None:
    stock = scenario.stock
    wild = Item(id="wild", price=1e-6, max_price=1_000, cost=0, pinned=True, features=stock.items[0].features)
    wider = SyntheticCatalog(
        [*stock.items, wild], np.append(stock.appeal, 0), np.append(stock.sensitivity, 1e-9), stock.slots
    )
    scenario.in_memory.put(shelf_document(scenario.settings, wider.items))
    scenario.in_memory.serve(wider.visit(scenario.settings), [0.0], scenario.rng)
    scenario.in_memory.put(scenario.document)


def _undone(undo: Callable[[InMemoryShelf, str], None], scenario: Scenario) -> None:
    import_id = scenario.upload(orders_of(scenario.more), force=True)
    if scenario.is_guarded:
        undo(scenario.in_memory, import_id)


ACCIDENTS: dict[str, Callable[[Scenario], object]] = {
    "none": lambda scenario: None,
    "a history with one sale in cents": partial(_uploading, partial(altered, field=PRICE, factor=100)),
    "a history with line totals on 5% of sales": partial(
        _uploading, partial(altered, field=PRICE, factor=2, share=0.05)
    ),
    "a history of orders alone": partial(_uploading, orders_of),
    "that, forced and then unlearned": partial(_undone, InMemoryShelf.unlearn),
    "that, forced and then rolled back": partial(_undone, lambda in_memory, _: in_memory.roll_back()),
    "a feature of ±9,000 in two requests": _far_feature,
    "a sale of a pinned item listed at 0.000001": _mispriced_item,
    "2,000 views from one customer": lambda scenario: scenario.serve(
        2_000, 2, is_reported=False, customer_id="crawler"
    ),
    "no purchase is reported for 2,000 customers": lambda scenario: scenario.serve(
        2_000, 2, is_reported=False
    ),
}


@contextmanager
def _guards(are_on: bool) -> Iterator[None]:
    with ExitStack() as stack:
        if not are_on:
            stack.enter_context(patch("shelfwise.catalog.encoding.attributes._CLAMP_AT", np.inf))
            stack.enter_context(patch("shelfwise.learning.outliers._are_plausible", lambda *_: True))
        yield


def _lost(name: str, force: bool, is_guarded: bool, seed: int) -> float:
    with _guards(is_guarded):
        scenario = Scenario(seed, force=force, is_guarded=is_guarded)
        scenario.upload(scenario.good)
        scenario.serve(1_000, 0)
        ACCIDENTS[name](scenario)
        return scenario.serve(CUSTOMERS, 1)


def profit(pool: ProcessPoolExecutor) -> None:
    header(
        "accident",
        "% lost in the next 2,000 customers",
        "worst seed, points over none",
        "forced",
        "unguarded",
    )
    none = np.array([*pool.map(partial(_lost, "none", False, True), SEEDS)])
    row("none", f"{100 * none.mean():.1f}", "", "", "")
    for name in [*ACCIDENTS][1:]:
        cases = [(False, True), (True, True) if name.startswith("a history") else None, (True, False)]
        usual, *others = (
            case and np.array([*pool.map(partial(_lost, name, *case), SEEDS)]) for case in cases
        )
        cells = ("" if each is None else f"{100 * each.mean():.1f}" for each in others)
        row(name, f"{100 * usual.mean():.1f}", f"{100 * (usual - none).max():.1f}", *cells)


WRONG_ROWS = {
    "a sale at 100 times its price": (PRICE, 100, 0, True),
    "a sale at 3 times": (PRICE, 3, 0, True),
    "a sale at twice": (PRICE, 2, 0, True),
    "a sale at 1.7 times": (PRICE, 1.7, 0, True),
    "a sale at 1.5 times": (PRICE, 1.5, 0, True),
    "an item passed over at a hundredth": (PRICE, 0.01, 0, False),
    "a list price a hundredth of the true one": (LIST_PRICE, 0.01, 0, True),
    "a feature 1,000 times too large": (FIRST_FEATURE, 1_000, 0, True),
    "a feature 5 times too large": (FIRST_FEATURE, 5, 0, True),
}


def moved_by(wrong: str, visits: int, seed: int) -> float:
    clean = Scenario(seed, visits)
    affected = Scenario(seed, visits, force=True)
    clean.upload(clean.good)
    affected.upload(altered(affected.good, *WRONG_ROWS[wrong]))
    return affected.in_memory.errors_from(clean.in_memory)


def rows(pool: ProcessPoolExecutor) -> None:
    header("one forced row", "largest move, in standard errors: among 5,000 visits", "among 500")
    for wrong in WRONG_ROWS:
        row(
            wrong,
            *(f"{max(pool.map(partial(moved_by, wrong, visits), SEEDS)):.2f}" for visits in (5_000, 500)),
        )


def left_by_unlearning(later: int, seed: int) -> tuple[float, ...]:
    """Compare the models. All get the same later outcomes, from the offers made under the bad upload."""
    scenarios = affected, never, whole = Scenario(seed), Scenario(seed), Scenario(seed)
    whole.in_memory = InMemoryShelf(whole.document, window_size=10**9)
    for scenario in scenarios:
        scenario.upload(scenario.good)
    import_id = affected.upload(orders_of(affected.more), force=True)
    start = len(affected.in_memory.log)
    if later:
        affected.serve(later, 0)
    never.in_memory.learn_in_turn(affected.in_memory.log[start:])
    whole.in_memory.learn_in_turn(affected.in_memory.log[start:])
    before = affected.in_memory.errors_from(never.in_memory)
    affected.in_memory.unlearn(import_id)
    pairs = (affected, never), (affected, whole), (never, whole)
    return before, *(one.in_memory.errors_from(other.in_memory) for one, other in pairs)


def unlearning(pool: ProcessPoolExecutor) -> None:
    header(
        "outcomes since the upload",
        "standard errors from a fit that never saw it",
        "once unlearned",
        "that, from one that also summarises nothing",
        "the first, from that one",
    )
    for later in (0, 2_000, 30_000):
        worst = np.max([*pool.map(partial(left_by_unlearning, later), SEEDS)], axis=0)
        row(f"{later:,}", *(f"{each:.2f}" for each in worst))


if __name__ == "__main__":
    with ProcessPoolExecutor(initializer=threadpool_limits, initargs=[1]) as processes:
        for section in chosen({each.__name__: each for each in (profit, rows, unlearning)}, sys.argv[1:]):
            section(processes)
