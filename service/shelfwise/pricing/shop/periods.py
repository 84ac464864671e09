"""A shop's sales in each price period, beside the prices that it asked.

An item is observed from the start of a period until it sells out, is withdrawn or gets another price. Only
the orders of that span count, and the span's length is known. So a period that ended early for an item
teaches as much as it lasted, and a low price that sold the stock out does not look like a weak one.

A connected shop reports what it really charges. Its items are observed at that price, from when it applied.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shelfwise.catalog.outcomes import COST, LIST_PRICE
from shelfwise.catalog.settings import Settings
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import ABSENT, Flags, Floats, Indices, find, sums_by, take_or
from shelfwise.holdout.categories import (
    CLUSTERS,
    CategoryPeriod,
    PriceUplift,
    clusters_of,
    held_out_clusters,
    held_out_share,
    price_uplift,
)
from shelfwise.pricing.lists import PricingInputs, prices_under
from shelfwise.pricing.reasons import ShopStatus
from shelfwise.pricing.schedule import Schedule
from shelfwise.pricing.shop.charges import ChargedPrices, ChargeRecord

LEARNED_PERIODS = 90  # these keep each item's figures
KEPT_PERIODS = 364  # older ones keep only the totals that the category holdout needs
_VISIBLE_MOVE = 0.02  # as a share of list price
_SAME_PRICE = 0.005
_LINES_TO_JUDGE = 10

Compact = NDArray[np.float32]


class OrderLines(NamedTuple):
    """These are changes to order lines. When an order changes, its old lines come again with the sign −1."""

    times: Indices  # when the order was placed
    keys: Indices
    signs: Indices
    is_credited: Flags  # a decision led to it, so the listing's model learns from it
    units: Indices
    paid: Floats  # for all of the units, without tax
    returned: Indices
    refunded: Floats
    costs: Floats  # of one unit, or NaN


class Events(NamedTuple):
    """Something happened to each of these items at the time beside it."""

    keys: Indices
    times: Indices


class SalesChanges(NamedTuple):
    """This is what has happened since a history was last brought up to date."""

    lines: OrderLines
    withdrawals: Events  # an item sold out or was made unavailable
    price_changes: Events
    charged: ChargedPrices = ChargedPrices()


class _Gaps(NamedTuple):
    """Within each of these spans, an item was not on sale or its price is not known."""

    keys: Indices
    starts: Indices
    ends: Indices


class ShopState(NamedTuple):
    """This is the shop at the moment at which its history is brought up to date."""

    shelf: Shelf
    now_ms: int
    prices: Floats
    test_cost: float  # of the list in force


@dataclass(frozen=True, eq=False)
class Period:
    """This is one price period. The arrays from `keys` to `units` have an entry for each item."""

    start_ms: int
    end_ms: int
    # These four have an entry for each cluster of categories, and count all orders. Money is net of refunds.
    lines: Floats = field(default_factory=lambda: np.zeros(CLUSTERS))
    revenue: Floats = field(default_factory=lambda: np.zeros(CLUSTERS))
    profit: Floats = field(default_factory=lambda: np.zeros(CLUSTERS))
    is_held_out: Flags = field(default_factory=lambda: np.ones(CLUSTERS, np.bool_))
    is_comparable: bool = True  # any prices that left list price did so in randomly chosen categories
    test_cost: float = 0.0
    keys: Indices = field(default_factory=lambda: np.empty(0, np.int64))
    list_prices: Compact = field(default_factory=lambda: np.empty(0, np.float32))
    moves: Compact = field(default_factory=lambda: np.empty(0, np.float32))  # price ÷ list price − 1
    observed_from: Indices = field(default_factory=lambda: np.empty(0, np.int64))
    observed_until: Indices = field(default_factory=lambda: np.empty(0, np.int64))
    orders: Indices = field(default_factory=lambda: np.empty(0, np.int64))  # that no decision led to
    units: Indices = field(default_factory=lambda: np.empty(0, np.int64))  # in those orders
    # These count the lines of items whose price had moved, and those of them that were paid at list price.
    moved_lines: int = 0
    lines_at_list_price: int = 0

    @property
    def was_not_charged(self) -> bool:
        """Tell whether the shop went on charging its list prices."""
        return self.moved_lines >= _LINES_TO_JUDGE and 4 * self.lines_at_list_price > 3 * self.moved_lines

    def without_items(self) -> "Period":
        totals = self.lines, self.revenue, self.profit, self.is_held_out, self.is_comparable
        return Period(self.start_ms, self.end_ms, *totals)


@dataclass(frozen=True, eq=False)
class SalesHistory:
    """This is all that has been recorded of a shop's periods."""

    until_ms: int  # when it was last brought up to date, or else when recording began
    periods: tuple[Period, ...] = ()  # in order of time
    unavailable: Indices = field(default_factory=lambda: np.empty(0, np.int64))  # the keys, at `until_ms`
    # These are the prices that a connected shop charged at `until_ms`.
    charged_keys: Indices = field(default_factory=lambda: np.empty(0, np.int64))
    charged_prices: Floats = field(default_factory=lambda: np.empty(0))

    @property
    def learned_periods(self) -> list[Period]:
        """List the periods whose prices are known."""
        return [each for each in self.periods if len(each.keys)]

    def uplift(self, settings: Settings, status: ShopStatus) -> PriceUplift | None:
        """Return the gain from prices that the category holdout has measured, if there is one."""
        if all(each.is_held_out.all() or not each.is_comparable for each in self.periods):
            return None  # most shelves have no holdout, and this spares them the sums
        index_of = Schedule.of(settings).index_of
        name = settings.objective
        periods = [
            CategoryPeriod(
                index_of(each.start_ms), each.is_held_out, each.lines, each.revenue, getattr(each, name)
            )
            for each in self.periods
            if each.is_comparable
        ]
        return price_uplift(periods, status.shop_diversion, status.shop_diversion_error)


