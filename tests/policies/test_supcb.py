from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from shelfwise.catalog.encoding.labels import INTERCEPT, ITEM_PRICE, ITEM_TASTE, SENSITIVITY, item_keys
from shelfwise.catalog.outcomes import PRICE
from shelfwise.choice.demand import Demand
from shelfwise.model.posterior import Posterior
from shelfwise.policies.decider import Decider
from shelfwise.policies.elimination import ELIMINATION_Z
from shelfwise.policies.protocol import Step
from shelfwise.policies.snapshot import EXPLOIT_BIN, Level, Snapshot, bin_after
from shelfwise.policies.supcb import LastLevel, supcb_policy
from shelfwise.pricing.lists import with_popularity
from shelfwise.simulation.catalog_worlds import CatalogShape, catalog_world
from shelfwise.simulation.run import run
from shelfwise.simulation.sellers import LearningSeller
from shelfwise.simulation.standard_worlds import WorldShape, standard
from shelfwise.simulation.world import EQUAL_SLOTS, Visit, simulate_choice, steady
from tests.pricing.shop.trade import Trade, lines, plain_demand, shop_shelf
from tests.support import shelf_of

# With effects of their own, items would keep the textbook form in its first bins for too long.
TEXTBOOK = {"search": "exhaustive", "width": "itemwise", "price_step": 0.5}
TEXTBOOK |= dict.fromkeys(("item_effects", "position_effects", "period_effects"), False)


def plain(per_customer, settings):
    return partial(standard, WorldShape(5, 2, 3, -0.5, per_customer), overrides=settings)


def history(make_world, customers, corrupt_from, errors=ELIMINATION_Z):
    """Return each decision's bin and offer, with the outcomes in bins from `corrupt_from` up replaced."""
    world = make_world(np.random.default_rng(0))
    draw = np.random.default_rng(2)
    served = []
    seller = LearningSeller(world.shelf, np.random.default_rng(1), partial(supcb_policy, z=errors))
    seller.learner.window_size = 60  # so that the summaries are tested too
    for _ in range(customers):
        typical_visit = next(world.visits)
        decision = seller.offer(typical_visit)
        chosen = simulate_choice(
            typical_visit.demand,
            decision.rows,
            decision.table,
            typical_visit.shelf.tax_factors,
            draw.random(),
        )[0]
        seller.observe(decision, chosen if decision.bin < corrupt_from else 0 if chosen < 0 else -1)
        served.append((decision.bin, decision.rows.tolist(), decision.table[PRICE].tolist()))
    return served


def assert_invariant(make_world, honest, level, errors=ELIMINATION_Z):
    assert_same_up_to(level, honest, history(make_world, len(honest), level, errors))


def assert_same_up_to(level, honest, corrupted):
    assert any(each[0] == level for each in honest)
    assert corrupted != honest, "the change must matter somewhere, or this proves nothing"
    for one, other in zip(honest, corrupted, strict=True):
        if min(one[0], other[0]) <= level:
            assert one == other


@pytest.mark.parametrize(
    ("make_world", "customers", "levels"),
    [
        (plain(False, {}), 500, (0, 1, 5, 20)),
        (plain(True, {"half_life": 200}), 500, (3, 18)),
        (plain(False, TEXTBOOK), 900, (1, 2)),
    ],
    ids=["plain", "features for each customer", "textbook"],
)
def test_no_decision_in_a_bin_depends_on_outcomes_in_that_bin_or_above(make_world, customers, levels):
    honest = history(make_world, customers, np.inf)
    for level in levels:
        assert_invariant(make_world, honest, level)


def test_the_invariant_holds_with_every_effect_new_items_and_elimination():
    """Elimination is made so eager that it changes offers, and the run spans three time blocks."""
    make_world = partial(
        catalog_world, CatalogShape(20, -2, 0.7, 0.35, True, churn=0.1), overrides={}, sales="true"
    )
    honest = history(make_world, 1_400, np.inf, errors=0.3)
    assert history(make_world, 200, np.inf, errors=np.inf) != honest[:200]
    assert_invariant(make_world, honest, 32, errors=0.3)


@pytest.mark.parametrize("pricing", ["posted", "per_customer"])
def test_the_invariant_holds_with_price_lists(pricing):
    lists = {"pricing": pricing, "price_period_seconds": 35, "max_price_change": 0.1, "seed": 1}
    honest = history(plain(False, lists), 400, np.inf)
    for level in (4, 17):
        assert_invariant(plain(False, lists), honest, level)


@pytest.mark.parametrize(("closed_below", "bin_"), [(1, 1), (2, 2), (3, 3)])
def test_a_bin_that_a_price_list_has_read_takes_nobody_more(closed_below, bin_):
    decider = decider_for([posterior(1, 0.42)] * 3, own=posterior(0, 1))
    decider = Decider(decider.shelf, replace(decider.snapshot, closed_below=closed_below))
    assert decider.decide(decider.anonymous, np.random.default_rng(0)).bin == bin_


