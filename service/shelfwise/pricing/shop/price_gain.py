"""What a shop's prices have added to its earnings.

The shop's real sales are compared with what the same customers would have bought at list prices. That needs
only the sensitivities, which the random steps measure. No forecast of demand enters it, so seasons do not.
"""

import math
from typing import NamedTuple

import numpy as np

from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import Z_95, Flags, Floats, Indices
from shelfwise.pricing.reasons import PriceGain
from shelfwise.pricing.shop.category_holdout import held_out_share
from shelfwise.pricing.shop.outlook import Gain, Outlook, Sales
from shelfwise.pricing.shop.periods import Compact
from shelfwise.pricing.shop.sales_table import SalesTable, novelties

GAIN_PERIODS = 30


class PastGains(NamedTuple):
    """The gains that a shop's table shows."""

    shelf: Shelf
    table: SalesTable
    outlook: Outlook
    has_evidence: bool

    def recent(self) -> PriceGain:
        """Return the gain of the last periods."""
        return self._over(self.table.is_recorded & (self.table.ages < GAIN_PERIODS - 1), False)

    def in_holdout(self) -> PriceGain | None:
        """Return the gain in a running holdout, as a share of what the other categories would have earned."""
        counts = np.array([len(each.held_out) > 0 for each in self.table.periods], np.bool_)
        gain = self._over(counts, True) if counts.any() and held_out_share(self.shelf) else PriceGain()
        return None if gain.estimate is None else gain

    def _over(self, counts: Flags, spares_held_out: bool) -> PriceGain:
        table = self.table
        periods = int(counts.sum())
        if not self.has_evidence or not periods:
            return PriceGain(periods=periods)
        new = novelties(table.moves, table.moves[0])
        gains = []
        base = noise = 0.0
        for span in np.split(np.arange(len(counts)), table.span_starts())[1:]:
            if not len(span := span[counts[span]]):
                continue
            sales = _sales_in(table, span, new)
            gains.append(gain := self.outlook.gain_of(sales))
            is_spared = np.isin(self.shelf.keys, table.periods[span[0]].held_out) & spares_held_out
            base += float(gain.at_list_prices @ ~is_spared)
            # Which customers happened to come adds an error of its own.
            noise += ((gain.unit_gains * table.units[span]) ** 2 / table.orders[span].clip(1)).sum()
        if not base > 0:
            return PriceGain(periods=periods)
        total = Gain._make(map(sum, zip(*gains, strict=True)))
        margin = Z_95 * math.sqrt(self.outlook.variance_of(total) + noise)
        estimate, low, high = (total.if_off_by(np.array([0, margin, -margin])) / base).tolist()
        return PriceGain(estimate, low, high, periods)


def _sales_in(table: SalesTable, periods: Indices, new: Compact) -> Sales:
    """Add up some periods' sales, at the mean prices that were asked for them."""
    units = np.array([table.units[periods], table.credited_units[periods]])
    sold = units.sum(axis=0)
    totals = sold.sum(axis=0, dtype=float)

    def mean(values: Compact) -> Floats:
        return np.asarray((sold * values[periods]).sum(axis=0) / totals.clip(1))

    list_prices = np.where(totals > 0, mean(table.list_prices), 1.0)
    return Sales(units.sum(axis=1, dtype=float), mean(table.moves), mean(new), list_prices)
