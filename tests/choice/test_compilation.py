"""Every compiled kernel is compared with its Python form, on calls that are recorded from real use.

Fast-math may reorder arithmetic, and numba's integers and indexing differ from Python's in small ways.
"""

import copy
import importlib
import pkgutil
import sys
from collections import Counter, defaultdict

import numpy as np
import pytest
from numba import types
from numba.core.dispatcher import Dispatcher
from numba.typed import List

import shelfwise
from shelfwise.catalog.building import build_shelf
from shelfwise.catalog.items import Item
from shelfwise.catalog.outcomes import LIST_PRICE
from shelfwise.catalog.settings import Settings
from shelfwise.choice import arrays, boxing, confidence_widths, sparse_hessian
from shelfwise.choice.demand import Demand
from shelfwise.choice.dense_newton import expand
from shelfwise.model.posterior import Posterior
from shelfwise.policies import elimination
from shelfwise.policies.decider import Customer, Decider
from shelfwise.policies.snapshot import EXPLOIT_BIN, Level, Snapshot
from shelfwise.policies.variances import UtilityVariances, extremes
from shelfwise.simulation import world as worlds
from shelfwise.simulation.sellers import LearningSeller
from tests.support import dense_sample, random_items, random_model

CALLS_KEPT = 40
# Python fills new arrays with these, so that the entries which a kernel leaves unset are not compared.
UNSET = {"f": 1.2345e-200, "i": -123_456_789}


class Box(list):
    """This stands in for a typed list."""


def all_kernels():
    """Return each kernel by name, apart from those that only build a typed list."""
    for module in pkgutil.walk_packages(shelfwise.__path__, "shelfwise."):
        importlib.import_module(module.name)
    found = {
        value for module in our_modules() for value in vars(module).values() if isinstance(value, Dispatcher)
    }
    return {
        f"{each.__module__}.{each.__name__}": each for each in found if each.__module__ != boxing.__name__
    }


def our_modules():
    return [module for name, module in sys.modules.items() if name.startswith("shelfwise.")]


def record_python_calls(kernels, workload):
    """Run the workload in plain Python.

    Return a sample of (arguments, result, arguments afterwards) by kernel.
    """
    calls = defaultdict(dict)
    counts = Counter()
    rng = np.random.default_rng(0)
    depth = 0

    def recording(name, function):
        def call(*arguments):
            nonlocal depth
            counts[name] += 1
            place = counts[name] - 1 if counts[name] <= CALLS_KEPT else rng.integers(counts[name])
            before = copy.deepcopy(arguments) if place < CALLS_KEPT else None
            depth += 1
            try:
                result = function(*arguments)
            finally:
                depth -= 1
            if before is not None:
                calls[name][place] = before, *copy.deepcopy((result, arguments))
            return result

        return call

    def marked_empty(shape, dtype=float, empty=np.empty, **options):
        array = empty(shape, dtype, **options)
        if depth and array.dtype.kind in UNSET:
            array.fill(UNSET[array.dtype.kind])
        return array

    stand_ins = {id(kernel): recording(name, kernel.py_func) for name, kernel in kernels.items()}
    stand_ins |= {id(boxing.borrowed): lambda value: value, id(boxing.boxed): lambda *values: Box(values)}
    with pytest.MonkeyPatch.context() as patch, np.errstate(all="ignore"):
        patch.setattr(np, "empty", marked_empty)
        for module in our_modules():
            for name, value in [*vars(module).items()]:
                if id(value) in stand_ins:
                    patch.setattr(module, name, stand_ins[id(value)])
        workload()
    return calls


def compiled_argument(value):
    """Return the argument in a form that a compiled kernel takes from Python."""
    if isinstance(value, Box):
        return boxing.boxed(*value)
    if isinstance(value, sparse_hessian._Sums):
        lists = [List.empty_list(kind) for kind in (types.int64, types.int64, types.float64)]
        for typed, plain in zip(lists, value[1:], strict=True):
            for entry in plain:
                typed.append(entry)
        return sparse_hessian._Sums(value.dense, *lists)
    return value


def assert_same(compiled, python):
    if isinstance(python, Box):
        return
    if isinstance(python, tuple | list):
        for one, other in zip(compiled, python, strict=True):
            assert_same(one, other)
    elif python is None or np.asarray(python).dtype.kind not in "fiu":
        np.testing.assert_array_equal(compiled, python)
    else:
        is_set = np.asarray(python) != UNSET.get(np.asarray(python).dtype.kind, 0)
        np.testing.assert_allclose(
            np.asarray(compiled)[is_set], np.asarray(python)[is_set], rtol=1e-7, atol=1e-9
        )


