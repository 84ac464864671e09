"""How far a shop's orders have been learned from, and what its prices have earned."""

import numpy as np

from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import Floats
from shelfwise.pricing.reasons import ShopStatus, State
from shelfwise.pricing.shop.demand import ShopDemand
from shelfwise.pricing.shop.outlook import Outlook
from shelfwise.pricing.shop.periods import SalesHistory
from shelfwise.pricing.shop.price_gain import PastGains
from shelfwise.pricing.shop.tuning import Tuning

BUDGET_PERIODS = 60
# The first evidence is bought before anything is known of its worth, so it gets only a part of the budget.
_FIRST_SHARE = 0.2
_LEAST_FIRST_BUDGET = 0.002
_RECENT_PERIODS = 7
_SILENT_PERIODS = 4  # a closed weekend and a daily file of orders leave three empty
_STOPPED_SHARE = 0.1  # of the expected orders
_ORDERS_TO_JUDGE = 10


def shop_status(
    shelf: Shelf, history: SalesHistory, demand: ShopDemand, outlook: Outlook, best: Floats, tuning: Tuning
) -> ShopStatus:
    """Describe the shop. `best` are the moves that are expected to earn most."""
    settings = shelf.settings
    market = outlook.market
    periods = history.periods
    has_evidence = bool(outlook.is_measured.any())
    budget = settings.price_test_budget * settings.mode_spec.is_randomised
    spent = sum(each.test_cost for each in periods[1 - BUDGET_PERIODS :] if not each.was_not_charged)
    order_rate = float(demand.order_rates.sum() + market.units[1].sum())
    first_budget = max(min(budget, _LEAST_FIRST_BUDGET), _FIRST_SHARE * budget)
    # Near the best price, a unit of information on the log sensitivity costs half of one sale's margin.
    needed_rate = tuning.needed_information / 2 / (first_budget * BUDGET_PERIODS) if budget else 0.0
    states: dict[State, bool] = {
        "no_orders": not order_rate,
        "orders_stopped": _have_orders_stopped(shelf, history, demand),
        "pricing": has_evidence,
        "tests_off": not budget,
        "too_small": order_rate < needed_rate,
        "measuring": True,
    }
    gains = PastGains(shelf, demand.table, outlook, has_evidence)
    earnings = outlook.earnings
    possible = (
        outlook.expected_gain(best * outlook.is_measured) / earnings if has_evidence and earnings else None
    )
    return ShopStatus(
        next(state for state, applies in states.items() if applies),
        int(demand.table.is_recorded.sum()),
        int(demand.orders.sum()),
        order_rate,
        needed_rate,
        market.diversion if has_evidence else None,
        max(budget * BUDGET_PERIODS * earnings - spent, 0.0),
        sum(each.was_not_charged for each in periods[-_RECENT_PERIODS:]),
        market.shop_diversion,
        possible,
        gains.recent(),
        gains.in_holdout(),
    )


def _have_orders_stopped(shelf: Shelf, history: SalesHistory, demand: ShopDemand) -> bool:
    """Tell whether the last few periods have had almost none of their expected orders."""
    latest = [each for each in history.periods[-_SILENT_PERIODS:] if not each.is_earlier]
    if len(latest) < _SILENT_PERIODS:
        return False
    length = (history.until_ms - latest[0].start_ms) / 1000 / shelf.settings.price_period_seconds
    expected = demand.order_rates @ shelf.available * length
    orders = np.sum([each.orders.sum() for each in latest])
    return bool(expected >= _ORDERS_TO_JUDGE and orders < _STOPPED_SHARE * expected)
