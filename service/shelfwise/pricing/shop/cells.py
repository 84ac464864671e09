"""A shop's periods as one long table, and how much each item sells."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import ABSENT, Flags, Floats, Indices, find, sums_by
from shelfwise.pricing.shop.periods import Period

_TINY = 1e-12


class Cells(NamedTuple):
    """Each cell is one item in one period. Items that never sold are left out."""

    rows: Indices
    periods: Indices
    series: Indices  # an item starts a new one with each list price, since a sale changes more than price
    is_recorded: Flags  # it is not from `recent_sales`
    moves: Floats
    exposure: Floats  # the share of a period for which the item was observed
    orders: Floats
    units: Floats


class Volumes(NamedTuple):
    """These are each item's sales outside the listing."""

    orders: Floats  # on record
    order_rates: Floats  # expected in one period at list prices
    unit_rates: Floats
    popularity: Floats  # this stands for `recent_sales` in the listing's prior. It is empty without orders


def cells_of(
    shelf: Shelf, periods: Sequence[Period], now_ms: int, first_recorded: int
) -> tuple[Cells, Floats]:
    """Return the cells, and for how many recorded periods each item was observed.

    A period without any order is left out, since the order feed may have been down.
    """
    places = [_rows_of(each.keys, shelf) for each in periods]
    has_sold = np.zeros(len(shelf.keys) + 1, np.bool_)  # the last entry is for ABSENT
    for period, rows in zip(periods, places, strict=True):
        has_sold[rows[period.orders > 0]] = True
    has_sold[ABSENT] = False
    observed = np.zeros(len(has_sold))
    series = np.zeros(len(shelf.keys), np.int64)
    list_prices = np.zeros(len(shelf.keys), np.float32)
    length = shelf.settings.price_period_seconds * 1000
    found: list[tuple[np.ndarray, ...]] = [
        (*np.zeros((3, 0), np.int64), np.zeros(0, bool), *np.zeros((4, 0)))
    ]
    for number, (period, rows) in enumerate(zip(periods, places, strict=True)):
        exposure = (
            (np.minimum(period.observed_until, now_ms) - period.start_ms) / length * period.orders.any()
        )
        observed[rows] += exposure * (number >= first_recorded)
        is_used = has_sold[rows] & (exposure > 0)
        rows = rows[is_used]
        repriced = rows[list_prices[rows] != period.list_prices[is_used]]
        series[repriced] = series.max() + 1 + np.arange(len(repriced))
        list_prices[rows] = period.list_prices[is_used]
        numbers = np.full(len(rows), number)
        values = period.moves, exposure, period.orders.clip(0), period.units.clip(0)
        found.append(
            (rows, numbers, series[rows], numbers >= first_recorded, *(each[is_used] for each in values))
        )
    return Cells._make(map(np.concatenate, zip(*found, strict=True))), observed[:-1]


def _rows_of(keys: Indices, shelf: Shelf) -> Indices:
    return np.arange(len(keys)) if np.array_equal(keys, shelf.keys) else find(keys, shelf.keys)


def volumes_of(
    shelf: Shelf, cells: Cells, observed: Floats, sensitivities: Floats, categories: Indices, diversion: float
) -> Volumes:
    """Estimate what each item would sell at list prices.

    `recent_sales` has no known length. It gets the one in which the shop would now sell as much.
    """
    count = len(shelf.keys)
    cells = Cells._make(column[cells.is_recorded] for column in cells)
    rows, periods, _, _, moves, exposure, *_ = cells
    orders = sums_by(rows, cells.orders, count)
    # The units in an order are averaged as logarithms, so that one wholesale order counts for little.
    logs = cells.orders * np.log((cells.units / cells.orders.clip(1)).clip(1))
    sizes = np.exp(sums_by(rows, logs, count) / orders.clip(1))
    units = orders * sizes
    if not orders.any():
        return Volumes(orders, orders, orders, np.empty(0))
    responses = np.exp(-sensitivities[rows] * moves)
    columns = categories[rows] * (periods.max() + 1) + periods
    weights = orders[rows] + _TINY
    responses *= (
        sums_by(columns, weights * responses)[columns] / sums_by(columns, weights)[columns]
    ) ** -diversion
    observed = observed + sums_by(rows, exposure * (responses - 1), count)

    past = np.nan_to_num(shelf.units_sold)
    usual = np.average(observed, weights=orders)
    observed += ~np.isnan(shelf.units_sold) * usual * past.sum() / units.sum()
    sold = orders + past * orders.sum() / units.sum()
    # One order at the mean rate stands for an item that has hardly been observed.
    mean_rate = sold.sum() / observed.sum()
    rates = (sold + 1) / (observed + 1 / mean_rate)
    popularity = (rates * (observed.max() + 1 / mean_rate) - 1).clip(0)
    rates *= sold > 0
    rates *= orders.sum() / usual / rates.sum()
    return Volumes(orders, rates, rates * sizes, popularity)
