from dataclasses import replace

import numpy as np
import pytest

from loadtest.studies.shoppers import random_traffic, trained_learner
from shelfwise.catalog.outcomes import PRICE, Outcomes
from shelfwise.choice.demand import Demand
from shelfwise.choice.model import expected_demand
from shelfwise.holdout.uplift import HELD_OUT, NO_EXPERIMENT, TREATED
from shelfwise.policies.decider import Decider
from shelfwise.policies.snapshot import RecentVisits, Snapshot
from shelfwise.pricing.generation import next_list
from shelfwise.pricing.lists import COHORTS, PostedLists, PricingInputs, prices_under
from shelfwise.pricing.lookup import PriceLookup
from shelfwise.simulation.experiment import Case, world_named
from shelfwise.simulation.world import EQUAL_SLOTS, visit
from tests.pricing.shelves import ITEM, list_of, posted

POLICY_SETTINGS = ["supcb", "thompson", "ucb", "pessimistic"]


@pytest.mark.parametrize(
    ("edit", "settings", "price"),
    [
        ({}, {}, 22),
        ({"price": 15}, {}, 16.5),
        ({"price": 15, "cost": 5}, {}, 16.5),
        ({"cost": 13}, {}, 25),
        ({"cost": 13}, {"objective": "revenue"}, 22),
        ({"max_price": 21}, {}, 21),
        ({}, {"min_margin": 1.5}, 25),
        ({}, {"price_ending": 0.99}, 21.99),
        ({}, {"paused": True}, 20),
        ({"id": "new"}, {}, 20),
    ],
)
def test_an_edit_moves_a_listed_price_at_once(edit, settings, price):
    edited = posted({**ITEM, **edit}, **settings)
    assert prices_under(list_of(posted(), 22), PricingInputs.of(edited)).tolist() == [[price]]


@pytest.mark.parametrize("pricing", ["posted", "per_customer"])
@pytest.mark.parametrize("mode", POLICY_SETTINGS)
def test_every_list_keeps_every_rule_and_a_holdout_reaches_list_price(mode, pricing):
    rng = np.random.default_rng(0)
    items = [{"id": str(n), "price": 30 + 7.5 * n, "cost": 14 + 5 * n} for n in range(6)]
    rules = {"price_range": {"min": 0.6, "max": 1.6}, "price_ending": 0.99, "min_margin": 0.3}
    shelf = posted(*items, mode=mode, pricing=pricing, max_price_change=0.08, holdout=0.15, **rules)
    slopes = np.array([1.2, 1.5, 3, 5, 8, 9])
    typical_visit = visit(shelf, lambda table: Demand(slopes - 1.5, slopes / table[PRICE], EQUAL_SLOTS))
    snapshot = trained_learner(shelf, random_traffic(typical_visit, 3_000, rng, 2), batch=1_500).snapshot
    inputs = PricingInputs.of(shelf)

    last = None
    arms = []
    furthest = 0
    for _ in range(60 if pricing == "posted" else 12):
        new = next_list(shelf, snapshot, last, rng)
        before, after = prices_under(last, inputs), prices_under(new, inputs)
        assert (np.abs(after / before - 1) <= 0.08 + 1e-12).all()
        if new.arm == HELD_OUT:
            assert (after == inputs.list_prices).all()
        else:
            assert ((shelf.low <= after) & (after <= shelf.high) & (np.rint(100 * after) % 100 == 99)).all()
        last = new
        furthest = max(furthest, np.abs(after / inputs.list_prices - 1).max())
        arms.append(new.arm)
    assert furthest > 0.17, "prices must stray further than two moves, or the walk back proves nothing"
    assert set(arms) == ({TREATED, HELD_OUT} if pricing == "posted" else {NO_EXPERIMENT})


def test_a_holdout_that_is_set_late_waits_until_prices_have_returned():
    shelf = posted(max_price_change=0.1, holdout=1)
    rng = np.random.default_rng(0)
    walk = [list_of(shelf, 27)]
    for _ in range(3):
        walk.append(next_list(shelf, Snapshot(observations=10**4), walk[-1], rng))
    assert [(each.prices.item(), each.arm) for each in walk[1:]] == [
        (24.3, NO_EXPERIMENT),
        (21.87, NO_EXPERIMENT),
        (20, HELD_OUT),
    ]


def test_a_new_variant_takes_its_groups_ratio_and_no_cost_is_passed_on_in_a_shop():
    shirt = {**ITEM, "group": "shirt"}
    old = posted(shirt, price_by_group=True)
    new = posted({**shirt, "cost": 12}, {**shirt, "id": "b", "price": 25}, price_by_group=True)
    assert prices_under(list_of(old, 22, groups=old.groups), PricingInputs.of(new)).tolist() == [[22, 27.5]]
    dearer = posted({**ITEM, "cost": 13}, price_scope="shop")
    assert prices_under(list_of(posted(), 20), PricingInputs.of(dearer)).item() == 20


