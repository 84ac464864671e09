"""SupCB's scoring of uncertainty, and its elimination of items.

Against a value r, the best offer holds the K items with the best scores, attraction · (margin − r). Take for
r the value of the *favourite*, the offer that the fit expects to be best. An item whose best case scores
below K others' worst cases cannot improve on it. Nothing is remembered: each customer's items are all scored
afresh, so an item returns as soon as the reason for dropping it has gone.
"""

import math
from typing import NamedTuple

import numpy as np

from shelfwise.choice.arrays import Floats, Indices
from shelfwise.choice.best_offer import improve, peak_of, price_and_score, score_ceilings
from shelfwise.choice.compilation import kernel, kernel_leaf
from shelfwise.choice.demand import Demand, Items, Offer, demand_at, weighed
from shelfwise.choice.design import fold
from shelfwise.choice.model import Model
from shelfwise.choice.seating import admit_item
from shelfwise.choice.widths import Variances
from shelfwise.policies.doubts import Doubts

ERRORS = 2.5  # a best or worst case is this many standard errors from the estimate
_SLACK = 0.02  # the favourite need only be nearly the best


class Scores(NamedTuple):
    demand: Demand
    favourite: Offer
    value: float
    usual: Variances
    added_taste: Floats  # the variances that this request adds to the usual ones
    added_slope: Floats
    errors: float
    ceilings: Floats  # of the scores at the estimate


@kernel_leaf
def _variance(items: Items, scores: Scores, row: int | np.uint64, price: float) -> float:
    """Of the item's utility. What the request adds is taken to be independent of the rest."""
    ratio, (least, curvature, centre) = price / items.scale[row], scores.usual
    usual = least[row] + curvature[row] * (ratio - centre[row]) ** 2
    return float(usual + scores.added_taste[row] + scores.added_slope[row] * (ratio - 1) ** 2)


@kernel
def score(items: Items, model: Model, doubts: Doubts, errors: float, guess: float) -> Scores:
    demand = demand_at(items, model.places, model.mean)
    favourite, value = improve(items, demand, guess, _SLACK)
    added = doubts.of_description if items.is_described else doubts.of_context
    added_taste, added_slope = weighed(items, fold(items.plan, items.context, added, 2), 2)
    ceilings = score_ceilings(items, demand, value)
    return Scores(demand, favourite, value, doubts.usual, added_taste, added_slope, errors, ceilings)


@kernel_leaf
def _worst_case(items: Items, scores: Scores, row: int) -> float:
    if items.pinned[row]:
        return math.inf
    price, expected = price_and_score(items, scores.demand, row, scores.value)
    return expected - scores.errors * math.sqrt(_variance(items, scores, row, price))


@kernel
def _bar(items: Items, scores: Scores) -> float:
    """The K-th best of the worst cases that one offer could hold."""
    room, ceilings = items.max_items, scores.ceilings
    if len(scores.favourite.rows) < room or scores.errors == math.inf:
        return -math.inf
    worst_cases, rows, count = np.empty(room), np.empty(room, np.int64), 0
    bar = min([_worst_case(items, scores, row) for row in scores.favourite.rows])
    for row in items.rows:
        if ceilings[np.uint64(row)] >= bar:
            count = admit_item(items, worst_cases, rows, count, _worst_case(items, scores, row), row)
            bar = max(bar, worst_cases[-1]) if count == room else bar
    return bar


@kernel_leaf
def _best_case(items: Items, scores: Scores, row: int, middle: float) -> float:
    """A bound over all prices. The standard error is convex in price, so it lies under its chords."""
    appeal, sensitivity = scores.demand.appeal[row], scores.demand.sensitivity[row]
    low, high, break_even = items.low[row], items.high[row], items.cost[row] + scores.value
    best, lift = -math.inf, scores.errors * math.sqrt(_variance(items, scores, row, middle))
    for end in (low, high):
        lift_at_end = scores.errors * math.sqrt(_variance(items, scores, row, end))
        rise = (lift_at_end - lift) / (end - middle + 1e-300)
        slope, start = max(sensitivity - rise, 1e-300), appeal + lift - rise * middle
        price, ceiling = peak_of(start, slope, min(end, middle), max(end, middle), break_even)
        best = max(best, ceiling + (slope - sensitivity + rise) * price)
    return best


@kernel
def _reaching(items: Items, scores: Scores, doubts: Doubts, bar: float) -> Indices:
    """The rows whose best case reaches the bar, and those on trial."""
    low, high, cost, sensitivity = items.low, items.high, items.cost, scores.demand.sensitivity
    ceilings, squared_errors = scores.ceilings, scores.errors**2
    rows, count = np.empty(len(items.rows), np.int64), 0
    for each in items.rows:
        row = np.uint64(each)
        gap = bar - ceilings[row]
        if gap > 0 and not doubts.is_on_trial[row]:
            # Two quick tests settle most items: the widest error cannot close the gap, or the usual one does.
            widest = (
                doubts.widest[row] + scores.added_taste[row] + scores.added_slope[row] * doubts.reach[row]
            )
            if gap * gap > squared_errors * widest:
                continue
            price = peak_of(0.0, sensitivity[row], low[row], high[row], cost[row] + scores.value)[0]
            falls_short = gap * gap > squared_errors * _variance(items, scores, row, price)
            if falls_short and _best_case(items, scores, each, price) < bar:
                continue
        rows[count] = each
        count += 1
    return rows[:count]


@kernel
def survivors(items: Items, scores: Scores, doubts: Doubts) -> Indices:
    bar = _bar(items, scores)
    return items.rows if bar == -math.inf else _reaching(items, scores, doubts, bar)


@kernel
def is_settled(items: Items, scores: Scores, doubts: Doubts, tolerance: float) -> bool:
    """Whether neither a better price nor another item is likely to add this share to the favourite's value.

    A sensitivity that is wrong by a share e costs about e² / 2 of an item's profit.
    """
    favourite = scores.favourite.rows
    for row in favourite:
        variance = scores.usual.curvature[row] + scores.added_slope[row]
        slope = scores.demand.sensitivity[row] * items.scale[row]
        if doubts.has_range[row] and variance > 2 * tolerance * slope**2:
            return False
    bar = math.log(math.exp(_bar(items, scores)) + tolerance * abs(scores.value) + 1e-300)
    rivals = _reaching(items, scores, doubts, bar)
    return len(rivals) <= len(favourite) and len([row for row in rivals if row not in favourite]) == 0
