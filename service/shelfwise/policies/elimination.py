"""SupCB's step (c), the elimination of items, and the test for its step (b).

The paper eliminates whole offers. There are too many of those, so this module eliminates items instead. Let r
be the value of the greedy offer, which is the best offer at the posterior mean. Against r, the best offer
holds the K items with the highest scores, where

    score(price) = utility(price) + log(margin(price) − r)

An item's best and worst cases shift its utility by ± z standard errors. An item whose best case is below the
worst cases of K others cannot improve the offer, and is dropped. Nothing is remembered between customers, so
an item returns as soon as the reason for dropping it has gone.
"""

import math
from typing import NamedTuple

import numpy as np

from shelfwise.choice.arrays import ABSENT, Floats, Indices
from shelfwise.choice.best_offer import (
    continuous_optimum,
    price_and_score,
    score_upper_bounds,
    search_best_offer,
)
from shelfwise.choice.compilation import inline_kernel, kernel
from shelfwise.choice.confidence_widths import Variances
from shelfwise.choice.demand import Demand, Items, Offer, demand_at, price_for_margin, weigh_eligible
from shelfwise.choice.design import feature_weights
from shelfwise.choice.model import Model
from shelfwise.choice.slot_assignment import insert_item, last_of_full_group
from shelfwise.policies.variances import UtilityVariances

ELIMINATION_Z = 2.5  # a best or worst case is this many standard errors from the estimate
_SLACK = 0.02  # the greedy offer need only be within this share of the best


class Scores(NamedTuple):
    """This is what one level's fit says of one customer's items. Arrays have the shape (items,)."""

    demand: Demand
    greedy_offer: Offer
    value: float
    reference: Variances
    added_taste: Floats  # the variances that this request adds to the reference ones
    added_slope: Floats
    z: float
    upper_bounds: Floats  # on each item's score at the posterior mean


@inline_kernel
def _variance(items: Items, scores: Scores, row: int | np.uint64, price: float) -> float:
    """Return the variance of the item's utility.

    What the request adds is taken to be independent of the rest.
    """
    ratio = price / items.scale[row]
    minimum, curvature, centre = scores.reference
    reference = minimum[row] + curvature[row] * (ratio - centre[row]) ** 2
    return float(reference + scores.added_taste[row] + scores.added_slope[row] * (ratio - 1) ** 2)


@kernel
def score_items(items: Items, model: Model, variances: UtilityVariances, z: float, guess: float) -> Scores:
    """Find the greedy offer, and prepare the bounds on every eligible item's score."""
    demand = demand_at(items, model.indices, model.mean)
    greedy_offer, value = search_best_offer(items, demand, guess, _SLACK)
    added = variances.from_request_features if items.has_request_features else variances.from_context
    added_taste, added_slope = weigh_eligible(items, feature_weights(items.plan, items.context, added, 2), 2)
    upper_bounds = score_upper_bounds(items, demand, value)
    return Scores(demand, greedy_offer, value, variances.reference, added_taste, added_slope, z, upper_bounds)


@inline_kernel
def _worst_case(items: Items, scores: Scores, row: int) -> float:
    """Return the item's score at its best price, less z standard errors. A pinned item is always kept."""
    if items.pinned[row]:
        return math.inf
    price, expected = price_and_score(items, scores.demand, row, scores.value)
    return expected - scores.z * math.sqrt(_variance(items, scores, row, price))


@kernel
def _cutoff(items: Items, scores: Scores) -> float:
    """Return the K-th highest worst case among items that one offer could hold.

    The result is −∞ if nothing can be dropped.
    """
    capacity = items.max_items
    upper_bounds = scores.upper_bounds
    if len(scores.greedy_offer.rows) < capacity or scores.z == math.inf:
        return -math.inf
    worst_cases = np.empty(capacity)
    rows = np.empty(capacity, np.int64)
    count = 0
    cutoff = min([_worst_case(items, scores, row) for row in scores.greedy_offer.rows])
    for row in items.rows:
        if upper_bounds[np.uint64(row)] >= cutoff:
            count = insert_item(items, worst_cases, rows, count, _worst_case(items, scores, row), row)
            cutoff = max(cutoff, worst_cases[-1]) if count == capacity else cutoff
    return cutoff


