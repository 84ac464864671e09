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

from shelfwise.catalog.outcomes import LIST_PRICE
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import ABSENT, Flags, Floats, Indices, find, sums_by, take_or
from shelfwise.pricing.rounds import Round
from shelfwise.pricing.schedule import Schedule
from shelfwise.pricing.shop.charges import ChargedPrices, ChargeRecord
from shelfwise.pricing.shop.evidence import OldEvidence

KEPT_PERIODS = 90  # of older ones, only the evidence is kept
PER_MILLE = 1_000
_EARLIER_PERIODS = 28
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


class ItemTimes(NamedTuple):
    """Something happened to each of these items at the time beside it."""

    keys: Indices
    times: Indices


class SalesChanges(NamedTuple):
    """This is what has happened since a history was last brought up to date."""

    lines: OrderLines
    withdrawals: ItemTimes  # an item sold out or was made unavailable
    price_changes: ItemTimes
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
    round: Round | None = None  # that of the list in force


@dataclass(frozen=True, eq=False)
class Period:
    """One price period. The arrays from `keys` to `discounts` have an entry for each item."""

    start_ms: int
    end_ms: int
    keys: Indices
    list_prices: Compact
    moves: Compact  # price ÷ list price − 1
    steps: Compact  # the random part of the moves
    observed_from: Indices
    observed_until: Indices
    orders: Indices  # that no decision led to
    units: Indices  # in those orders, less returns
    credited_units: Indices  # the same, in the other orders
    discounts: Indices  # the sum over `orders` of the share of the price that was not paid, per mille
    held_out: Indices = field(default_factory=lambda: np.empty(0, np.int64))  # the keys
    test_cost: float = 0.0
    is_earlier: bool = False  # it is from before recording began, so its prices and stock are guessed
    # These count the lines of items whose price had moved, and those of them that were paid at list price.
    moved_lines: int = 0
    lines_at_list_price: int = 0

    @property
    def was_not_charged(self) -> bool:
        """Tell whether the shop went on charging its list prices."""
        return self.moved_lines >= _LINES_TO_JUDGE and 4 * self.lines_at_list_price > 3 * self.moved_lines


@dataclass(frozen=True, eq=False)
class SalesHistory:
    """All that has been recorded of a shop's periods."""

    until_ms: int  # when it was last brought up to date, or else when recording began
    periods: tuple[Period, ...] = ()  # in order of time
    unavailable: Indices = field(default_factory=lambda: np.empty(0, np.int64))  # the keys, at `until_ms`
    # These are the prices that a connected shop charged at `until_ms`.
    charged_keys: Indices = field(default_factory=lambda: np.empty(0, np.int64))
    charged_prices: Floats = field(default_factory=lambda: np.empty(0))
    # These are the units sold before the periods. At first they are the `recent_sales` from before any test.
    opening_keys: Indices = field(default_factory=lambda: np.empty(0, np.int64))
    opening_sales: Floats = field(default_factory=lambda: np.empty(0))
    old_evidence: OldEvidence | None = None


def updated(history: SalesHistory, state: ShopState, changes: SalesChanges) -> SalesHistory:
    """Bring a history up to date. A period that has not changed stays the same object."""
    shelf = state.shelf
    schedule = Schedule.of(shelf.settings)
    history = _with_opening_sales(_on_schedule(history, schedule), shelf)
    charges = ChargeRecord(
        history.charged_keys, history.charged_prices, changes.charged, history.until_ms, state.now_ms
    )
    new = [
        _in_round(_at_charged_prices(each, charges), state.round)
        for each in _new_periods(history, state, schedule)
    ]
    gaps = _gaps(history, state, changes, new[0].start_ms if new else state.now_ms)
    # A period that was started earlier keeps its price, so a change ends what it observes.
    recharged = _Gaps(charges.changes.keys, charges.changes.times, charges.changes.times + 1)
    old = [_with_gaps(each, recharged) for each in history.periods]
    periods = [_with_gaps(each, gaps) for each in (*old, *new)]
    lines = changes.lines
    if not history.old_evidence:
        periods = [*_earlier_periods(periods, lines.times, shelf, schedule), *periods]

    places = np.searchsorted([each.start_ms for each in periods], lines.times, side="right") - 1
    for place in np.unique(places[places >= 0]).tolist():
        within = (places == place) & (lines.times < periods[place].end_ms)
        periods[place] = _with_orders(periods[place], OrderLines._make(each[within] for each in lines), shelf)

    charged, _ = charges.at(shelf.keys, state.now_ms)
    is_known = ~np.isnan(charged)
    return replace(
        history,
        until_ms=state.now_ms,
        periods=tuple(periods),
        unavailable=shelf.keys[~shelf.available],
        charged_keys=shelf.keys[is_known],
        charged_prices=charged[is_known],
    )


