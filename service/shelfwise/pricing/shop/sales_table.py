"""A shop's periods as one table for its present catalogue, and how much each item sells."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import ABSENT, Floats, Indices, find, sums_by
from shelfwise.pricing.shop.periods import Compact, Period

_LEAST_PERIODS = 0.5  # so that the first few minutes cannot stand for a whole day
_BLOCK_ITEMS = 1_000  # so that a block's arrays stay in the processor's cache, however large the shop is


class Cells(NamedTuple):
    """These are the cells of one block of items. Each is an item in a period in which it was observed."""

    items: Indices  # the shelf's row of each item of the block
    categories: Indices  # those that the block has
    # The other arrays have an entry for each cell.
    rows: Indices  # in `items`
    periods: Indices
    columns: Indices  # the index in `categories`, times the number of periods, plus the period
    series: Indices  # an item starts a new one with each list price, since a sale changes more than price
    moves: Floats
    exposure: Floats
    orders: Floats
    units: Floats


class SalesTable(NamedTuple):
    """Each array is shaped (periods, items)."""

    list_prices: Compact
    moves: Compact
    exposure: Compact  # the share of a period for which the item was observed
    orders: Compact
    units: Compact

    @staticmethod
    def of(shelf: Shelf, periods: Sequence[Period], now_ms: int) -> "SalesTable":
        """Build the table. A period with no order counts as unobserved, since the feed may have been down."""
        table = np.zeros((len(SalesTable._fields), len(periods), len(shelf.keys)), np.float32)
        length = shelf.settings.price_period_seconds * 1000
        keys = shelf.keys
        places = np.arange(len(keys))
        for number, period in enumerate(periods):
            if not np.array_equal(keys, period.keys):
                keys = period.keys
                places = find(shelf.keys, keys)
            if period.orders.any():
                exposure = (np.minimum(period.observed_until, now_ms) - period.observed_from).clip(0) / length
                columns = period.list_prices, period.moves, exposure, period.orders.clip(0), period.units
                for field, values in enumerate(columns):
                    table[field, number] = values[places] * (places != ABSENT)
        return SalesTable(*table)

    def blocks(self, categories: Indices) -> Iterator[Cells]:
        """Yield the cells of the items that have sold, with the items of a category side by side."""
        sold = np.flatnonzero((self.orders * (self.exposure > 0)).any(axis=0))
        ordered = sold[np.argsort(categories[sold], kind="stable")]
        for first in range(0, len(ordered), _BLOCK_ITEMS):
            items = ordered[first : first + _BLOCK_ITEMS]
            is_observed = self.exposure.take(items, axis=1).T > 0
            rows, periods = np.nonzero(is_observed)
            list_prices, *values = (each.take(items, axis=1).T[is_observed].astype(float) for each in self)
            series = np.cumsum((np.diff(rows, prepend=0) != 0) | (np.diff(list_prices, prepend=0) != 0))
            present, numbers = np.unique(categories[items], return_inverse=True)
            yield Cells(
                items, present, rows, periods, numbers[rows] * len(self.moves) + periods, series, *values
            )


class Volumes(NamedTuple):
    """These are each item's sales outside the listing."""

    orders: Floats  # on record
    order_rates: Floats  # expected in one period at list prices
    unit_rates: Floats
    popularity: Floats  # this stands for `recent_sales` in the listing's prior. It is empty without orders


def volumes_of(
    shelf: Shelf,
    table: SalesTable,
    sensitivities: Floats,
    categories: Indices,
    diversion: float,
    factors: Floats,
    earlier_rate: float,
) -> Volumes:
    """Estimate what each item would sell at list prices.

    `factors` are what substitution between categories did to all sales in each period. `earlier_rate` is the
    shop's order lines in a period before any was observed, or 0. It fills in until enough has been.
    """
    orders = np.zeros(len(shelf.keys))
    sizes = np.ones(len(orders))
    # This is in periods at list prices, once it is corrected below.
    observed = table.exposure.sum(axis=0, dtype=float)
    for cells in table.blocks(categories):
        items, _, rows, _, columns, *_ = cells
        orders[items] = sums_by(rows, cells.orders)
        # The units in an order are averaged as logarithms, so that one wholesale order counts for little.
        logs = cells.orders * np.log((cells.units / cells.orders.clip(1)).clip(1))
        sizes[items] = np.exp(sums_by(rows, logs) / orders[items])
        responses = np.exp(-sensitivities[items][rows] * cells.moves)
        weights = orders[items][rows]
        responses *= (
            sums_by(columns, weights * responses)[columns] / sums_by(columns, weights)[columns]
        ) ** -diversion
        observed[items] = sums_by(rows, cells.exposure * responses * factors[cells.periods])
    if not orders.any():
        past = np.nan_to_num(shelf.units_sold)
        rates = earlier_rate * past / max(past.sum(), 1)
        return Volumes(orders, rates, rates, np.empty(0))

    # `recent_sales` has no known length. It gets the one in which the shop would now sell as much.
    past = np.nan_to_num(shelf.units_sold) * orders.sum() / (orders @ sizes)
    usual = np.average(observed, weights=orders)
    observed += ~np.isnan(shelf.units_sold) * usual * past.sum() / orders.sum()
    sold = orders + past
    # One order at the mean rate stands for an item that has hardly been observed.
    time_for_one = observed.sum() / sold.sum()
    rates = (sold + 1) / (observed + time_for_one)
    popularity = (rates * (observed.max() + time_for_one) - 1).clip(0)
    rates *= sold > 0
    unobserved = earlier_rate * max(_LEAST_PERIODS - usual, 0)
    rates *= (orders.sum() + unobserved) / max(usual, _LEAST_PERIODS) / rates.sum()
    return Volumes(orders, rates, rates * sizes, popularity)