def test_an_uncertain_posted_price_keeps_a_shelf_exploring():
    vague = posterior(-1)
    items = [{**A, "min_price": 0.1, "max_price": 2}, B]
    vague.factor.root[1, 1] = 0.2
    decider = decider_for([vague] * 2, items=items).with_fixed_prices(np.ones(2))
    assert decider.decide(decider.anonymous, np.random.default_rng(0)).step == Step.FILL


def test_the_invariant_holds_for_the_decision_to_exploit():
    make_world = partial(plain(False, {"tolerance": 0.1}), decide="assortment")
    honest = history(make_world, 600, np.inf)
    first = [each[0] for each in honest].index(EXPLOIT_BIN)
    assert_invariant(make_world, honest, max(each[0] for each in honest[:first]) + 1)


def test_old_bins_join_the_pilot_so_that_few_levels_are_live():
    world = plain(False, {})(np.random.default_rng(0))
    seller = LearningSeller(world.shelf, np.random.default_rng(1))
    depths = []
    for _ in range(10):
        run(world, seller, 200, np.random.default_rng(2))
        snapshot = seller.decider.snapshot
        depths.append(len(snapshot.levels))
        assert sum(snapshot.bin_counts.values()) == snapshot.observations
        assert snapshot.bin_counts.keys() <= {0, *(level.bin for level in snapshot.levels)}
    assert (max(depths), snapshot.first_bin > 20) == (3, True)


def test_no_level_takes_the_number_of_the_exploited():
    assert [bin_after(each) for each in (97, 98, 100)] == [98, 100, 101]


A, B = ({"id": name, "price": 1, "cost": 0.0} for name in "ab")
SHELF = {"max_items": 1, "objective": "profit", "items": [A, B]}


def posterior(liking, error_of_b=1e-3, utility=-2.0):
    """Build a posterior in which `liking` is b's appeal beside a's, and all else is well known."""
    labels = np.concatenate(
        [[INTERCEPT, SENSITIVITY], ITEM_TASTE | item_keys("ab"), ITEM_PRICE | item_keys("ab")]
    )
    errors = np.array([1e-3, 1e-3, 1e-3, error_of_b, 1e-3, 1e-3])
    return Posterior.dense(labels, np.array([utility, 2, 0, liking, 0, 0]), np.diag(errors))


def decider_for(lower_fits, own=None, **changes):
    """Every level but the last is full, and its bin knows both items unless `own` says otherwise."""
    levels = [
        Level(bin_, lower_fit, bin_fit=own or lower_fit, information=100)
        for bin_, lower_fit in enumerate(lower_fits, 1)
    ]
    shelf = shelf_of({**SHELF, **changes})
    return Decider(
        shelf, Snapshot(levels=(*levels[:-1], Level(len(lower_fits), lower_fits[-1])), observations=10**4)
    )


def decide(lower_fits, own=None, **changes):
    decider = decider_for(lower_fits, own, **changes)
    decision = decider.decide(decider.anonymous, np.random.default_rng(0))
    return "ab"[decision.rows[0]], decision.bin, decision.step, decision.has_eliminated


OPEN = posterior(-1, 0.42)  # b is probably worse, and may not be


def test_a_bin_below_its_quota_takes_everyone():
    assert decide([OPEN] * 3, own=posterior(-1)) == ("a", 3, Step.FILL, False)


def test_a_full_bin_takes_only_an_offer_unlike_those_it_has_seen():
    assert decide([posterior(1, 0.42)] * 3, own=posterior(0, 1)) == ("b", 1, Step.EXPLORE, False)
    assert decide([OPEN] * 3, own=posterior(0, 1)) == ("a", 3, Step.FILL, False)


def test_an_item_that_a_lower_bin_has_ruled_out_is_not_served():
    assert decide([OPEN, posterior(3, 2)])[0] == "b"
    assert decide([posterior(-1, 0.3), posterior(3, 2)])[::3] == ("a", True)


def test_once_nothing_is_left_to_learn_the_best_offer_is_exploited():
    assert decide([OPEN, posterior(1)], own=posterior(1)) == ("b", EXPLOIT_BIN, Step.EXPLOIT, False)


def test_an_uncertain_item_or_price_keeps_a_shelf_exploring_until_it_is_within_tolerance():
    assert [decide([OPEN] * 2, tolerance=each)[2] for each in (0.002, 0.5)] == [Step.FILL, Step.EXPLOIT]
    vague = posterior(-1)
    items = [{**A, "min_price": 0.1, "max_price": 2}, B]
    vague.factor.root[1, 1] = 0.2  # a tenth of the sensitivity, which costs about 0.5%
    steps = [decide([vague] * 2, items=items, tolerance=each)[2] for each in (0.004, 0.006)]
    assert steps == [Step.FILL, Step.EXPLOIT]


