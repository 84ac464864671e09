import numpy as np
import pytest

from shelfwise.pricing.reasons import Cause
from shelfwise.pricing.shop.category_holdout import held_out_items
from tests.pricing.shop.trade import Trade, plain_demand, shop_shelf

CATEGORIES = np.arange(40) % 8


def nested(moves):
    own = np.exp(-4 * moves)
    return 50 * own * (np.bincount(CATEGORIES, own) / 5)[CATEGORIES] ** -0.7


def true_gain(demand, all_moves):
    """Return what these days' moves added to the profit, for each item's 500 at list price."""
    return np.mean([demand(moves) * (10 + 20 * moves) for moves in all_moves]) / 500 - 1


def test_it_is_too_early_to_tell_until_the_steps_have_measured_something():
    trade = Trade(shop_shelf()).run(2, plain_demand(2, rate=2))
    assert trade.moves.any()
    assert trade.reasons.shop.gain == (None, None, None, 2)


@pytest.mark.parametrize("demand", [plain_demand(1, 50), plain_demand(2, 50), plain_demand(3.5, 50), nested])
def test_the_intervals_of_the_past_gain_and_of_the_next_lists_hold_the_truth(demand):
    trade = Trade(shop_shelf()).run(65, demand)
    _, low, high, periods = trade.reasons.shop.gain
    assert periods == 30
    assert low < true_gain(demand, trade.all_moves[-31:-1]) < high
    expected, low, high = trade.reasons.total_gain / (40 * 500)
    assert low < true_gain(demand, [trade.moves]) < high
    assert trade.reasons.gains[0].sum() / (40 * 500) == pytest.approx(expected, rel=0.15, abs=0.005)


def test_a_season_is_no_gain():
    """List prices are the best ones, and demand trebles once the tests are over."""
    trade = Trade(shop_shelf()).run(30, plain_demand(2, 20)).run(30, plain_demand(2, 60))
    estimate, low, high, _ = trade.reasons.shop.gain
    assert abs(estimate) < 0.01
    assert high - low < 0.05


def test_held_out_categories_keep_list_price_and_the_result_outlasts_the_holdout():
    shelf = shop_shelf(category_holdout=0.5)
    trade = Trade(shelf).run(56, demand := plain_demand(0.5, rate=50))
    held_out = np.array([each.price_list.round.is_held_out for each in trade.drafts if each.price_list.round])
    assert 0 < held_out.mean() < 1
    for day in (27, 55):  # by the end of a block, they have had time to get there
        is_held_out = held_out_items(shelf, day)
        assert not trade.all_moves[day - 1, is_held_out].any()
        assert set(trade.drafts[day - 1].reasons.causes[is_held_out]) == {Cause.HOLDOUT}
    result = trade.reasons.shop.holdout_gain
    truth = true_gain(demand, trade.all_moves[-1 - result.periods : -1]) / (1 - held_out.mean())
    assert 0 < result.low < truth < 1.1 * result.high

    trade.shelf = shop_shelf()
    assert trade.run(8, demand).reasons.shop.holdout_gain == result
    assert trade.moves.all()
