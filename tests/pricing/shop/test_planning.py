import numpy as np
import pytest

from shelfwise.api.admin.reports.reasons import status_document
from shelfwise.catalog.local_time import DAY_MS
from shelfwise.pricing.listing_demand import ListingDemand
from shelfwise.pricing.reasons import Cause, Rule
from shelfwise.pricing.shop.demand import DemandModel
from shelfwise.pricing.shop.outlook import Outlook
from shelfwise.pricing.shop.periods import OrderLines
from shelfwise.pricing.shop.tuning import Tuning
from tests.pricing.shop.trade import AT_ONCE, Trade, plain_demand, shop_shelf

GENEROUS = {"price_test_budget": 0.02}


@pytest.mark.parametrize("objective", ["profit", "revenue"])
def test_without_orders_every_price_is_the_list_price(objective):
    shelf = shop_shelf(margin=0.9, fields=lambda row: {"recent_sales": 100}, objective=objective)
    trade = Trade(shelf).run(10, plain_demand(0, rate=0))
    assert not trade.all_moves.any()
    assert (trade.reasons.shop.state, set(trade.reasons.causes)) == ("no_orders", {Cause.NO_EVIDENCE})


@pytest.mark.parametrize(("sensitivity", "best"), [(1.0, 0.15), (2.0, 0.0), (3.0, -0.15), (5.0, -0.15)])
def test_prices_reach_the_best_ones_and_leave_list_price_only_as_a_test_or_on_evidence(sensitivity, best):
    """With a margin of a half, the best move is 1 ÷ sensitivity − 0.5, within the range."""
    trade = Trade(shop_shelf(**GENEROUS), tuning=AT_ONCE).run(60, plain_demand(sensitivity, rate=50))
    moves = trade.all_moves
    assert np.median(moves[-5:]) == pytest.approx(best, abs=0.05)
    assert np.abs(moves).max() <= 0.15 + 1e-9
    assert np.abs((1 + moves[1:]) / (1 + moves[:-1]) - 1).max() <= 0.1 + 1e-9
    first = trade.drafts[0].reasons
    assert (first.shop.state, set(first.causes[moves[0] != 0])) == ("measuring", {Cause.TEST})
    for draft, each in zip(trade.drafts, moves, strict=True):
        reasons = draft.reasons
        is_explained = np.isin(reasons.causes, (Cause.TEST, Cause.ESTIMATE))
        assert (
            is_explained
            | (each == 0)
            | np.isin(reasons.rules, (Rule.MAX_PRICE_CHANGE, Rule.PRICE_HOLD_PERIODS))
        ).all()
        assert reasons.shop.state == "pricing" or Cause.ESTIMATE not in reasons.causes
    _, low, high = trade.reasons.sensitivities
    assert np.mean((low < sensitivity) & (sensitivity < high)) > 0.9


def test_the_expected_gain_and_the_rule_that_binds_are_the_true_ones():
    trade = Trade(shop_shelf(**GENEROUS), tuning=AT_ONCE).run(60, demand := plain_demand(1.0, rate=50))
    gains = demand(trade.moves) * (trade.prices - 10) - 50 * 10
    estimate, low, high = trade.reasons.total_gain
    assert 0 < low < gains.sum() < high < 1.7 * estimate
    assert trade.reasons.gains[0].sum() == pytest.approx(estimate, rel=0.15)
    assert set(trade.reasons.rules[trade.prices == 23]) == {Rule.MAX_PRICE}


def test_sales_that_only_move_within_a_category_do_not_lower_its_prices():
    """Alone, each item looks as sensitive as those whose price falls to the floor above."""
    categories = np.arange(40) % 8

    def nested(moves):
        own = np.exp(-5 * moves)
        return 50 * own * (np.bincount(categories, own) / 5)[categories] ** -0.7

    trade = Trade(shop_shelf(**GENEROUS)).run(60, nested)
    assert trade.reasons.shop.diversion == pytest.approx(0.7, abs=0.1)
    assert np.median(trade.all_moves[-5:]) > 0.05


def between_categories(moves):
    """Each category looks very sensitive, but the whole shop's sensitivity is only 1.5."""
    own = np.exp(-5 * moves)
    return 50 * own * own.mean() ** -0.7


def test_sales_that_only_move_between_categories_do_not_lower_the_shops_prices():
    trade = Trade(shop_shelf(**GENEROUS)).run(60, between_categories)
    assert trade.reasons.shop.shop_diversion == pytest.approx(0.7, abs=0.1)
    assert np.median(trade.all_moves[-5:]) >= 0  # they would be at the floor, if all those sales were new


def test_a_shop_without_categories_learns_that_its_items_are_substitutes():
    trade = Trade(shop_shelf(category_feature="none", **GENEROUS)).run(60, between_categories)
    assert trade.reasons.shop.diversion == pytest.approx(0.7, abs=0.1)
    assert trade.reasons.shop.shop_diversion < 0.05
    assert np.median(trade.all_moves[-5:]) >= 0