def test_a_bin_that_contradicts_the_older_ones_stops_the_exploiting():
    assert decide([posterior(-1)] * 2, own=posterior(-1, utility=-3.0))[2] == Step.FILL


@pytest.mark.parametrize(
    "items",
    [
        [{**A, "available": False}, B],
        [{**A, "cost": 0.7}, B],
        [A, {**B, "min_price": 0.3}],
        [A, {**B, "pinned": True}],
    ],
    ids=["stock", "cost", "range", "pin"],
)
def test_an_eliminated_item_returns_as_soon_as_the_shelf_changes(items):
    lower_fits = [posterior(-0.13, 0.01)] * 2
    assert [each.rows.tolist() for each in decider_for(lower_fits).survivors_by_level] == [[0], [0]]
    assert decide(lower_fits, items=items)[0] == "b"


def test_an_eliminated_item_returns_when_the_greedy_offer_stops_selling():
    rng = np.random.default_rng(0)
    appeal = np.array([2.0, 0.5])
    shelf = shelf_of(
        {**SHELF, "items": [{**A, "recent_sales": 20_000}, {**B, "recent_sales": 1}], "half_life": 500}
    )
    seller = LearningSeller(shelf, rng)
    left = []
    for now in (appeal, appeal - [4, 0]):
        run(steady(shelf, lambda _, now=now: Demand(now, np.full(2, 2.0), EQUAL_SLOTS)), seller, 2_500, rng)
        left.append(1 in seller.decider.survivors_by_level[-1].rows)
    assert left == [False, True]


def test_the_last_level_takes_everyone_even_if_it_is_full():
    decider = Decider(
        shelf_of(SHELF), Snapshot(levels=(Level(1, OPEN, bin_fit=posterior(-1), information=100),))
    )
    assert decider.decide(decider.anonymous, np.random.default_rng(0)).bin == 1


def test_the_provisional_policy_fills_the_last_bin_from_the_bins_below_it_and_reports_as_supcb_does():
    whole = decider_for([posterior(-1), posterior(1)])
    with_the_last_bin = replace(whole.snapshot, fit=posterior(-1))
    provisional = Decider(whole.shelf, with_the_last_bin, LastLevel)
    decision = provisional.decide(provisional.anonymous, np.random.default_rng(0))
    assert ("ab"[decision.rows[0]], decision.bin, decision.step) == ("b", 2, Step.FILL)
    assert [each.rows.tolist() for each in provisional.survivors_by_level] == [[0], [0]]


def test_a_shelf_just_switched_to_supcb_does_not_go_back_to_the_prior():
    decider = Decider(shelf_of(SHELF), Snapshot(posterior(1), 1, 500, {0: 500}))
    rng = np.random.default_rng(0)
    served = [decider.decide(decider.anonymous, rng) for _ in range(30)]
    assert {(each.rows[0], each.bin) for each in served} == {(1, 1)}


def shop_history(corrupt_from):
    """Do what `history` does, with prices that are chosen for a whole shop from all of its orders."""
    trade = Trade(shop_shelf(8, max_items=2, price_test_budget=0.05, category_feature="none"))
    seller = LearningSeller(trade.shelf, np.random.default_rng(1))
    draw = np.random.default_rng(2)
    served = []
    for _ in range(14):
        bought = []
        demand = Demand(np.linspace(-2, -1, 8) - 3 * trade.moves, np.zeros(8), EQUAL_SLOTS)
        shelf = with_popularity(trade.shelf, seller.price_list)
        for _ in range(35):
            decision = seller.offer(Visit(shelf, None, demand, 0, None, None))
            chosen = simulate_choice(demand, decision.rows, decision.table, shelf.tax_factors, draw.random())[
                0
            ]
            chosen = chosen if decision.bin < corrupt_from else 0 if chosen < 0 else -1
            seller.observe(decision, chosen)
            bought += [decision.rows[chosen]] * (chosen >= 0)
            served.append((decision.bin, decision.rows.tolist(), decision.table[PRICE].tolist()))
        credited = lines(shelf, bought, trade.day + 0.5, is_credited=True)
        others = trade.orders(plain_demand(3, rate=20)(trade.moves))
        trade.close_day(credited, others, snapshot=seller.learner.snapshot, decisions=len(served))
        seller.post(trade.posted.later)
    assert trade.reasons.shop.state == "pricing"
    return served


def test_the_invariant_holds_with_prices_for_the_whole_shop():
    honest = shop_history(np.inf)
    for level in (4, 17):
        corrupted = shop_history(level)
        assert [each[2] for each in corrupted] != [each[2] for each in honest]
        assert_same_up_to(level, honest, corrupted)