def awkward_shop(rng, **settings):
    """Build a shop with fixed prices, a pin, groups, a new item, context, and a best slot that is last."""
    items = [
        Item(
            id=f"item-{index}",
            price=(price := round(rng.uniform(8, 12), 1)),
            min_price=None if index % 3 else 0.7 * price,
            max_price=None if index % 3 else 1.3 * price,
            cost=round(rng.uniform(3, 7.5), 4),  # no equal margins, whose order would depend on rounding
            pinned=index == 1,
            group="shirts" if index in (2, 3, 4) else None,
            features={"rating": rng.uniform(1, 5), "brand": "ab"[index % 2]},
        )
        for index in range(8)
    ]
    given = Settings(
        max_items=3, objective="profit", price_step=1.0, context={"device": ["a", "b"]}, **settings
    )
    shelf = build_shelf(given, items, build_shelf(given, items[:-1]))
    appeal = rng.normal(-1, 1.5, len(items))
    return worlds.steady(
        shelf, lambda table: Demand(appeal + 3, 3 / table[LIST_PRICE], np.array([0.0, -1.0, 1.0]))
    )


def eliminate_among_random_items(rng):
    """Half of the items have one fixed price, at which the chords of `_best_case` have no length."""
    items = random_items(rng, count=12, most_steps=8)
    items = items._replace(high=np.where(np.arange(12) % 2, items.low, items.high))
    model = random_model(rng, items)
    reference = confidence_widths.utility_variances(items._replace(scale=np.ones(12)), model)
    bounds = extremes(reference, np.array([items.low, items.high]) / items.scale)
    variances = UtilityVariances(
        reference, *np.zeros((2, 4)), np.zeros(12, bool), items.low < items.high, *bounds
    )
    scores = elimination.score_items(items, model, variances, 1.0, 0.0)
    elimination.survivors(items, scores, variances)
    for row in items.rows:
        elimination._best_case(items, scores, row, items.low[row])


def use_every_kernel():
    rng = np.random.default_rng(0)
    for settings, customers in (
        ({}, 150),
        ({"width": "itemwise", "tolerance": 1.0}, 60),
        ({"mode": "thompson", "pricing": "posted", "price_period_seconds": 20}, 40),
        ({"mode": "ucb", "pricing": "posted", "price_period_seconds": 10}, 20),
        ({"mode": "pessimistic"}, 20),
        ({"search": "exhaustive"}, 14),
    ):
        world = awkward_shop(rng, **settings)
        visit = next(world.visits)
        seller = LearningSeller(world.shelf, rng)
        for _ in range(customers // 10 + 1):
            decisions = [seller.offer(visit) for _ in range(10)]
            for decision in decisions:
                choice = worlds.simulate_choice(
                    visit.demand, decision.rows, decision.table, visit.shelf.tax_factors, rng.random()
                )
                seller.observe(decision, choice[0])
        decider = seller.decider
        context = world.shelf.raw_context({"device": "b"})[0]
        decider.decide(Customer(np.array([0, 3]), world.shelf.table.copy(), context, 2), rng)
        assert decider.survivors_by_level or settings
    fit = Posterior.empty()
    settled = Snapshot(observations=10**6, levels=(Level(1, fit, bin_fit=fit), Level(2, fit)))
    only_item = build_shelf(Settings(max_items=1), [Item(id="item-0", price=10)])
    decider = Decider(only_item, settled)
    assert decider.decide(decider.anonymous, rng).bin == EXPLOIT_BIN
    for _ in range(10):
        eliminate_among_random_items(rng)
    arrays.find(rng.integers(-99, 99, 50), rng.integers(-60, 60, arrays.HASHED_FROM))
    for size in (3, 12):
        sample = dense_sample([rng.normal(size=(3, 3)) for _ in range(5)], [0, -1, 2, 1, -1])
        expand(sample, rng.normal(size=size))


def test_every_kernel_agrees_with_its_python_form():
    kernels = all_kernels()
    calls = record_python_calls(kernels, use_every_kernel)
    assert sorted(kernels.keys() - calls.keys()) == [], "`use_every_kernel` must call these"
    differences = {}
    for name, kernel in kernels.items():
        for before, result, after in calls[name].values():
            arguments = [compiled_argument(each) for each in before]
            try:
                assert_same((kernel(*arguments), arguments), (result, after))
            except AssertionError as error:
                differences[name] = str(error)
    assert differences == {}
