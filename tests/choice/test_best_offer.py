import itertools
from functools import partial

import numpy as np
import pytest

from shelfwise.choice.best_offer import best_offer
from shelfwise.choice.bounded_offer import bounded_offer
from shelfwise.choice.confidence_widths import Variances, utility_variances
from shelfwise.choice.demand import Demand
from shelfwise.choice.model import expected_demand
from tests.support import (
    every_offer,
    features_at,
    largest_group,
    margins_of,
    random_items,
    random_model,
    shelf_of,
    value_of,
    with_groups,
)


def utilities_of(demand, rows, prices):
    return demand.base_utility[rows] - demand.sensitivity[rows] * prices + demand.slots[: len(rows)]


def plain_value(items, demand, rows, prices):
    return value_of(utilities_of(demand, rows, prices), margins_of(items, rows, prices))


def assert_is_allowed(items, offer):
    assert len(set(offer.rows)) == len(offer.rows) <= items.max_items
    assert offer.rows[: items.pinned.sum()].tolist() == np.flatnonzero(items.pinned).tolist()
    assert (items.low[offer.rows] <= offer.prices).all()
    assert (offer.prices <= items.high[offer.rows]).all()
    assert not ((offer.prices - items.low[offer.rows]) % items.step).any()
    assert largest_group(items, offer.rows) <= items.max_per_group


def assert_is_best(items, offer, value, value_of_offer, has_slots):
    """An item that can only sell at a loss is never shown just to open a better slot."""
    assert_is_allowed(items, offer)
    assert value == pytest.approx(value_of_offer(*offer), abs=1e-9)
    loses = (items.high < items.cost * items.tax_factor) & ~items.pinned & has_slots
    offers = (each for each in every_offer(items, has_slots) if value < 0 or not loses[each[0]].any())
    if value >= 0 or not loses.any():
        assert value == pytest.approx(max(value_of_offer(*each) for each in offers), abs=1e-9)


@pytest.mark.parametrize("has_slots", [False, True])
@pytest.mark.parametrize("extreme", [0, 1000], ids=["ordinary", "utilities of ±1000"])
def test_the_best_offer_equals_brute_force(extreme, has_slots):
    rng = np.random.default_rng(4)
    for _ in range(150):
        items = random_items(rng, count=5, most_steps=4 - 2 * has_slots)
        items = with_groups(items, rng) if rng.random() < 0.5 else items
        appeal = rng.normal(1, 2, 5) + extreme * rng.integers(-1, 2, 5)
        demand = Demand(appeal, rng.uniform(0.1, 3, 5), rng.normal(0, 1, 3) * has_slots)
        offer, value = best_offer(items, demand, float(rng.choice([0, 1, 50, -3])))
        assert_is_best(items, offer, value, partial(plain_value, items, demand), has_slots)


@pytest.mark.parametrize("radius", [None, 1.5, -1.5], ids=["at the mean", "optimistic", "pessimistic"])
def test_an_offer_that_must_be_full_is_the_best_of_the_longest(radius):
    rng = np.random.default_rng(5)
    is_longer = []
    for _ in range(60):
        items = random_items(rng, count=4, most_steps=2)
        items = with_groups(items, rng) if rng.random() < 0.5 else items
        demand = Demand(rng.normal(5, 2, 4), rng.uniform(0.1, 2, 4), rng.normal(0, 1, 3))
        variances = Variances(rng.uniform(0, 1, 4), np.zeros(4), np.zeros(4))
        widths = abs(radius or 0) * np.sqrt(variances[0])

        def value_of_offer(rows, prices, items=items, demand=demand, widths=widths):
            corners = itertools.product((-1, 1), repeat=len(rows))
            utilities = utilities_of(demand, rows, prices)
            values = [
                value_of(utilities + widths[rows] * each, margins_of(items, rows, prices)) for each in corners
            ]
            return max(values) if (radius or 0) > 0 else min(values)

        def search(items, demand=demand, variances=variances):
            return bounded_offer(items, demand, variances, radius) if radius else best_offer(items, demand)

        offer, value = search(items._replace(must_fill=True))
        offers = [*every_offer(items, True)]
        longest = max(len(rows) for rows, _ in offers)
        assert_is_allowed(items, offer)
        assert (len(offer.rows), value) == (longest, pytest.approx(value_of_offer(*offer)))
        assert value == pytest.approx(
            max(value_of_offer(*each) for each in offers if len(each[0]) == longest)
        )
        is_longer.append(len(search(items)[0].rows) < longest)
    assert np.mean(is_longer) > 0.2, "a shorter offer must often be better, or this proves little"


