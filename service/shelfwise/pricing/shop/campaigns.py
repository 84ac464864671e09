"""Finding the sales that campaigns caused, which must not pass for the effect of a price."""

import numpy as np

from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import Flags
from shelfwise.pricing.shop.periods import Compact
from shelfwise.pricing.shop.sales_table import SalesTable

_SPIKE_PERIODS = 1, 3
_NEARBY_PERIODS = 14
_LEAST_SPIKE = 6  # order lines
_USUAL_NOISE = 0.2  # the variance of a rate between nearby periods, as a share of its square
_BLOCK_ITEMS = 2_000  # so that a block's arrays stay in the processor's cache


def in_events(shelf: Shelf, table: SalesTable) -> Flags:
    """Flag the cells that a declared event overlaps."""
    flags = np.zeros(table.orders.shape, np.bool_)
    for number, period in enumerate(table.periods):
        flags[number] = shelf.in_events(period.start_ms, period.end_ms)
    return flags


def in_spikes(orders: Compact, exposure: Compact, errors: float) -> Flags:
    """Flag the cells in which an item sold far more than it did just before and just after.

    A rush on the whole shop is no spike, since the items are compared with each other.
    """
    flags = np.zeros(orders.shape, np.bool_)
    # Spikes raise a period's total, but hardly the number of items that sold in it.
    traffic = np.sqrt(orders).sum(axis=1) / exposure.sum(axis=1).clip(1e-9)
    traffic /= traffic.max(initial=1e-9)
    possible = np.flatnonzero(orders.max(axis=0, initial=0) * max(_SPIKE_PERIODS) >= _LEAST_SPIKE)
    for first in range(0, len(possible), _BLOCK_ITEMS):
        items = possible[first : first + _BLOCK_ITEMS]
        flags[:, items] = _spikes(np.array([orders[:, items], exposure[:, items] * traffic[:, None]]), errors)
    return flags


def _spikes(cells: Compact, errors: float) -> Flags:
    """Find the spikes in a table of orders, stacked on one of their exposure."""
    count = cells.shape[1]
    running = np.pad(cells.cumsum(axis=1), [(0, 0), (1, 0), (0, 0)])
    firsts = np.arange(count)

    def sums(start: int, end: int) -> Compact:
        lower, upper = (running.take(firsts + each, axis=1, mode="clip") for each in (start, end))
        return np.asarray(upper - lower)

    flags = np.zeros(cells.shape[1:], np.bool_)
    for length in _SPIKE_PERIODS:
        orders, exposure = sums(0, length)
        sides = sums(-_NEARBY_PERIODS, 0), sums(length, length + _NEARBY_PERIODS)
        # One side alone would take a lasting rise for a spike.
        rates = np.maximum(*((sold + 1) * (time > exposure) / time.clip(1e-9) for sold, time in sides))
        usual = rates * exposure
        excess = 2 * (np.sqrt(orders) - np.sqrt(usual)) / np.sqrt(1 + _USUAL_NOISE * usual)
        is_spike = (excess > errors) & (orders >= _LEAST_SPIKE) & (usual > 0)
        for later in range(length):
            flags[later:] |= is_spike[: max(count - later, 0)]
    return flags
