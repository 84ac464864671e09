"""The prices that a connected shop really charged. They lag the posted ones, and a write may have failed."""

from typing import NamedTuple

import numpy as np

from shelfwise.choice.arrays import ABSENT, Floats, Indices, find, take_or


class ChargedPrices(NamedTuple):
    """From each of these times on, an item had the price beside it. NaN means that it is no longer known.

    They are in the order in which they were reported, and may repeat an item's earlier price.
    """

    keys: Indices = np.empty(0, np.int64)
    times: Indices = np.empty(0, np.int64)
    prices: Floats = np.empty(0)


class ChargeRecord:
    """This gives the prices at any moment of a span, from those at its start and the reports since."""

    def __init__(self, keys: Indices, prices: Floats, reports: ChargedPrices, start: int, end: int) -> None:
        self._first_keys = keys
        self._first_prices = prices
        order = np.argsort(reports.keys, kind="stable")
        keys = reports.keys[order]
        prices = reports.prices[order]
        is_first = np.diff(keys, prepend=keys[:1] - 1) != 0
        before = np.where(is_first, self._at_start(keys), np.roll(prices, 1))
        is_change = ~np.isclose(before, prices, rtol=0, atol=0, equal_nan=True)
        times = reports.times[order].clip(start, end)
        self.changes = ChargedPrices(keys[is_change], times[is_change], prices[is_change])

    def at(self, keys: Indices, moment: int) -> tuple[Floats, Indices]:
        """Return these items' prices, and when each began. That time is 0 if it is before the span."""
        past = np.flatnonzero(self.changes.times <= moment)[::-1]
        changed, last = np.unique(self.changes.keys[past], return_index=True)
        latest = take_or(past[last], find(keys, changed), ABSENT)
        prices = np.where(
            latest == ABSENT, self._at_start(keys), take_or(self.changes.prices, latest, np.nan)
        )
        return prices, take_or(self.changes.times, latest, 0)

    def _at_start(self, keys: Indices) -> Floats:
        return take_or(self._first_prices, find(keys, self._first_keys), np.nan)
