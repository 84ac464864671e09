from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from shelfwise.catalog.price_rules import REVENUE_WARNING, PriceGrid
from shelfwise.catalog.settings import Settings
from shelfwise.errors import Invalid
from shelfwise.validation import parse
from tests.support import shelf_of

FOR_PROFIT = {"pricing": "posted", "objective": "profit"}
RANGE = {"price_range": {"min": 0.85, "max": 1.15}}


def shelf(*items, **settings):
    listed = [{"id": "abcdef"[n], "price": 20, **item} for n, item in enumerate(items)]
    return shelf_of({"max_items": 3, "items": listed, **settings})


@pytest.mark.parametrize(
    ("item", "settings", "bounds"),
    [
        ({}, RANGE, (17, 23)),
        ({"min_price": 10, "max_price": 40}, RANGE, (10, 40)),
        ({"min_price": 19}, RANGE, (19, 23)),
        ({}, {**RANGE, "price_ending": 0.99, "price_step": 1}, (17.99, 22.99)),
        ({}, {**RANGE, "price_ending": 0.99}, (17.99, 22.99)),
        ({"cost": 17}, {**RANGE, "min_margin": 0.1}, (18.7, 23)),
        ({"cost": 20}, {**RANGE, "min_margin": 0.1}, (22, 23)),
        ({"price": 1999}, {**RANGE, "currency": "JPY"}, (1700, 2298)),
        ({"price": 1.5}, {**RANGE, "currency": "KWD"}, (1.275, 1.725)),
        ({"price": 20.005}, {"price_ending": 0.99}, (20.005, 20.005)),
    ],
)
def test_the_prices_that_the_rules_leave(item, settings, bounds):
    made = shelf(item, **settings)
    assert (made.low[0], made.high[0]) == bounds


@given(
    cents=st.integers(300, 10**7),
    cost_share=st.integers(0, 70),
    step=st.sampled_from(["0.01", "0.05", "0.5", "1"]),
    ending=st.sampled_from(["0", "0.99", "0.45"]),
)
def test_the_bounds_are_those_of_decimal_arithmetic(cents, cost_share, step, ending):
    price = Decimal(cents) / 100
    cost = Decimal(cents * cost_share // 100) / 100
    least, most = max(price * Decimal("0.7"), cost * Decimal("1.1")), price * Decimal("1.3")
    step = Decimal(step)
    ending = Decimal(ending)
    rules = {"price_range": {"min": 0.7, "max": 1.3}, "min_margin": 0.1}
    made = shelf(
        {"price": float(price), "cost": float(cost)},
        price_step=float(step),
        price_ending=float(ending),
        **rules,
    )
    low, high = (Decimal(str(each[0])) for each in (made.low, made.high))
    assert (low - ending) % step == (high - ending) % step == 0
    assert low - step < least <= low <= high <= most < high + step


@pytest.mark.parametrize(
    ("items", "settings", "cause"),
    [
        ([{}, {"price": 0.5}], {**RANGE, "price_ending": 0.99}, "item 'b': no multiple .* price_ending 0.99"),
        ([{"cost": 22}, {}, {"cost": 30}], {**RANGE, "min_margin": 0.1}, r"'a' \(and item 'c'\): min_margin"),
        ([{}, {"cost": 19}], {"min_margin": 0.1}, "item 'b': min_margin allows no price below 20.9"),
        ([{"pinned": True, "group": "tee"}] * 2, {}, "items 'a', 'b': they are pinned and of one group"),
    ],
)
def test_rules_that_cannot_be_kept_name_the_items(items, settings, cause):
    with pytest.raises(Invalid, match=cause):
        shelf(*items, **settings)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"currency": "usd"}, "currency: should be an ISO 4217 code"),
        ({"currency": "ZZZ"}, "currency"),
        ({"price_range": {"min": 85, "max": 115}}, "price_range.min"),
        ({"max_price_change": 10}, "max_price_change"),
        ({"price_period_seconds": 0.5}, "price_period_seconds"),
        ({"price_ending": 1e-7}, "price_ending"),
        ({"pricing": "posted", "search": "exhaustive"}, "'exhaustive' prices each decision alone"),
    ],
)
def test_a_setting_that_makes_no_sense_is_refused(settings, cause):
    with pytest.raises(Invalid, match=cause):
        parse(Settings, {"max_items": 1, **settings})