def updated(history: SalesHistory, state: ShopState, changes: SalesChanges) -> SalesHistory:
    """Bring a history up to date. A period that has not changed stays the same object."""
    shelf = state.shelf
    schedule = Schedule.of(shelf.settings)
    history = _on_schedule(history, schedule)
    charges = ChargeRecord(
        history.charged_keys, history.charged_prices, changes.charged, history.until_ms, state.now_ms
    )
    new = [_at_charged_prices(each, charges) for each in _new_periods(history, state, schedule)]
    gaps = _gaps(history, state, changes, new[0].start_ms if new else state.now_ms)
    # A period that was started earlier keeps its price, so a change ends what it observes.
    recharged = _Gaps(charges.changes.keys, charges.changes.times, charges.changes.times + 1)
    old = [_with_gaps(each, recharged) for each in history.periods]
    periods = [_with_gaps(each, gaps) for each in (*old, *new)]
    lines = changes.lines
    periods = [*_earlier_periods(periods, lines.times, schedule), *periods][-KEPT_PERIODS:]

    places = np.searchsorted([each.start_ms for each in periods], lines.times, side="right") - 1
    rows = find(lines.keys, shelf.keys)
    for place in np.unique(places[places >= 0]).tolist():
        within = (places == place) & (lines.times < periods[place].end_ms)
        own = OrderLines._make(column[within] for column in lines)
        periods[place] = _with_orders(_with_totals(periods[place], own, rows[within], shelf), own, shelf)

    for place, period in enumerate(periods[:-LEARNED_PERIODS]):
        if len(period.keys):
            periods[place] = period.without_items()
    charged, _ = charges.at(shelf.keys, state.now_ms)
    is_known = ~np.isnan(charged)
    return SalesHistory(
        state.now_ms, tuple(periods), shelf.keys[~shelf.available], shelf.keys[is_known], charged[is_known]
    )


def _at_charged_prices(period: Period, charges: ChargeRecord) -> Period:
    """Give a new period the last price that each item had in it, and observe the item from then on."""
    prices, since = charges.at(period.keys, period.end_ms - 1)
    moves = prices.astype(np.float32) / period.list_prices - 1
    return replace(
        period,
        moves=np.where(np.isnan(moves), period.moves, moves),
        observed_from=np.maximum(period.observed_from, since),
    )


def _on_schedule(history: SalesHistory, schedule: Schedule) -> SalesHistory:
    """End the last period early if periods have been made shorter since it began."""
    end = schedule.span_of(history.until_ms)[1]
    if not history.periods or history.periods[-1].end_ms <= end:
        return history
    *earlier, last = history.periods
    last = replace(last, end_ms=end, observed_until=last.observed_until.clip(max=end))
    return replace(history, periods=(*earlier, last))


def _new_periods(history: SalesHistory, state: ShopState, schedule: Schedule) -> list[Period]:
    """Start the periods that have begun since the last update, at the present prices and with no orders."""
    shelf, now_ms, prices, test_cost = state
    list_prices = shelf.table[LIST_PRICE]
    is_in_trial = bool(held_out_share(shelf)) and not shelf.settings.paused
    is_at_list_price = np.array_equal(prices, prices_under(None, PricingInputs.of(shelf))[0])
    start = max(
        history.periods[-1].end_ms if history.periods else 0,
        min(history.until_ms, now_ms),
        schedule.start_of(now_ms - (LEARNED_PERIODS - 1) * schedule.period),
    )
    periods = []
    while start <= now_ms:
        end = schedule.span_of(start)[1]
        periods.append(
            Period(
                start,
                end,
                is_held_out=held_out_clusters(shelf, schedule.index_of(start))
                | (not is_in_trial)
                | is_at_list_price,
                is_comparable=is_in_trial or is_at_list_price or shelf.settings.paused,
                test_cost=test_cost,
                keys=shelf.keys,
                list_prices=list_prices.astype(np.float32),
                moves=(prices / list_prices - 1).astype(np.float32),
                observed_from=np.full(len(prices), start),
                observed_until=np.full(len(prices), end),
                orders=np.zeros(len(prices), np.int64),
                units=np.zeros(len(prices), np.int64),
            )
        )
        start = end
    return periods


