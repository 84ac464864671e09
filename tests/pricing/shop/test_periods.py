from dataclasses import replace

import numpy as np
import pytest

from shelfwise.catalog.local_time import DAY_MS
from shelfwise.pricing.rounds import Round
from shelfwise.pricing.shop.periods import SalesHistory, ShopState, updated
from tests.pricing.shop.trade import lines, sales_changes, shop_shelf

SHELF = shop_shelf(3)


def at(day, history, *batches, shelf=SHELF, prices=(20, 20, 20), drawn=None, **happened):
    present = ShopState(shelf, round(day * DAY_MS), np.array(prices, float), drawn)
    return updated(history, present, sales_changes(shelf, *batches, **happened))


def observed(history):
    """Return the share of each period for which each item was observed."""
    return [
        ((each.observed_until - each.observed_from) / DAY_MS).tolist()
        for each in history.periods
        if not each.is_earlier
    ]


def test_an_item_counts_until_it_sells_out_and_again_from_a_period_that_it_starts_in_stock():
    sold_out = replace(SHELF, available=np.array([False, True, True]))
    history = at(
        0.9, SalesHistory(0), lines(SHELF, [0, 0, 1], [0.1, 0.25, 0.8]), shelf=sold_out, withdrawn=[(0, 0.25)]
    )
    history = at(1.9, history, lines(SHELF, [0], 1.5))
    history = at(2.9, history, lines(SHELF, [0, 0], [0.5, 2.5]))
    assert observed(history) == [[0.25, 1, 1], [0, 1, 1], [1, 1, 1]]
    assert [each.orders.tolist() for each in history.periods] == [[2, 1, 0], [0, 0, 0], [1, 0, 0]]


def test_a_price_counts_only_for_the_time_in_which_it_is_known():
    history = at(0.5, SalesHistory(0))
    history = at(3.5, history, prices=(22, 18, 21), repriced=[(0, 0.75), (1, 2), (2, 2.5)])
    assert observed(history) == [[0.75, 1, 1], [1, 0, 0], [1, 1, 0], [1, 1, 1]]
    assert history.periods[-1].moves == pytest.approx([0.1, -0.1, 0.05])


def test_late_cancelled_and_credited_orders_and_those_from_before():
    history = at(1.5, SalesHistory(0), lines(SHELF, [0, 1], 0.5, units=3, paid=60.0))
    untouched = history.periods[1]
    cancelled = lines(SHELF, [0], 0.5, sign=-1, units=3, paid=60.0)
    history = at(
        1.6, history, cancelled, lines(SHELF, [2, 2], [0.7, -1.5]), lines(SHELF, [2], 0.2, is_credited=True)
    )
    before, _, first, second = history.periods
    counts = first.orders, first.units, first.credited_units
    assert [each.tolist() for each in counts] == [[0, 1, 1], [0, 3, 1], [0, 0, 1]]
    assert (before.start_ms, before.orders.tolist(), before.is_earlier) == (-2 * DAY_MS, [0, 0, 1], True)
    assert second is untouched


def test_orders_from_long_before_add_only_four_weeks_of_periods():
    assert len(at(0.5, SalesHistory(0), lines(SHELF, [0], -5_000)).periods) == 29


def test_a_step_counts_only_where_the_drawn_price_applies():
    moves = np.array([0.1, -0.1, 0.1])
    drawn = Round(SHELF.keys, moves, moves, moves != 0, moves == 0, 1.0)
    # The second item was held back, and the shop never wrote the third's price.
    history = at(0.5, SalesHistory(0), prices=(22, 20, 22), drawn=drawn, charged=[(2, -1, 20)])
    assert history.periods[0].steps == pytest.approx([0.1, 0, 0])


def test_sales_counts_that_come_after_the_first_test_are_not_taken_for_the_earlier_ones():
    def counted(sales):
        return shop_shelf(3, fields=lambda row: {"recent_sales": sales})

    moves = np.full(3, 0.1)
    drawn = Round(SHELF.keys, moves, moves, moves != 0, moves == 0, 1.0)
    history = at(0.5, SalesHistory(0), shelf=counted(30))
    history = at(1.5, history, shelf=counted(1), prices=(22, 22, 22), drawn=drawn)
    assert at(2.5, history, shelf=counted(99)).opening_sales.tolist() == [30, 30, 30]


def test_a_long_period_ends_when_periods_are_made_shorter():
    history = at(0.5, SalesHistory(0), shelf=shop_shelf(3, price_period_seconds=100 * 86_400))
    assert observed(at(2.5, history)) == [[1, 1, 1]] * 3


def test_a_connected_shop_is_observed_at_the_prices_that_it_charged_and_from_when_it_did():
    posted = {"prices": (22, 18, 21)}
    history = at(0.5, SalesHistory(0), charged=[(row, -9, 20) for row in range(3)])
    # The first item's price is written late, the second's never, and the third's twice.
    reports = [(2, 1, 21), (0, 1.25, 22), (1, 1.5, 20), (0, 1.5, 22), (2, 2.5, 19)]
    history = at(2.75, history, lines(SHELF, [0, 0, 1], [1.125, 1.5, 1.125]), charged=reports, **posted)
    assert observed(history) == [[1, 1, 1], [0.75, 1, 1], [1, 1, 0.5]]
    moves = np.array([each.moves for each in history.periods])
    assert moves == pytest.approx(np.array([[0, 0, 0], [0.1, 0, 0.05], [0.1, 0, -0.05]]), abs=1e-6)
    assert history.periods[1].orders.tolist() == [1, 1, 0]

    # After a disconnect, the posted prices count again.
    history = at(3.5, history, charged=[(row, 2.875, None) for row in range(3)], **posted)
    assert observed(history)[2:] == [[0.875, 0.875, 0.375], [1, 1, 1]]
    assert history.periods[-1].moves == pytest.approx([0.1, -0.1, 0.05])
    assert not len(history.charged_keys)