@pytest.mark.parametrize(
    ("item", "settings", "warning"),
    [
        ({"cost": 18}, RANGE, "Item 'a': the lowest price is below cost"),
        ({}, {"max_price_change": 0.1}, "max_price_change does nothing"),
        ({"cost": 1}, {**RANGE, **FOR_PROFIT, "max_price_change": 0.02, "price_step": 1}, "cannot move"),
        ({}, {**RANGE, "pricing": "posted"}, "ignores what goods cost"),
        ({}, {"price_ranges": [{"where": {"bland": "x"}, "min": 1, "max": 1}]}, "no item has 'bland' = 'x'"),
        ({}, {"price_scope": "shop"}, "price_scope does nothing"),
        ({}, {"price_by_group": True}, "price_by_group does nothing"),
        ({}, {"price_approval": "manual"}, "Prices change without approval"),
        ({}, {"category_holdout": 0.5}, "category_holdout does nothing"),
        ({}, {"pricing": "posted", "price_scope": "shop", "category_holdout": 0.5}, "at least 4 categories"),
        ({}, {"price_ending": 0.99, "price_step": 0.01}, "price_ending does nothing"),
        ({}, {"currency": "JPY", "price_step": 0.01}, "finer than the smallest unit of JPY"),
    ],
)
def test_a_rule_that_may_surprise_is_pointed_out(item, settings, warning):
    (found,) = shelf(item, **settings).warnings
    assert warning in found


def test_sound_rules_bring_no_warning():
    rules = {**FOR_PROFIT, "max_price_change": 0.1, "price_ending": 0.99, "currency": "EUR"}
    made = shelf({"cost": 18}, {"cost": 5}, **RANGE, **rules, min_margin=0)
    assert (made.warnings, np.all(made.low >= 17.99)) == ([], True)


@pytest.mark.parametrize("cents", range(1_850, 1_860))
def test_a_bound_midway_between_two_steps_is_rounded_inwards(cents):
    midway = np.array([cents / 100 + 0.005])
    grid = PriceGrid(0.01, 0)
    assert (grid.at_most(midway).item(), grid.at_least(midway).item()) == (cents / 100, (cents + 1) / 100)


def shop_of(*items, **settings):
    modes = {"pricing": "posted", "price_scope": "shop", "objective": "profit"}
    return shelf_of(
        {"max_items": 1, "price_range": {"min": 0.5, "max": 1.5}, "items": [*items], **modes, **settings}
    )


def test_an_assumed_margin_stands_in_only_for_missing_costs_and_a_sale_does_not_lower_the_cost():
    items = (
        {"id": "a", "price": 12, "cost": 8},
        {"id": "b", "price": 12},
        {"id": "c", "price": 9, "regular_price": 12},
    )
    shelf = shop_of(*items, assumed_margin=0.4, tax_rate=0.2, min_margin=0)
    assert (shelf.objective_costs.tolist(), shelf.low.tolist()) == ([8, 6, 6], [9.6, 7.2, 7.2])
    assert (shelf.has_cost.tolist(), shelf.warnings) == ([True, False, False], [])

    without = shop_of(*items)
    assert (without.low.tolist(), without.high.tolist()) == ([6, 12, 9], [18, 12, 9])
    assert "Items 'b', 'c': there is no cost, so the list price stays" in without.warnings[0]
    assert REVENUE_WARNING in shop_of(*items, objective="revenue").warnings


def test_the_last_range_that_matches_an_item_counts_unless_it_has_its_own():
    features = [
        {"category": "mugs", "brand": "north"},
        {"category": "mugs", "brand": "south"},
        {"category": "teas"},
    ]
    items = [{"id": str(row), "price": 10, "cost": 1, "features": each} for row, each in enumerate(features)]
    ranges = [
        {"where": {"category": "mugs"}, "min": 0.9, "max": 1.1},
        {"where": {"category": "mugs", "brand": "south"}, "min": 1, "max": 1.2},
    ]
    shelf = shop_of(*items, {**items[0], "id": "own", "min_price": 7}, price_ranges=ranges)
    assert (shelf.low.tolist(), shelf.high.tolist()) == ([9, 10, 5, 7], [11, 12, 15, 11])
