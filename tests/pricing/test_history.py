"""The history is compared with a record of every price that would have been quoted."""

from dataclasses import replace

import numpy as np
import pytest

from shelfwise.catalog.outcomes import LIST_PRICE
from shelfwise.pricing.history import DAY_MS, PriceChanges, Repricing, changes_by, history_of, lowest_under
from shelfwise.pricing.lists import PostedLists, PricingInputs
from shelfwise.pricing.lookup import PriceLookup
from tests.pricing.shelves import list_of, posted

HOUR = DAY_MS // 24


def random_shelf(rng):
    items = [
        {
            "id": name,
            "price": rng.choice([20, 20, 20, 24]),
            "cost": 9,
            "min_price": 10,
            "max_price": rng.choice([24, 40]),
        }
        for name in "abc"
        if name == "a" or rng.random() < 0.85
    ]
    items = [
        {name: value if name == "id" else float(value) for name, value in item.items()} for item in items
    ]
    return posted(*items, paused=bool(rng.random() < 0.15))


def random_timeline(days, rng):
    """Lists are posted five hours early, so that many edits come between a list's posting and its start."""
    shelf = posted()
    posted_lists = PostedLists()
    diary = []
    joined_at = {}  # from an hour and an id to the list price at which the item joined the shelf
    notes = [Repricing(None, PricingInputs.of(shelf)).changes(posted_lists, 0)]
    for now in range(0, days * DAY_MS, HOUR):
        if now % DAY_MS == 19 * HOUR and rng.random() < 0.8:
            new = list_of(shelf, rng.choice([15, 18, 21, 21, 21, 27]), starts_ms=now + 5 * HOUR)
            notes.append(
                changes_by(
                    new := replace(new, prices=new.prices + now / DAY_MS // 20),
                    posted_lists.later,
                    PricingInputs.of(shelf),
                )
            )
            posted_lists = PostedLists(posted_lists.later, new)
        if rng.random() < 0.06:
            before = PricingInputs.of(shelf)
            had = shelf.ids
            shelf = random_shelf(rng)
            listed = zip(shelf.ids, shelf.table[LIST_PRICE], strict=True)
            joined_at |= {(now // HOUR, name): price for name, price in listed if name not in had}
            note = Repricing(before, PricingInputs.of(shelf)).changes(posted_lists, now)
            notes.append(note.stored_at(now))
        diary.append(
            dict(
                zip(shelf.ids, PriceLookup(shelf, posted_lists).quote(now, None).prices.tolist(), strict=True)
            )
        )
    return (
        shelf,
        lowest_under(posted_lists.at(now), PricingInputs.of(shelf)),
        PriceChanges.joined(notes),
        diary,
        joined_at,
    )


@pytest.mark.parametrize("seed", range(6))
def test_the_lowest_and_the_prior_price_are_those_that_were_quoted(seed):
    shelf, prices, changes, diary, joined_at = random_timeline(70, np.random.default_rng(seed))
    now = len(diary) - 1
    record = history_of(changes, shelf.keys, prices, now * HOUR)
    for row, name in enumerate(shelf.ids):
        quoted = np.array([hour.get(name, np.nan) for hour in diary])
        since = np.flatnonzero(quoted != quoted[-1])[-1] + 1
        assert record.since[row] == since * HOUR
        # Just before an item joins at another price, its list price counts as the shop's.
        earlier = quoted.copy()
        for (hour, joined), price in joined_at.items():
            if joined == name and price != quoted[hour]:
                earlier[hour - 1] = price
        assert record.lowest[row] == np.nanmin(earlier[now - 720 :])
        assert record.prior[row] == np.nanmin(earlier[since - 720 : since])
        its = record.changes.taken(
            (record.changes.keys == shelf.keys[row]) & (record.changes.times % HOUR == 0)
        )
        np.testing.assert_array_equal(its.new, quoted[its.times // HOUR])
        np.testing.assert_array_equal(its.old, earlier[its.times // HOUR - 1])


def test_a_thinned_day_keeps_each_items_first_last_and_lowest_and_what_is_still_to_come():
    new = np.array([9.0, 8, 5, 7, 6, 4, 3])
    one = PriceChanges(np.arange(7), np.zeros(7, np.int64), np.append(10, new[:-1]), new)
    thinned = PriceChanges.joined([one, one._replace(keys=one.keys + 1, new=-new)]).thinned(now_ms=4)
    kept = [thinned.times[thinned.keys == key].tolist() for key in (0, 1)]
    assert kept == [[0, 2, 4, 5, 6], [0, 4, 5, 6]]


def test_a_price_that_has_never_changed_is_its_own_lowest():
    record = history_of(PriceChanges.joined([]), np.array([7]), np.array([20.0]), 100 * DAY_MS)
    np.testing.assert_array_equal(record[:3], [[np.nan], [20], [np.nan]])


def test_a_shelf_that_priced_each_decision_may_have_been_at_its_floor():
    before, after = PricingInputs.of(posted(pricing="per_decision")), PricingInputs.of(posted())
    used, unused = (
        Repricing.between(before, after, each).changes(PostedLists(), 0) for each in (True, False)
    )
    np.testing.assert_array_equal([used.old, used.new, unused.old], [[12], [20], [np.nan]])
