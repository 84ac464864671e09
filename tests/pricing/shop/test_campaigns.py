from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from shelfwise.pricing.reasons import Cause
from shelfwise.pricing.shop.tuning import Tuning
from tests.pricing.shop.trade import AT_ONCE, Trade, plain_demand, shop_shelf

FIRST_DAY = 20_000
START = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(FIRST_DAY)
COUNT = 200
DEMAND = plain_demand(2.8, rate=1)  # near the prior, so that evidence which is set aside changes little


def event(first_day, last_day, **fields):
    starts, ends = ((START + timedelta(day)).isoformat() for day in (first_day, last_day + 1))
    return {"events": {"campaign": {"starts": starts, "ends": ends, **fields}}}


def after_a_week(days=(), factor=1, added=0, paid=1, tuning=Tuning(), **settings):  # noqa: B008
    """On these days of the first tests, 25 of the items that are below list price have a campaign."""
    trade = Trade(
        shop_shelf(COUNT, fields=lambda row: {"recent_sales": 30}, **settings),
        tuning=tuning,
        first_day=FIRST_DAY,
    )
    for day in range(8):
        trade.rng = np.random.default_rng(day)
        chosen = np.isin(np.arange(COUNT), np.flatnonzero(trade.moves < 0)[:25]) & (day in days)
        prices = trade.prices * np.where(chosen, paid, 1)
        usual = DEMAND(trade.moves)
        trade.close_day(
            trade.orders(usual, prices), trade.orders(chosen * (usual * (factor - 1) + added), prices)
        )
    return trade


@pytest.fixture(scope="module")
def undisturbed():
    return after_a_week().sensitivity


def test_a_newsletter_that_nobody_declared_is_not_taken_for_a_price_effect(undisturbed):
    trusting = Tuning(spike_errors=np.inf, outlier_errors=np.inf)
    assert after_a_week([3], added=20).sensitivity == pytest.approx(undisturbed, abs=0.3)
    assert after_a_week([3], added=20, tuning=trusting).sensitivity > undisturbed + 1


def test_a_coupon_shows_in_what_was_paid(undisturbed):
    week = range(1, 8)
    seen, unseen = (after_a_week(week, factor=2, paid=paid).sensitivity - undisturbed for paid in (0.75, 1))
    assert abs(seen) < unseen / 2


def test_a_past_event_takes_its_sales_out_of_the_evidence():
    trade = after_a_week(range(1, 8), factor=2)
    assert trade.reasons.shop.state == "pricing"
    trade.shelf = shop_shelf(COUNT, **event(1, 7))
    assert trade.run(1, DEMAND).reasons.shop.state == "measuring"


def test_the_items_of_a_planned_event_are_not_tested():
    trade = Trade(shop_shelf(**event(5, 6, where={"category": "c0"})), first_day=FIRST_DAY).run(
        1, plain_demand(2, 2)
    )
    is_test = trade.reasons.causes == Cause.TEST
    assert (is_test[::8].any(), is_test.mean() > 0.5) == (False, True)


def test_the_usual_coupon_lowers_the_margin_that_prices_are_chosen_for():
    """At a sensitivity of 2 the best move is 0, and it is 0.125 if customers pay a fifth less."""
    trade = Trade(shop_shelf(), tuning=AT_ONCE)
    for _ in range(30):
        trade.close_day(trade.orders(plain_demand(2, 50)(trade.moves), 0.8 * trade.prices))
    assert np.median(trade.moves) == pytest.approx(0.125, abs=0.04)
