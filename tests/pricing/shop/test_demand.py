from dataclasses import replace

import numpy as np
import pytest

from shelfwise.catalog.local_time import DAY_MS
from shelfwise.pricing.reasons import Cause
from shelfwise.pricing.shop.demand import DemandModel, within_limit
from shelfwise.pricing.shop.periods import KEPT_PERIODS
from shelfwise.pricing.shop.tuning import Tuning
from shelfwise.store.codecs.sales_history import pack_index, unpack_index
from tests.pricing.shop.trade import Trade, lines, plain_demand, shop_shelf


def test_old_periods_are_dropped_and_their_evidence_is_kept():
    trade = Trade(shop_shelf()).run(KEPT_PERIODS, demand := plain_demand(1.2, 20))
    before = DemandModel(trade.shelf, trade.history, Tuning()).fit()
    history = trade.run(1, demand).history
    after = DemandModel(trade.shelf, history, Tuning()).fit()
    assert len(history.periods) < KEPT_PERIODS - 20
    assert after.information == pytest.approx(before.information, rel=0.2)
    assert after.sensitivities.own == pytest.approx(before.sensitivities.own, rel=0.15)
    assert within_limit(trade.shelf, history, Tuning()) is history
    stored = unpack_index(pack_index(history))[0].old_evidence
    assert np.array_equal(
        stored.evidence.products.information, history.old_evidence.evidence.products.information
    )

    trade.day += 5_000  # as after a long stop of the learner
    assert len(trade.run(1, demand).history.periods) <= KEPT_PERIODS


def test_tests_stop_and_start_again_when_the_evidence_has_aged():
    trade = Trade(shop_shelf(), tuning=Tuning(half_life=30)).run(130, plain_demand(2, 3))
    is_testing = np.array([Cause.TEST in each.reasons.causes for each in trade.drafts])
    assert is_testing[0]
    assert np.diff(is_testing.astype(int)).tolist().count(1) >= 1
    assert is_testing.mean() < 0.6
    assert {each.reasons.shop.state for each in trade.drafts[10:]} == {"pricing"}


@pytest.mark.parametrize("novelty", [-0.4, 0.5])
def test_a_large_shop_learns_that_a_short_test_misleads(novelty):
    habits = np.zeros(40)

    def demand(moves):
        new = moves - habits
        habits[:] += new / 14
        return 300 * np.exp(-2 * (moves + novelty * new))

    trade = Trade(shop_shelf()).run(60, demand)
    fit = DemandModel(trade.shelf, trade.history, Tuning()).fit().sensitivities
    assert fit.novelty == pytest.approx(novelty, abs=0.2)
    assert trade.sensitivity == pytest.approx(2, abs=0.25)


def test_orders_that_come_a_day_late_teach_as_much():
    live, filed = Trade(shop_shelf()), Trade(shop_shelf())
    demand = plain_demand(5, 10)
    live.run(45, demand)
    unsent = []
    for _ in range(45):
        late, unsent = unsent, [filed.orders(demand(filed.moves))]
        filed.close_day(*late)
    assert "orders_stopped" not in {each.reasons.shop.state for each in filed.drafts}
    ours, theirs = (
        DemandModel(each.shelf, each.history, Tuning()).fit().information for each in (filed, live)
    )
    assert ours > 0.7 * theirs
    assert np.median(filed.moves) == pytest.approx(np.median(live.moves), abs=0.03)


def test_a_shop_that_has_never_charged_its_prices_has_no_evidence():
    trade = Trade(shop_shelf()).run(1, plain_demand(2))
    ignored = replace(trade.history.periods[0], moved_lines=50, lines_at_list_price=50)
    periods = (
        replace(ignored, start_ms=day * DAY_MS, end_ms=(day + 1) * DAY_MS) for day in range(KEPT_PERIODS)
    )
    trade.history = replace(trade.history, periods=tuple(periods), until_ms=KEPT_PERIODS * DAY_MS - 1)
    trade.day = KEPT_PERIODS - 1
    assert trade.run(1, plain_demand(2)).reasons.shop.periods == 0
    assert trade.run(1, plain_demand(2)).reasons.shop.gain.estimate is None


def test_orders_that_come_early_in_the_first_period_are_not_scaled_up_to_its_length():
    trade = Trade(shop_shelf())
    trade.close_day(lines(trade.shelf, np.arange(200) % 40, 0.1))
    at_noon = replace(trade.history, until_ms=DAY_MS // 2)
    assert DemandModel(trade.shelf, at_noon, Tuning()).fit().order_rates.sum() == pytest.approx(200)
