"""A shop's periods as one table for its present catalogue."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import Flags, Floats, Indices, find, take_or
from shelfwise.pricing.shop.periods import PER_MILLE, Compact, Period

# In each period, the price that shoppers are used to moves 1/14 of the way to the real one.
HABIT_PERIODS = 14
SPAN_PERIODS = 7  # with daily prices, every whole span has the same weekdays
_ROUNDING = 1e-4


class SalesTable(NamedTuple):
    """The periods in which the shop charged its posted prices. Each table is shaped (periods, items)."""

    periods: Sequence[Period]
    ages: Floats  # of each period's end, in periods
    list_prices: Compact
    moves: Compact
    steps: Compact
    exposure: Compact  # the share of a period for which the item was observed
    orders: Compact
    units: Compact
    credited_units: Compact
    discounts: Compact

    @staticmethod
    def of(shelf: Shelf, all_periods: Sequence[Period], now_ms: int) -> "SalesTable":
        """Build the table. A period with no order counts as unobserved, since the feed may have been down."""
        periods = [each for each in all_periods if not each.was_not_charged]
        tables = np.empty((len(SalesTable._fields) - 2, len(periods), len(shelf.keys)), np.float32)
        length = shelf.settings.price_period_seconds * 1000
        keys = shelf.keys
        places: Indices | None = None
        for number, period in enumerate(periods):
            if not np.array_equal(keys, period.keys):
                keys = period.keys
                places = find(shelf.keys, keys)
            observed = (np.minimum(period.observed_until, now_ms) - period.observed_from).clip(0)
            columns = (
                period.list_prices,
                period.moves,
                period.steps,
                observed * (period.orders.any() / length),
                *(each.clip(0) for each in (period.orders, period.units, period.credited_units)),
                period.discounts.clip(0) / PER_MILLE,
            )
            for table, values in zip(tables, columns, strict=True):
                table[number] = values if places is None else take_or(values, places, 0)
        ages = np.array([max(now_ms - each.end_ms, 0) / length for each in periods])
        return SalesTable(periods, ages, *tables)

    @property
    def is_recorded(self) -> Flags:
        """Flag the periods whose prices are known."""
        return np.array([not each.is_earlier for each in self.periods], np.bool_)

    def mean_changes(self) -> float:
        """Return the number of price changes per item."""
        return float(np.count_nonzero(np.abs(np.diff(self.moves, axis=0)) > _ROUNDING) / self.moves.shape[1])

    def span_starts(self) -> Indices:
        """Divide the periods into spans, within which the steps stay the same. Return each one's first."""
        is_recorded = self.is_recorded
        starts = [0]
        for number in range(1, len(self.periods)):
            is_alike = is_recorded[number] == is_recorded[number - 1]
            has_new_steps = ((self.steps[number] != self.steps[number - 1]) & (self.steps[number] != 0)).any()
            has_ended = self.steps[number - 1].any() and not self.steps[number].any()
            if has_new_steps or has_ended or not is_alike or number - starts[-1] == SPAN_PERIODS:
                starts.append(number)
        return np.array(starts[: len(self.periods)], np.int64)


def novelties(moves: Compact, habits: Compact | float) -> Compact:
    """Return the part of each period's moves that shoppers are not yet used to, given their first habits."""
    new = np.empty_like(moves)
    for number, each in enumerate(moves):
        new[number] = each - habits
        habits = habits + new[number] / HABIT_PERIODS
    return new


def span_sums(table: Compact, starts: Indices) -> Floats:
    """Add up the periods of each span."""
    sums = [each.sum(axis=0) for each in np.split(table, starts)[1:]]
    return np.array(sums, float).reshape(len(starts), *table.shape[1:])