@inline_kernel
def _best_case(items: Items, scores: Scores, row: int, middle: float) -> float:
    """Return an upper bound on the item's score plus z standard errors, over all its prices.

    The standard error is convex in price, so it lies under its chords from `middle` to each end of the range.
    Along a chord the bound has the form of an ordinary score, whose maximum is known.
    """
    base_utility = scores.demand.base_utility[row]
    sensitivity = scores.demand.sensitivity[row]
    low = items.low[row]
    high = items.high[row]
    break_even = price_for_margin(items, row, scores.value)
    best = -math.inf
    bonus = scores.z * math.sqrt(_variance(items, scores, row, middle))
    for end in (low, high):
        bonus_at_end = scores.z * math.sqrt(_variance(items, scores, row, end))
        rise = (bonus_at_end - bonus) / (end - middle) if end != middle else 0.0
        slope = max(sensitivity - rise, 1e-300)
        start = base_utility + bonus - rise * middle
        price, upper_bound = continuous_optimum(
            start, slope, min(end, middle), max(end, middle), break_even, items.tax_factor[row]
        )
        best = max(best, upper_bound + (slope - sensitivity + rise) * price)
    return best


@kernel
def _rows_reaching(items: Items, scores: Scores, variances: UtilityVariances, cutoff: float) -> Indices:
    """Return the rows whose best case reaches the cutoff, and those of new items on trial."""
    low = items.low
    high = items.high
    sensitivity = scores.demand.sensitivity
    upper_bounds = scores.upper_bounds
    z_squared = scores.z**2
    rows = np.empty(len(items.rows), np.int64)
    count = 0
    for each in items.rows:
        row = np.uint64(each)
        gap = cutoff - upper_bounds[row]
        if gap > 0 and not variances.is_on_trial[row]:
            # Two quick tests settle most items: the largest error cannot close the gap, or the error at the
            # best price does.
            max_variance = (
                variances.maximum[row]
                + scores.added_taste[row]
                + scores.added_slope[row] * variances.max_squared_markup[row]
            )
            if gap * gap > z_squared * max_variance:
                continue
            break_even = price_for_margin(items, row, scores.value)
            price = continuous_optimum(0.0, sensitivity[row], low[row], high[row], break_even, 1.0)[0]
            falls_short = gap * gap > z_squared * _variance(items, scores, row, price)
            if falls_short and _best_case(items, scores, each, price) < cutoff:
                continue
        rows[count] = each
        count += 1
    return rows[:count]


@kernel
def survivors(items: Items, scores: Scores, variances: UtilityVariances) -> Indices:
    """Return the eligible rows that are not eliminated."""
    cutoff = _cutoff(items, scores)
    return items.rows if cutoff == -math.inf else _rows_reaching(items, scores, variances, cutoff)


@kernel
def is_within_tolerance(items: Items, scores: Scores, variances: UtilityVariances, tolerance: float) -> bool:
    """Tell whether no other price or item is likely to add the share `tolerance` to the greedy offer's value.

    A sensitivity that is wrong by a share e costs about e² / 2 of an item's profit.
    """
    greedy_rows = scores.greedy_offer.rows
    for row in greedy_rows:
        variance = scores.reference.curvature[row] + scores.added_slope[row]
        slope = scores.demand.sensitivity[row] * items.scale[row]
        if variances.has_range[row] and variance > 2 * tolerance * slope**2:
            return False
    cutoff = math.log(max(math.exp(_cutoff(items, scores)) + tolerance * abs(scores.value), 1e-300))
    for row in _rows_reaching(items, scores, variances, cutoff):
        # An offered item's other variants share its effects, so more outcomes would not tell them apart.
        is_variant = last_of_full_group(items, greedy_rows, len(greedy_rows), row) != ABSENT
        if row not in greedy_rows and not is_variant:
            return False
    return True