def _with_opening_sales(history: SalesHistory, shelf: Shelf) -> SalesHistory:
    """Keep the fullest `recent_sales` that the shelf has had before its first test."""
    is_known = ~np.isnan(shelf.units_sold)
    sales = shelf.units_sold[is_known]
    if history.old_evidence or sales.sum() <= history.opening_sales.sum():
        return history
    if any(each.steps.any() for each in history.periods):
        return history
    return replace(history, opening_keys=shelf.keys[is_known], opening_sales=sales)


def _in_round(period: Period, drawn: Round | None) -> Period:
    if drawn is None:
        return period
    return replace(
        period,
        steps=drawn.steps_at(period.keys, period.moves.astype(float)).astype(np.float32),
        held_out=drawn.keys[drawn.is_held_out],
        test_cost=drawn.test_cost,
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
    start = max(
        history.periods[-1].end_ms if history.periods else 0,
        min(history.until_ms, state.now_ms),
        schedule.start_of(state.now_ms - (KEPT_PERIODS - 1) * schedule.period),
    )
    periods = list[Period]()
    while start <= state.now_ms:
        periods.append(_empty_period(start, schedule.span_of(start)[1], state.shelf, state.prices))
        start = periods[-1].end_ms
    return periods


def _empty_period(start_ms: int, end_ms: int, shelf: Shelf, prices: Floats) -> Period:
    list_prices = shelf.table[LIST_PRICE]
    none = np.zeros(len(prices), np.int64)
    return Period(
        start_ms,
        end_ms,
        shelf.keys,
        list_prices.astype(np.float32),
        moves=(prices / list_prices - 1).astype(np.float32),
        steps=none.astype(np.float32),
        observed_from=none + start_ms,
        observed_until=none + end_ms,
        orders=none,
        units=none,
        credited_units=none,
        discounts=none,
    )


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
    overlaps = (gaps.starts < period.end_ms) & (gaps.ends > period.start_ms)
    if not overlaps.any():
        return period
    rows = find(gaps.keys[overlaps], period.keys)
    starts = np.maximum(gaps.starts[overlaps], period.start_ms)
    observed_until = period.observed_until.copy()
    np.minimum.at(observed_until, rows[rows != ABSENT], starts[rows != ABSENT])
    return replace(period, observed_until=observed_until)


def _earlier_periods(
    periods: Sequence[Period], times: Indices, shelf: Shelf, schedule: Schedule
) -> list[Period]:
    """Return periods for the orders from just before the history began, which show how items sell."""
    earlier = list[Period]()
    room = _EARLIER_PERIODS - sum(each.is_earlier for each in periods)
    end = periods[0].start_ms if periods else 0
    while len(earlier) < room and times.min(initial=end) < end:
        period = _empty_period(schedule.start_of(end - 1), end, shelf, shelf.table[LIST_PRICE])
        earlier.append(replace(period, is_earlier=True))
        end = period.start_ms
    return earlier[::-1]


def _with_orders(period: Period, lines: OrderLines, shelf: Shelf) -> Period:
    """Count the lines that were placed while their item was observed."""
    rows = find(lines.keys, period.keys)
    first, last = (take_or(each, rows, 0) for each in (period.observed_from, period.observed_until))
    counts = (rows != ABSENT) & (first <= lines.times) & (lines.times <= last)
    if not counts.any():
        return period
    lines = OrderLines._make(column[counts] for column in lines)
    rows = rows[counts]

    def sums(values: Indices | Floats) -> Indices:
        return sums_by(rows, values, len(period.keys)).astype(np.int64)

    signs = lines.signs * ~lines.is_credited
    kept = lines.units - lines.returned
    paid = lines.paid / lines.units * take_or(shelf.tax_factors, find(lines.keys, shelf.keys), 1.0)
    of_list_price = paid / period.list_prices[rows]
    discounts = (1 - of_list_price / np.maximum(1 + period.moves[rows], _SAME_PRICE)).clip(0, 1)
    discounts *= not period.is_earlier  # its prices are only guessed
    has_moved = np.abs(period.moves[rows]) > _VISIBLE_MOVE
    is_at_list_price = has_moved & (np.abs(of_list_price - 1) < _SAME_PRICE)
    return replace(
        period,
        orders=period.orders + sums(signs),
        units=period.units + sums(signs * kept),
        credited_units=period.credited_units + sums(lines.signs * lines.is_credited * kept),
        discounts=period.discounts + sums(signs * np.rint(PER_MILLE * discounts)),
        moved_lines=period.moved_lines + int(signs @ has_moved),
        lines_at_list_price=period.lines_at_list_price + int(signs @ is_at_list_price),
    )