def test_a_shelf_that_nobody_visits_keeps_its_list_prices():
    shelf = posted(objective="revenue")
    rng = np.random.default_rng(0)
    last = None
    for _ in range(20):
        last = next_list(shelf, Snapshot(), last, rng)
        assert last.prices.item() == 20


def test_only_items_that_are_being_shown_get_price_tests():
    shelf = posted(ITEM, {**ITEM, "id": "b"}, mode="thompson")
    rng = np.random.default_rng(0)
    snapshot = Snapshot(observations=10**4, recent_visits=RecentVisits(shelf.keys[:1], np.empty((0, 0)), 0))
    last = replace(list_of(shelf, 20), number=50)
    shown, unshown = np.array([next_list(shelf, snapshot, last, rng).prices[0] for _ in range(20)]).T
    assert (len(set(shown)) > 1, set(unshown)) == (True, {20})


@pytest.mark.parametrize("thrifty_share", [0.15, 0.85])
def test_a_list_is_priced_for_the_customers_that_come(thrifty_share):
    """Brute force finds the one price that suits the mix."""
    context = {"kind": ["lavish", "thrifty"]}
    rng = np.random.default_rng(3)
    shelf = posted(mode="thompson", max_items=1, context=context)
    count = 12_000
    is_thrifty = rng.random(count) < thrifty_share
    prices = rng.uniform(12, 30, count)
    grid = np.arange(12, 30, 0.01)

    def chance(price, thrifty):
        return 1 / (1 + np.exp(1.5 + np.where(thrifty, 7, 1.5) * (price / 20 - 1)))

    tables = np.repeat(shelf.table[None], count, axis=0)
    tables[:, PRICE, 0] = prices
    chosen = (rng.random(count) < chance(prices, is_thrifty)) - 1
    contexts = is_thrifty[:, None, None] * 1.0
    outcomes = Outcomes.served(list(tables), shelf.keys.repeat(count), list(contexts), chosen, [0] * count, 0)
    snapshot = trained_learner(shelf, outcomes, batch=count).snapshot
    last = None
    # No item was shown recently, so there are no price tests.
    snapshot = replace(snapshot, recent_visits=replace(snapshot.recent_visits, shown=shelf.keys[:0]))
    for _ in range(8):
        last = next_list(shelf, snapshot, last, rng)

    decider = Decider(shelf, snapshot)
    sales = 0
    for kind, share in enumerate((1 - thrifty_share, thrifty_share)):
        items = decider.items(decider.anonymous)._replace(context=np.full((1, 1), float(kind)))
        appeal, sensitivity, _ = expected_demand(items, decider.model)
        sales += share / (1 + np.exp(sensitivity * grid - appeal))
    assert np.interp(last.prices.item(), grid, (grid - 10) * sales) > 0.995 * ((grid - 10) * sales).max()


@pytest.mark.parametrize("mode", POLICY_SETTINGS)
def test_posted_prices_earn_more_than_the_top_sellers_at_list_price(mode):
    settings = {"pricing": "posted", "price_period_seconds": 250, "max_price_change": 0.1}
    cases = [Case("small", world_named("small", 0), each, 2_500, settings) for each in (mode, "top-sellers")]
    seeds = range(5 if mode == "pessimistic" else 1)  # it does not explore, so one run depends on its start
    ours, theirs = np.array([[each.play(seed).share_lost(0.6) for seed in seeds] for each in cases])
    assert np.median(ours / theirs) < 0.5


def test_a_customer_keeps_a_price_for_the_period_and_customers_differ():
    lookups = [PriceLookup(posted(pricing="per_customer"), PostedLists()) for _ in range(2)]
    quotes = [
        [each.quote(now, f"c{n}").prices.item() for n in range(300)] for now, each in enumerate(lookups)
    ]
    assert quotes[0] == quotes[1]
    assert COHORTS - 3 <= len(set(quotes[0])) <= COHORTS
    assert 19 <= min(quotes[0]) < 20 < max(quotes[0]) <= 21


def test_a_list_starts_to_the_millisecond_and_stays_until_there_is_another():
    shelf = posted(price_period_seconds=10)
    posted_lists = PostedLists(list_of(shelf, 21, starts_ms=10_000), list_of(shelf, 22, starts_ms=20_000))
    quotes = [PriceLookup(shelf, posted_lists).quote(now, None) for now in (19_999, 20_000, 95_000)]
    assert [(each.prices.item(), each.valid_from, each.valid_until) for each in quotes] == [
        (21, 10_000, 20_000),
        (22, 20_000, 30_000),
        (22, 90_000, 100_000),
    ]
