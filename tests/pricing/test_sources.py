"""A follower's history is compared with a record of every price that it would have served."""

import math

import numpy as np
import pytest

from shelfwise.pricing.history import DAY_MS, PriceChanges
from shelfwise.pricing.sources import PriceRecord, PriceSource, served_history
from tests.shop import Shop

KEY = np.array([7])
OWN = PriceSource(True, None)
DAYS = 100


def record(prices, sources):
    """Build the record of one item, from its price and its shelf's source on each day."""
    days = [day for day in range(1, len(prices)) if str(prices[day]) != str(prices[day - 1])]
    before, after = (np.array([prices[day - back] for day in days], float) for back in (1, 0))
    changes = PriceChanges(np.array(days, np.int64) * DAY_MS, np.full(len(days), 7), before, after)
    switches = [
        (day * DAY_MS, each) for day, each in enumerate(sources) if not day or each != sources[day - 1]
    ]
    return PriceRecord(KEY, np.array(prices[-1:], float), changes, switches)


def stepwise(rng, values):
    picks = rng.integers(len(values), size=DAYS)[np.cumsum(rng.random(DAYS) < 0.12)]
    return [values[pick] for pick in picks]


@pytest.mark.parametrize("seed", range(40))
def test_the_labels_are_those_of_the_prices_that_were_served(seed):
    rng = np.random.default_rng(seed)
    leaders = {"a": [None, "b", "c"], "b": [None, "c"], "c": [None]}
    prices = {name: stepwise(rng, [*range(50, 60), *([math.nan] * 3 * (name != "a"))]) for name in leaders}
    sources = {
        name: stepwise(rng, [PriceSource(lists, each) for each in choices for lists in (True, name == "a")])
        for name, choices in leaders.items()
    }

    def served(name, day):
        has_lists, leader, _ = sources[name][day]
        theirs = served(leader, day) if leader else math.nan
        return theirs if not math.isnan(theirs) else prices[name][day] if has_lists else math.nan

    quoted = np.array([served("a", day) for day in range(DAYS)])
    records = {name: record(prices[name], sources[name]) for name in leaders}
    history = served_history("a", records, KEY, (DAYS - 1) * DAY_MS)
    since = max(np.flatnonzero(quoted != quoted[-1]), default=0) + 1
    assert (history.prices[0], history.lowest[0]) == (quoted[-1], quoted[-31:].min())
    prior = quoted[since - 30 : since].min() if since - 30 >= DAYS - 1 - 62 else math.nan
    np.testing.assert_equal(
        (history.prior[0], history.prior_days[0]), (prior, 0 if math.isnan(prior) else 30)
    )


def test_the_answer_says_how_many_days_are_known():
    young = {"a": record([math.nan] * 80 + [60] * 12 + [50] * 8, [OWN] * DAYS)}
    history = served_history("a", young, KEY, 99 * DAY_MS)
    assert (history.prior[0], history.prior_days[0], history.lowest_days[0]) == (60, 12, 19)
    unlisted = {"a": record([60] * 92 + [50] * 8, [PriceSource(False, None)] * 85 + [OWN] * 15)}
    assert served_history("a", unlisted, KEY, 99 * DAY_MS).prior_days[0] == 7


@pytest.mark.parametrize("cause", ["deleted", "replaced", "followed before the upgrade"])
def test_no_prior_price_is_given_if_a_leaders_prices_are_on_no_record(cause):
    follows = PriceSource(True, "b")
    first = follows._replace(is_certain=cause != "followed before the upgrade")
    records = {"a": record([60] * 95 + [55] * 5, [first] * 90 + [OWN] * 10)}
    if cause != "deleted":
        records["b"] = record([70] * DAYS, [OWN])._replace(
            sources=[(80 * DAY_MS * (cause == "replaced"), OWN)]
        )
    assert np.isnan(served_history("a", records, KEY, 99 * DAY_MS).prior[0])


def labels_of(shop):
    answer = shop.http.get(f"{shop.path}/prices").json()
    (item,) = answer["prices"]
    assert (item["prior_price_days"], "fewer than 30 days" in answer["warnings"][0]) == (0, True)
    return item["price"], item["prior_price"], item["lowest_price"]


def one_item(price, **settings):
    return {"max_items": 1, "pricing": "posted", "items": [{"id": "a", "price": price}], **settings}


@pytest.mark.parametrize("pricing", ["posted", "per_decision"])
def test_a_shelf_that_begins_to_follow_keeps_its_own_past(shop, pricing):
    leader = Shop(shop.server, f"{shop.name}-leader").put(one_item(100))
    shop.put(one_item(60, pricing=pricing)).patch(prices_from=leader.name).raise_for_status()
    leader.patch("/items/a", price=90).raise_for_status()
    assert (labels_of(shop), labels_of(leader)) == ((90, 60, 60), (90, 100, 90))

    leader.patch("/items/a", price=40).raise_for_status()
    shop.patch(prices_from=None, pricing="posted").raise_for_status()
    shop.patch("/items/a", price=50).raise_for_status()
    assert labels_of(shop) == (50, 40, 40)
    shop.http.delete(leader.path)


def test_the_list_price_counts_although_the_shelf_opened_above_it(shop):
    shop.put(one_item(18.6, price_ending=0.99, price_range={"min": 0.85, "max": 1.15}))
    assert labels_of(shop) == (18.99, 18.6, 18.6)
    shop.patch("/items/a", price=17.6).raise_for_status()
    assert labels_of(shop) == (17.99, 18.6, 17.99)