def test_a_season_is_not_taken_for_substitution_between_categories():
    """Prices fall as evidence comes, while demand falls by 3% a day and is twice as high at weekends."""

    def played(seed):
        trade = Trade(shop_shelf(seed=seed, **GENEROUS), seed)
        return trade.run(
            60, lambda moves: plain_demand(5, 50)(moves) * 0.97**trade.day * (1 + (trade.day % 7 > 4))
        )

    trades = [*map(played, (1, 2, 3))]
    assert np.mean([each.reasons.shop.shop_diversion for each in trades]) < 0.15
    assert np.median([each.moves for each in trades]) < -0.05


def test_selling_out_at_a_low_price_does_not_hide_the_sensitivity():
    """Each item has 45 units a day, which only a price above list price makes last."""
    trade = Trade(shop_shelf(margin=0.33, **GENEROUS))
    for _ in range(20):
        orders = trade.orders(plain_demand(3, rate=50)(trade.moves))
        sold_out = [
            (row, times[44] / DAY_MS)
            for row, key in enumerate(trade.shelf.keys)
            if len(times := np.sort(orders.times[orders.keys == key])) >= 45
        ]
        ends = {trade.shelf.keys[row]: round(day * DAY_MS) for row, day in sold_out}
        in_stock = orders.times <= [ends.get(key, np.inf) for key in orders.keys]
        trade.close_day(OrderLines(*(column[in_stock] for column in orders)), withdrawn=sold_out)
    assert len(sold_out) > 15
    assert np.median(trade.reasons.sensitivities[0]) == pytest.approx(3, abs=0.5)


def test_an_outage_of_the_order_feed_stops_tests_and_changes_no_estimate():
    trade = Trade(shop_shelf(**GENEROUS)).run(3, plain_demand(2))
    before = trade.reasons
    assert Cause.TEST in before.causes
    trade.run(12, plain_demand(2, rate=0))
    assert (trade.reasons.shop.state, Cause.TEST in trade.reasons.causes) == ("orders_stopped", False)
    assert trade.reasons.sensitivities == pytest.approx(before.sensitivities, rel=0.01)
    assert trade.reasons.shop.order_rate == pytest.approx(before.shop.order_rate, rel=0.01)
    assert any(Cause.TEST in each.reasons.causes for each in trade.run(7, plain_demand(2)).drafts[-7:])


def test_a_rush_or_a_wholesale_order_does_not_move_the_estimate_far():
    calm, rushed = (Trade(shop_shelf(**GENEROUS)).run(8, plain_demand(2)) for _ in range(2))
    dearest = np.arange(40) == calm.moves.argmax()
    calm.close_day(calm.orders(plain_demand(2)(calm.moves)))
    usual = rushed.orders(plain_demand(2)(rushed.moves))
    rushed.close_day(
        usual._replace(units=usual.units + 5_000 * (np.arange(len(usual.units)) == 0)),
        rushed.orders(300 * dearest),
    )
    assert np.median(rushed.reasons.sensitivities[0]) == pytest.approx(
        np.median(calm.reasons.sensitivities[0]), rel=0.15
    )
    assert rushed.reasons.shop.test_budget_left < 1.3 * calm.reasons.shop.test_budget_left


def test_a_shop_that_does_not_charge_the_posted_prices_is_not_taken_to_be_insensitive():
    trade = Trade(shop_shelf(**GENEROUS))
    for _ in range(12):
        trade.close_day(trade.orders(np.full(40, 20), paid=np.full(40, 20.0)))
    assert (trade.reasons.shop.state, trade.reasons.shop.uncharged_periods) == ("measuring", 7)


@pytest.mark.parametrize("budget", [0.001, 0.004])
def test_tests_cost_no_more_than_the_budget(budget):
    """List prices are the best ones here, so all that the tests earn less is their cost."""
    trade = Trade(shop_shelf(price_test_budget=budget)).run(59, demand := plain_demand(2))
    moves = trade.all_moves
    is_test = np.array([each.reasons.causes == Cause.TEST for each in trade.drafts])
    allowed = budget * 60 * 40 * 10 * 10
    assert (
        0.2 * allowed
        < sum(each.price_list.round.test_cost for each in trade.drafts if each.price_list.round)
        < 1.1 * allowed
    )
    assert ((100 - demand(moves) * (10 + 20 * moves)) * is_test).sum() < 1.5 * allowed


@pytest.mark.parametrize(
    ("rate", "settings", "state"),
    [
        (0.3, {}, "too_small"),
        (10, {"price_test_budget": 0}, "tests_off"),
        (10, {"mode": "pessimistic"}, "tests_off"),
    ],
)
def test_a_shop_that_cannot_be_learned_from_keeps_its_list_prices(rate, settings, state):
    trade = Trade(shop_shelf(margin=0.9, **settings)).run(20, plain_demand(3, rate))
    assert (trade.reasons.shop.state, trade.all_moves.any()) == (state, False)