def _gaps(history: SalesHistory, state: ShopState, changes: SalesChanges, first_new_ms: int) -> _Gaps:
    """List the spans to leave out. Nothing records when an item comes back, so it may be away until now."""
    shelf = state.shelf
    withdrawn, withdrawn_at = changes.withdrawals
    # An item that is away for no recorded reason may have been so since the last update.
    away = np.append(history.unavailable, np.setdiff1d(shelf.keys[~shelf.available], withdrawn))
    repriced, repriced_at = changes.price_changes
    return _Gaps(
        np.concatenate([withdrawn, away, repriced]),
        # New periods have the present prices, which did not hold before the last change.
        np.concatenate(
            [withdrawn_at, np.full(len(away), history.until_ms), repriced_at.clip(max=first_new_ms)]
        ),
        np.append(np.full(len(withdrawn) + len(away), state.now_ms + 1), repriced_at),
    )


def _with_gaps(period: Period, gaps: _Gaps) -> Period:
    if not len(period.keys):
        return period
    overlaps = (gaps.starts < period.end_ms) & (gaps.ends > period.start_ms)
    if not overlaps.any():
        return period
    rows = find(gaps.keys[overlaps], period.keys)
    starts = np.maximum(gaps.starts[overlaps], period.start_ms)
    observed_until = period.observed_until.copy()
    np.minimum.at(observed_until, rows[rows != ABSENT], starts[rows != ABSENT])
    return replace(period, observed_until=observed_until)


def _earlier_periods(periods: Sequence[Period], times: Indices, schedule: Schedule) -> list[Period]:
    """Return periods for the orders from before the history began. Their prices and stock are unknown."""
    earlier = list[Period]()
    end = periods[0].start_ms if periods else 0
    while len(earlier) + len(periods) < KEPT_PERIODS and times.min(initial=end) < end:
        earlier.append(Period(schedule.start_of(end - 1), end))
        end = earlier[-1].start_ms
    return earlier[::-1]


def _with_totals(period: Period, lines: OrderLines, rows: Indices, shelf: Shelf) -> Period:
    """Add the lines to their clusters' totals. An item that the shelf lacks is in no cluster."""
    costs = np.where(np.isnan(lines.costs), take_or(shelf.table[COST], rows, 0.0), lines.costs)
    revenue = lines.signs * (lines.paid - lines.refunded) * (rows != ABSENT)
    profit = revenue - lines.signs * costs * (lines.units - lines.returned) * (rows != ABSENT)
    clusters = take_or(clusters_of(shelf), rows, 0)
    return replace(
        period,
        lines=period.lines + sums_by(clusters, lines.signs * (rows != ABSENT), CLUSTERS),
        revenue=period.revenue + sums_by(clusters, revenue, CLUSTERS),
        profit=period.profit + sums_by(clusters, profit, CLUSTERS),
    )


def _with_orders(period: Period, lines: OrderLines, shelf: Shelf) -> Period:
    """Count the lines that no decision led to, and that were placed while their item was observed."""
    rows = find(lines.keys, period.keys)
    first, last = (take_or(each, rows, 0) for each in (period.observed_from, period.observed_until))
    counts = (rows != ABSENT) & ~lines.is_credited & (first <= lines.times) & (lines.times <= last)
    if not counts.any():
        return period
    lines = OrderLines._make(column[counts] for column in lines)
    rows = rows[counts]
    paid = lines.paid / lines.units * take_or(shelf.tax_factors, find(lines.keys, shelf.keys), 1.0)
    has_moved = np.abs(period.moves[rows]) > _VISIBLE_MOVE
    is_at_list_price = has_moved & (np.abs(paid / period.list_prices[rows] - 1) < _SAME_PRICE)
    size = len(period.keys)
    return replace(
        period,
        orders=period.orders + sums_by(rows, lines.signs, size).astype(np.int64),
        units=period.units + sums_by(rows, lines.signs * lines.units, size).astype(np.int64),
        moved_lines=period.moved_lines + int(lines.signs @ has_moved),
        lines_at_list_price=period.lines_at_list_price + int(lines.signs @ is_at_list_price),
    )
