from decimal import Decimal

import numpy as np
import pytest

from shelfwise.catalog.outcomes import PRICE
from shelfwise.policies.decider import Customer
from shelfwise.simulation.benchmarks import SHAPES, Shape, draw_shop, standard
from shelfwise.simulation.experiment import MODES, Case, world_named
from shelfwise.simulation.run import run
from shelfwise.simulation.sellers import LearningSeller
from shelfwise.simulation.world import shop, steady, visit

every_mode = pytest.mark.parametrize("mode", MODES)


def decisions_of(world, customers=150):
    seller, luck = LearningSeller(world.shelf, np.random.default_rng(1)), np.random.default_rng(2)
    for _ in range(customers):
        here = next(world.visits)
        decision = seller.offer(here)
        seller.observe(decision, shop(here.demand, decision.rows, decision.table, luck.random())[0])
        yield decision


def small_shop(mode, **settings):
    return draw_shop(
        Shape(5, 2, 3, -1.0), np.random.default_rng(0), {**MODES[mode], "price_step": 0.25, **settings}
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
    learned, blind = (
        Case(world, world_named(world, 600, decide), policy, 600).play(1) for policy in (mode, "random")
    )
    # Pessimism does not explore, so from nothing it is only asked not to do harm.
    assert -1e-9 <= learned.share_lost(0.5) < blind.share_lost(0.5) * (1 if mode == "pessimistic" else 0.6)


@every_mode
def test_a_customer_with_no_eligible_item_gets_an_empty_offer(mode):
    shelf = small_shop(mode).shelf()
    nobody = Customer(np.empty(0, np.int64), np.empty((len(shelf.table), 0)), shelf.unknown_context, 2)
    decision = LearningSeller(shelf, np.random.default_rng(0)).decider.decide(
        nobody, np.random.default_rng(0)
    )
    assert (len(decision.rows), decision.expected_revenue) == (0, 0)


def loss_with_two_segments(sends_context):
    drawn = small_shop("thompson", price_step=0.01, context={"segment": ["careful", "lavish"]})
    shelf, rng = drawn.shelf(), np.random.default_rng(3)
    seller, visits = LearningSeller(shelf, rng), {}
    for segment, slope in (("careful", 5.0), ("lavish", 1.0)):
        here = visit(shelf, drawn._replace(slope=np.array([slope, 0, 0])).truth)
        visits[segment] = here._replace(
            customer=seller.decider.anyone._replace(
                context=shelf.raw_context({"segment": segment} if sends_context else {})
            )
        )
    lost = []
    for here in [*visits.values()] * 2_000:
        decision = seller.offer(here)
        chosen, revenue, cost = shop(here.demand, decision.rows, decision.table, rng.random())
        seller.observe(decision, chosen)
        lost.append(1 - (revenue - cost) / here.best)
    return np.mean(lost[-1000:])


def test_context_is_learned():
    assert loss_with_two_segments(sends_context=True) < 0.6 * loss_with_two_segments(sends_context=False)


def test_the_textbook_form_runs_with_either_width_and_the_sampled_search_with_both():
    for search, width in (("exhaustive", "tight"), ("exhaustive", "itemwise"), ("sampled", "itemwise")):
        world = standard(
            Shape(4, 2, 2, 0.0),
            np.random.default_rng(0),
            {"search": search, "width": width, "price_step": 0.25},
        )
        bins = {decision.bin for decision in decisions_of(world, 600)}
        assert {0, 1, 2} <= bins
