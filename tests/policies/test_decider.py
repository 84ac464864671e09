from decimal import Decimal
from itertools import repeat

import numpy as np
import pytest

from loadtest.studies.shoppers import random_traffic, trained_learner
from shelfwise.catalog.outcomes import PRICE
from shelfwise.choice.demand import Demand
from shelfwise.policies.decider import Customer, Decider
from shelfwise.policies.snapshot import Snapshot
from shelfwise.simulation.catalog_worlds import CatalogShape, SyntheticCatalog, draw_catalog
from shelfwise.simulation.experiment import POLICY_SETTINGS, Case, world_named
from shelfwise.simulation.run import run
from shelfwise.simulation.sellers import LearningSeller
from shelfwise.simulation.standard_worlds import SHAPES, WorldShape, draw_shop, standard
from shelfwise.simulation.world import World, simulate_choice, steady, visit
from tests.support import shelf_of

every_mode = pytest.mark.parametrize("mode", POLICY_SETTINGS)


def decisions_of(world, customers=150):
    seller = LearningSeller(world.shelf, np.random.default_rng(1))
    draw = np.random.default_rng(2)
    for _ in range(customers):
        typical_visit = next(world.visits)
        decision = seller.offer(typical_visit)
        seller.observe(
            decision,
            simulate_choice(
                typical_visit.demand,
                decision.rows,
                decision.table,
                typical_visit.shelf.tax_factors,
                draw.random(),
            )[0],
        )
        yield decision


def small_shop(mode, **settings):
    return draw_shop(
        WorldShape(5, 2, 3, -1.0),
        np.random.default_rng(0),
        {**POLICY_SETTINGS[mode], "price_step": 0.25, **settings},
    )


@every_mode
def test_offers_keep_to_the_cap_ranges_steps_pins_and_stock(mode):
    drawn = small_shop(mode, price_step=0.05)
    changes = [
        {"pinned": True},
        {"available": False},
        {"min_price": None, "max_price": None, "price": 0.987},
        {},
        {},
    ]
    items = [item.model_copy(update=change) for item, change in zip(drawn.items, changes, strict=True)]
    drawn = drawn._replace(items=items)
    for decision in decisions_of(steady(drawn.shelf(), drawn.truth)):
        rows = decision.rows.tolist()
        assert (0 in rows, 1 in rows) == (True, False)
        assert len(set(rows)) == len(rows) <= 2
        for row, price in zip(rows, decision.table[PRICE].tolist(), strict=True):
            if row == 2:
                assert price == 0.987
            else:
                assert items[row].min_price <= price <= items[row].max_price
                assert Decimal(str(price)) % Decimal("0.05") == 0


@every_mode
@pytest.mark.parametrize("price_scale", ["relative", "absolute"])
def test_cents_and_dollars_give_the_same_decisions(mode, price_scale):
    dollars, cents = (small_shop(mode, price_scale=price_scale, price_step=step) for step in (0.25, 25))
    money = ("price", "min_price", "max_price", "cost")
    items = [
        item.model_copy(update={name: 100 * getattr(item, name) for name in money}) for item in cents.items
    ]
    worlds = (steady(each.shelf(), each.truth) for each in (dollars, cents._replace(items=items)))
    for in_dollars, in_cents in zip(*map(decisions_of, worlds), strict=True):
        assert (in_dollars.rows.tolist(), in_dollars.bin) == (in_cents.rows.tolist(), in_cents.bin)
        np.testing.assert_allclose(100 * in_dollars.table[PRICE], in_cents.table[PRICE])


@pytest.mark.parametrize("mode", ["supcb", "thompson", "ucb"])
def test_constant_and_duplicate_features_do_no_harm(mode):
    drawn = draw_shop(
        SHAPES["small"], np.random.default_rng(0), {"mode": mode, "features": ["x1", "x2", "twin", "same"]}
    )
    items = [
        item.model_copy(
            update={"features": {**item.features, "twin": 1e6 * item.features["x1"], "same": 7.0}}
        )
        for item in drawn.items
    ]
    world = steady(drawn._replace(items=items).shelf(), drawn.truth)
    rng = np.random.default_rng(1)
    assert run(world, LearningSeller(world.shelf, rng), 3_000, rng).share_lost(0.5) < 0.05


@pytest.mark.parametrize("mode", ["supcb", "thompson", "ucb", "pessimistic", "mcmc"])
@pytest.mark.parametrize("decide", ["both", "assortment", "prices"])
@pytest.mark.parametrize("world", ["small", "contextual"])
def test_each_mode_beats_random_offers_in_each_problem(mode, decide, world):
    seeds = range(3) if mode == "ucb" else [1]  # it is not randomised, so its runs differ more
    learned, blind = (
        np.mean([case.play(seed).share_lost(0.5) for seed in seeds])
        for case in (Case(world, world_named(world, 600, decide), each, 600) for each in (mode, "random"))
    )
    # Pessimism does not explore, so from nothing it is only asked not to do harm.
    assert -1e-9 <= learned < blind * (1 if mode == "pessimistic" else 0.6)


@every_mode
def test_a_customer_with_no_eligible_item_gets_an_empty_offer(mode):
    shelf = small_shop(mode).shelf()
    nobody = Customer(np.empty(0, np.int64), shelf.table, shelf.unknown_context, 2)
    decision = LearningSeller(shelf, np.random.default_rng(0)).decider.decide(
        nobody, np.random.default_rng(0)
    )
    assert (len(decision.rows), decision.expected_revenue) == (0, 0)