def test_the_best_offer_equals_brute_force_under_all_price_rules_together():
    """The brute force knows only the rules as a shop states them: it tries every price that ends in .99."""
    rng = np.random.default_rng(9)
    is_capped = []
    for _ in range(120):
        listed = rng.uniform(6, 9, 5).round(2)
        groups = rng.choice([None, "tee", "cap"], 5)
        costs = rng.uniform(2, 5.4, 5).round(2)
        pinned = rng.integers(3)
        cap = int(rng.integers(1, 3))
        pinned = min(pinned, cap)
        rules = {"price_range": {"min": 0.8, "max": 1.2}, "price_ending": 0.99, "min_margin": 0.25}
        items = [
            {
                "id": str(n),
                "price": listed[n],
                "cost": costs[n],
                "group": groups[n],
                "pinned": bool(n < pinned),
            }
            for n in range(5)
        ]
        shelf = shelf_of(
            {"max_items": 3, "objective": "profit", "max_per_group": cap, "items": items, **rules}
        )
        demand = Demand(rng.normal(3, 2, 5), rng.uniform(0.2, 1, 5), rng.normal(0, 1, 3))
        grids = [
            [p for p in np.arange(12) + 0.99 if max(0.8 * price, 1.25 * cost) <= p <= 1.2 * price]
            for price, cost in zip(listed, costs, strict=True)
        ]

        values = {True: -np.inf, False: -np.inf}  # by whether the cap is kept
        for size in range(4 - pinned):
            for extra in itertools.permutations(range(pinned, 5), size):
                rows = np.array([*range(pinned), *extra], np.int64)
                fits = all((groups[rows] == name).sum() <= cap for name in ("tee", "cap"))
                for prices in map(np.array, itertools.product(*(grids[row] for row in rows))):
                    value = value_of(utilities_of(demand, rows, prices), prices - costs[rows])
                    values[fits] = max(values[fits], value)
        offer, value = best_offer(shelf.items(shelf.in_stock, shelf.table, shelf.unknown_context, 3), demand)
        assert value == pytest.approx(values[True], abs=1e-9)
        assert value == pytest.approx(
            value_of(utilities_of(demand, *offer), offer.prices - costs[offer.rows])
        )
        is_capped.append(values[False] > values[True])
    assert np.mean(is_capped) > 0.2, "the groups must often bind, or this proves little"


@pytest.mark.parametrize("eligible", [3, 9], ids=["picked out", "passed over"])
def test_an_offer_among_some_items_is_that_of_a_shelf_of_those_alone(eligible):
    rng = np.random.default_rng(8)
    for _ in range(40):
        items = random_items(rng, count=12)
        model = random_model(rng, items)
        rows = np.sort(rng.permutation(12)[:eligible])
        names = "low", "high", "cost", "tax_factor", "scale", "pinned", "groups"
        fields = {name: getattr(items, name)[rows] for name in names}
        whole = expected_demand(items, model)
        some = items._replace(rows=rows)
        alone = Demand(whole.base_utility[rows], whole.sensitivity[rows], whole.slots)
        expected, value = best_offer(items._replace(rows=np.arange(eligible), **fields), alone)
        offer, found = best_offer(some, expected_demand(some, model))
        assert (offer.rows.tolist(), found) == (rows[expected.rows].tolist(), pytest.approx(value))


def test_a_filler_opens_a_better_slot_unless_it_would_sell_at_a_loss():
    items = random_items(np.random.default_rng(0), count=2)
    prices = np.array([10.0, 1.0])
    items = items._replace(low=prices, high=prices, pinned=np.zeros(2, bool), max_items=2, step=1.0)
    demand = Demand(np.array([10.0, -3.0]), np.ones(2), np.array([0.0, 1.0]))
    shown = [
        best_offer(items._replace(cost=np.array([0, cost])), demand)[0].rows.tolist() for cost in (1.0, 1.1)
    ]
    assert shown == [[1, 0], [0]]


@pytest.mark.parametrize("radius", [-2.0, -0.5, 0.5, 2.0])
@pytest.mark.parametrize(("count", "most_steps", "has_slots"), [(4, 2, False), (2, 14, False), (3, 2, True)])
def test_pessimistic_and_optimistic_offers_equal_brute_force(radius, count, most_steps, has_slots):
    rng = np.random.default_rng(5)
    for _ in range(25):
        items = random_items(rng, count, most_steps=most_steps)
        items = with_groups(items, rng) if rng.random() < 0.5 else items
        model = random_model(rng, items, rng.normal(0, 1, 3) * has_slots)
        demand = expected_demand(items, model)

        def over_all_corners(rows, prices, items=items, root=model.factor.root, demand=demand):
            rows_z = [features_at(items, row, price) for row, price in zip(rows, prices, strict=True)]
            widths = np.array([abs(radius) * np.linalg.norm(z @ root) for z in rows_z])
            utilities = utilities_of(demand, rows, prices)
            corners = itertools.product((-1, 1), repeat=len(rows))
            values = [
                value_of(utilities + widths * corner, margins_of(items, rows, prices)) for corner in corners
            ]
            return max(values) if radius > 0 else min(values)

        offer, value = bounded_offer(items, demand, utility_variances(items, model), radius)
        assert_is_best(items, offer, value, over_all_corners, has_slots)


def test_demand_that_rises_with_price_is_priced_at_the_floor():
    rng = np.random.default_rng(7)
    items = random_items(rng)
    model = random_model(rng, items)
    model.mean[2] = -9.0
    demand = expected_demand(items, model)
    at_list_price = [features_at(items, row, price) @ model.mean for row, price in enumerate(items.scale)]
    np.testing.assert_allclose(demand.sensitivity * items.scale, items.min_sensitivity)
    np.testing.assert_allclose(demand.base_utility - demand.sensitivity * items.scale, at_list_price)