def test_variants_move_together_and_items_without_a_basis_stay():
    def fields(row):
        sizes = {
            "group": "shirt",
            "price": 20 + 10 * row,
            "min_price": (20 + 10 * row) * (0.95 if row else 0.8),
        }
        return sizes if row < 3 else {3: {"cost": None}, 4: {"available": False}}.get(row, {})

    sells = ~np.isin(np.arange(40), (2, 4, 5))
    trade = Trade(shop_shelf(fields=fields, **GENEROUS)).run(30, plain_demand(6, 30 * sells))
    moves = trade.all_moves
    assert np.ptp(moves[:, :3], axis=1).max() < 0.001
    assert trade.prices[:3].tolist() == [19, 28.5, 38]
    assert trade.reasons.rules[:2].tolist() == [Rule.PRICE_BY_GROUP, Rule.MIN_PRICE]
    assert not moves[:, 3:6].any()
    assert trade.reasons.causes[3:6].tolist() == [Cause.NO_COST, Cause.UNAVAILABLE, Cause.NO_SALES]


@pytest.mark.parametrize(("sensitivity", "move"), [(2.3, 0.0), (5.0, -0.15)])
def test_an_assumed_margin_moves_a_price_only_if_the_evidence_allows_for_its_error(sensitivity, move):
    shelf = shop_shelf(fields=lambda row: {"cost": None}, assumed_margin=0.5, **GENEROUS)
    trade = Trade(shelf, tuning=AT_ONCE).run(60, plain_demand(sensitivity, rate=50))
    assert np.median(trade.all_moves[-5:]) == pytest.approx(move)


@pytest.mark.parametrize(
    "settings", [{}, {"price_hold_periods": 3}, {"holdout": 0.3}, {"category_holdout": 0.5}]
)
def test_no_list_changes_a_price_sooner_than_the_hold_allows(settings):
    trade = Trade(shop_shelf(**settings)).run(45, plain_demand(1, 20))
    changes = np.diff(trade.all_moves, axis=0, prepend=0) != 0
    gaps = np.concatenate([np.diff(np.flatnonzero(each)) for each in changes.T])
    assert gaps.min() == settings.get("price_hold_periods", 7)


def test_a_shop_that_is_well_priced_is_left_alone_and_told_so():
    trade = Trade(shop_shelf()).run(70, plain_demand(2, 10))
    changes = np.diff(trade.all_moves[-29:], axis=0) != 0
    assert changes.sum(axis=0).mean() < 0.7
    assert "little to gain" in status_document(trade.shelf, trade.reasons.shop)["summary"]


def test_a_listing_that_is_sure_of_an_absurd_sensitivity_does_not_change_the_shops():
    trade = Trade(shop_shelf()).run(10, plain_demand(2))
    demand = DemandModel(trade.shelf, trade.history, Tuning()).fit()
    sure = ListingDemand(10**6, np.ones(40), 0.0, np.full(40, 1e3), np.full(40, 12.0))
    alone, beside = (
        Outlook(trade.shelf, demand, each, trade.moves, Tuning())
        for each in (ListingDemand.none(trade.shelf), sure)
    )
    assert np.array_equal(beside.market.sensitivities[0], alone.market.sensitivities[0])
    assert beside.market.sensitivities[1] == pytest.approx(12, rel=0.05)


@pytest.mark.parametrize("seed", range(24))
def test_any_shop_gets_finite_figures_and_prices_within_its_rules(seed):
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    def fields(row):
        return {
            "price": pick(0.05, 20, 20, 9_000),
            "cost": pick(0, 0.04, 10, 30),
            "available": pick(True, True, False),
            "recent_sales": pick(None, 0, 10**6),
            "group": pick(None, "a", "b"),
        }

    shelf = shop_shelf(
        pick(1, 2, 12),
        fields=fields,
        objective=pick("profit", "revenue"),
        price_range=pick({"min": 0.85, "max": 1.15}, {"min": 0, "max": 10}),
        max_price_change=pick(0.1, None),
        price_hold_periods=pick(1, 7),
        price_test_budget=0.05,
    )
    trade = Trade(shelf, seed)
    sensitivity, is_charged = pick(0, 2, 20), pick(True, True, False)
    for _ in range(16):
        rates = pick(0, 1, 50, 50) * np.exp(-sensitivity * trade.moves).clip(max=20)
        trade.close_day(
            trade.orders(rates, None if is_charged else trade.prices / (1 + trade.moves).clip(1e-9))
        )
        reasons = trade.reasons
        figures = (
            reasons.sensitivities,
            reasons.gains,
            reasons.total_gain,
            [each or 0 for each in reasons.shop.gain],
        )
        assert all(np.isfinite(each).all() for each in figures)
        drawn = trade.posted.later.prices[0]
        assert ((shelf.low <= drawn) & (drawn <= shelf.high)).all()


def test_a_product_that_earns_much_of_the_profit_moves_less_on_other_products_evidence():
    """The first item sells seldom, so its own sensitivity stays unknown. Every best move is +15%."""

    def last_move(price):
        shelf = shop_shelf(fields=lambda row: {} if row else {"price": price, "cost": price / 2})
        trade = Trade(shelf, tuning=AT_ONCE).run(40, plain_demand(1.2, np.r_[0.5, np.full(39, 30)]))
        return trade.moves[0]

    assert last_move(20) == pytest.approx(0.15)
    assert 0 < last_move(20_000) < 0.08