def loss_with_two_segments(sends_context):
    drawn = small_shop("thompson", price_step=0.01, context={"segment": ["careful", "lavish"]})
    shelf = drawn.shelf()
    rng = np.random.default_rng(3)
    seller = LearningSeller(shelf, rng)
    visits = {}
    for segment, slope in (("careful", 5.0), ("lavish", 1.0)):
        typical_visit = visit(shelf, drawn._replace(sensitivities=np.array([slope, 0, 0])).truth)
        visits[segment] = typical_visit._replace(
            customer=seller.decider.anonymous._replace(
                context=shelf.raw_context({"segment": segment} if sends_context else {})[0]
            )
        )
    lost = []
    for typical_visit in [*visits.values()] * 2_000:
        decision = seller.offer(typical_visit)
        chosen, revenue, cost = simulate_choice(
            typical_visit.demand, decision.rows, decision.table, typical_visit.shelf.tax_factors, rng.random()
        )
        seller.observe(decision, chosen)
        lost.append(1 - (revenue - cost) / typical_visit.best)
    return np.mean(lost[-1000:])


@pytest.mark.parametrize("mode", ["supcb", "thompson", "ucb", "pessimistic"])
def test_a_new_shelf_starts_near_list_price_and_ramps_up(mode):
    item = {"id": "a", "price": 10, "min_price": 7, "max_price": 13}
    shelf = shelf_of({"max_items": 1, "mode": mode, "items": [item]})
    rng = np.random.default_rng(0)
    fresh, later = (
        np.array([decider.decide(decider.anonymous, rng).table[PRICE, 0] for _ in range(300)])
        for decider in (Decider(shelf, Snapshot(observations=count)) for count in (0, 1_000))
    )
    assert np.abs(fresh - 10).max() <= 1
    assert fresh.mean() == pytest.approx(10, abs=0.2)
    assert np.median(later) < 9, (
        "the prior holds that a cut raises revenue, and the ramp-up never goes so low"
    )


@pytest.mark.parametrize("mode", ["supcb", "thompson", "ucb", "pessimistic"])
def test_recent_sales_choose_the_first_offers(mode):
    items = [{"id": str(n), "price": 10, "recent_sales": 900 if n < 2 else n % 3} for n in range(200)]
    decider = Decider(shelf_of({"max_items": 2, "mode": mode, "items": items}), Snapshot())
    rng = np.random.default_rng(0)
    assert np.mean([set(decider.decide(decider.anonymous, rng).rows) == {0, 1} for _ in range(100)]) > 0.9


@pytest.mark.parametrize("mode", ["supcb", "thompson", "ucb"])
def test_a_new_item_with_the_worst_features_is_tried_and_found(mode):
    rng = np.random.default_rng(0)
    settings, stock = draw_catalog(CatalogShape(30, -2.5), 30, rng, {"mode": mode})
    worst = stock.appeal.argmin()
    before = stock.visit(settings)
    seller = LearningSeller(before.shelf, rng)
    run(World(before.shelf, repeat(before)), seller, 2_000, rng)
    new_item = stock.items[worst].model_copy(update={"id": "new", "cost": 0.4 * stock.items[worst].price})
    appeal = np.append(stock.appeal, stock.appeal.max() + 1)
    sensitivity = np.append(stock.sensitivity, 3)
    after = SyntheticCatalog([*stock.items, new_item], appeal, sensitivity, stock.slots).visit(
        settings, before.shelf
    )
    run(World(after.shelf, repeat(after)), seller, 3_000, rng)
    assert np.mean([30 in seller.offer(after).rows for _ in range(100)]) > 0.8


@pytest.mark.parametrize("mode", ["supcb", "thompson", "ucb", "pessimistic"])
def test_the_best_item_goes_to_the_best_slot(mode):
    rng = np.random.default_rng(0)
    items = [{"id": name, "price": 1} for name in "abc"]
    shelf = shelf_of({"max_items": 3, "mode": mode, "items": items})
    typical_visit = visit(
        shelf, lambda _: Demand(np.array([-1.0, 1.0, 0.0]), np.full(3, 2.0), np.array([0, -0.7, 0.7]))
    )
    decider = Decider(
        shelf,
        trained_learner(shelf, random_traffic(typical_visit, 6_000, rng, spread=0), batch=6_000).snapshot,
    )
    assert (
        np.mean([decider.decide(decider.anonymous, rng).rows.tolist() == [2, 0, 1] for _ in range(50)]) > 0.9
    )


def test_context_is_learned():
    assert loss_with_two_segments(sends_context=True) < 0.2 * loss_with_two_segments(sends_context=False)


def test_the_textbook_form_runs_with_either_width_and_the_sampled_search_with_both():
    for search, width in (("exhaustive", "tight"), ("exhaustive", "itemwise"), ("sampled", "itemwise")):
        world = standard(
            WorldShape(4, 2, 2, 0.0),
            np.random.default_rng(0),
            {"search": search, "width": width, "price_step": 0.25},
        )
        bins = {decision.bin for decision in decisions_of(world, 600)}
        assert {0, 1, 2} <= bins
