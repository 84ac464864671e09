"""SupCB as the paper states it, over a list of every offer. It is a slow reference for small shelves."""

import math
from collections.abc import Iterator
from functools import lru_cache
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from shelfwise.catalog.settings import Settings
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import ABSENT, Floats, Indices
from shelfwise.choice.compilation import kernel
from shelfwise.choice.confidence_widths import itemwise_width, tight_width
from shelfwise.choice.demand import Items, Offer, forecast
from shelfwise.choice.model import Model
from shelfwise.model.posterior import Posterior, model_of
from shelfwise.policies.protocol import PolicyChoice, Step
from shelfwise.policies.snapshot import EXPLOIT_BIN, Snapshot


class _Offers(NamedTuple):
    rows: Indices
    prices: Floats
    offsets: Indices


class TextbookSupCB:
    """At level ℓ the threshold is 2^−ℓ times the largest margin.

    If any remaining offer's width is above it, the widest is explored. Otherwise every offer whose upper
    bound is more than 4 thresholds below the best is eliminated. After the last level, the best upper bound
    is served.
    """

    randomised = False

    def __init__(self, shelf: Shelf, snapshot: Snapshot) -> None:
        self._is_itemwise = shelf.settings.width == "itemwise"
        self._levels = [
            (
                level.bin,
                model_of(shelf, level.lower_fit),
                model_of(shelf, level.bin_fit or Posterior.empty()),
                not level.bin_fit,
            )
            for level in snapshot.levels[: level_count(shelf.settings)]
        ]

    def choose(self, items: Items, seed: int) -> PolicyChoice:
        low, high, cost = (each[items.rows] for each in (items.low, items.high, items.cost))
        pinned, groups = items.pinned[items.rows], items.groups[items.rows]
        ranges = tuple(zip(low.tolist(), high.tolist(), pinned.tolist(), groups.tolist(), strict=True))
        offers = _every_offer(ranges, items.step, items.max_items, items.max_per_group)
        offers, count = offers._replace(rows=items.rows[offers.rows]), len(offers.offsets) - 1
        margin = float(np.abs(np.array([high, low]) / items.tax_factor[items.rows] - cost).max()) or 1.0
        sizes = np.diff(offers.offsets)
        remaining = np.flatnonzero(sizes == sizes.max()) if items.must_fill else np.arange(count)
        count = len(remaining)
        for depth, (bin_, lower_fit, bin_fit, is_empty) in enumerate(self._levels, 1):
            threshold = 0.5**depth * margin
            values, widths = _assess(
                items, offers, remaining, lower_fit, bin_fit, margin if self._is_itemwise else 0.0
            )
            if is_empty or widths.max() > threshold:  # (a) Explore.
                step = Step.FILL if is_empty else Step.EXPLORE
                return PolicyChoice(
                    _offer(offers, remaining[widths.argmax()]), bin_, step, len(remaining) < count
                )
            upper_bounds = values + widths
            best = remaining[upper_bounds.argmax()]
            remaining = remaining[upper_bounds >= upper_bounds.max() - 4 * threshold]  # (c) Eliminate.
        # (b) Exploit.
        return PolicyChoice(_offer(offers, best), EXPLOIT_BIN, Step.EXPLOIT, len(remaining) < count)


def level_count(settings: Settings) -> int:
    """Return the number of levels at which the threshold falls to the shelf's tolerance."""
    return max(1, math.ceil(-math.log2(settings.tolerance)))


@lru_cache(maxsize=8)
def _every_offer(
    ranges: tuple[tuple[float, float, bool, int], ...], step: float, max_items: int, max_per_group: int
) -> _Offers:
    grids = [np.linspace(low, high, round((high - low) / step) + 1) for low, high, *_ in ranges]
    rows: list[int] = []
    prices: list[float] = []
    offsets = [0]
    for assortment in _assortments([pinned for _, _, pinned, _ in ranges], max_items):
        groups = [group for row in assortment if (group := ranges[row][-1]) != ABSENT]
        if any(groups.count(group) > max_per_group for group in groups):
            continue
        for price_list in product(*(grids[row] for row in assortment)):
            rows += assortment
            prices += price_list
            offsets.append(len(rows))
    return _Offers(np.array(rows), np.array(prices), np.array(offsets))


def _assortments(pinned: list[bool], max_items: int) -> Iterator[tuple[int, ...]]:
    always = tuple(row for row, is_pinned in enumerate(pinned) if is_pinned)
    optional = [row for row, is_pinned in enumerate(pinned) if not is_pinned]
    for size in range(0 if always else 1, max_items - len(always) + 1):
        for extra in combinations(optional, size):
            yield always + extra


@kernel
def _offer(offers: _Offers, index: int) -> Offer:
    first, last = offers.offsets[index], offers.offsets[index + 1]
    return Offer(offers.rows[first:last], offers.prices[first:last])


@kernel
def _assess(
    items: Items, offers: _Offers, remaining: Indices, lower_fit: Model, bin_fit: Model, itemwise_unit: float
) -> tuple[Floats, Floats]:
    """Return each offer's value and width. If `itemwise_unit` is 0, the width is the tight one."""
    values = np.empty(len(remaining))
    widths = np.empty(len(remaining))
    for position, index in enumerate(remaining):
        offer = _offer(offers, index)
        at_pilot = forecast(items, offer, lower_fit.indices, lower_fit.mean)
        if itemwise_unit:
            widths[position] = itemwise_unit * itemwise_width(items, offer, at_pilot, bin_fit)
        else:
            widths[position] = tight_width(items, offer, at_pilot, bin_fit)
        values[position] = forecast(items, offer, bin_fit.indices, bin_fit.mean).value
    return values, widths
