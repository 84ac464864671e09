"""The exact best offer when each utility is only known to lie in u ± radius · standard error.

A positive radius takes the best case over those intervals, and a negative one the worst. An item whose
margin is below the offer's value (a pinned one) dilutes it, so its worst case is its *upper* utility.
"""

import math
from typing import NamedTuple

import numpy as np

from shelfwise.choice.arrays import Floats
from shelfwise.choice.best_offer import MAX_ROUNDS, just_above
from shelfwise.choice.compilation import inline_kernel, kernel
from shelfwise.choice.confidence_widths import Variances
from shelfwise.choice.demand import Demand, Items, Offer, margin_at, price_for_margin, steps_in
from shelfwise.choice.likelihood import to_probabilities
from shelfwise.choice.slot_assignment import assign_slots, insert_item, may_fill, wants_fillers


class _Curve(NamedTuple):
    """This is one item's utility as a function of price, shifted by `radius` standard errors."""

    base_utility: float
    sensitivity: float
    minimum: float
    curvature: float
    centre: float
    radius: float


@inline_kernel
def _curve(demand: Demand, variances: Variances, row: int, radius: float) -> _Curve:
    minimum, curvature, centre = variances
    return _Curve(
        demand.base_utility[row], demand.sensitivity[row], minimum[row], curvature[row], centre[row], radius
    )


@kernel
def _utility(curve: _Curve, price: float) -> tuple[float, float]:
    """Return the utility and its slope. The standard error is convex in price, so the slope is monotone."""
    error = math.sqrt(curve.minimum + curve.curvature * (price - curve.centre) ** 2)
    return (
        curve.base_utility - curve.sensitivity * price + curve.radius * error,
        -curve.sensitivity + curve.radius * curve.curvature * (price - curve.centre) / error,
    )


@kernel
def _search(curve: _Curve, low: float, steps: int, step: float, break_even: float) -> tuple[float, float]:
    """Return the grid price with the largest attraction · (price − break_even), and its score.

    All the prices lie on one side of break-even. The score may have two peaks, so the grid is halved until
    the slope, bounded from each piece's ends, has one sign throughout the piece.
    """
    side = 1.0 if low > break_even else -1.0
    best_price = low
    best_score = -math.inf
    pieces = [(0, steps)]
    while pieces:
        first, last = pieces.pop()
        left, right = low + first * step, low + last * step
        left_gap = max(side * (left - break_even), 1e-300)
        right_gap = max(side * (right - break_even), 1e-300)
        left_utility, left_slope = _utility(curve, left)
        right_utility, right_slope = _utility(curve, right)
        lowest = min(left_slope, right_slope) + side / right_gap
        highest = max(left_slope, right_slope) + side / left_gap
        if last - first > 1 and lowest < 0.0 < highest:
            middle = (first + last) // 2
            pieces.append((first, middle))
            pieces.append((middle, last))
            continue
        for price, utility, gap in ((left, left_utility, left_gap), (right, right_utility, right_gap)):
            score = side * (utility + math.log(gap))
            if score > best_score:
                best_price = price
                best_score = score
    return best_price, best_score


@kernel
def bounded_value(items: Items, offer: Offer, demand: Demand, variances: Variances, radius: float) -> float:
    """Return the offer's best-case value if the radius is positive, or else its worst-case value."""
    count = len(offer.rows)
    shares = np.empty(count)
    value = -math.inf
    # The items whose margin exceeds the value change at most once each.
    for _ in range(count + 2):
        for slot, row in enumerate(offer.rows):
            gains = margin_at(items, row, offer.prices[slot]) > value
            curve = _curve(demand, variances, row, radius if gains else -radius)
            shares[slot] = _utility(curve, offer.prices[slot])[0] + demand.slots[slot]
        to_probabilities(shares, count)
        previous = value
        value = 0.0
        for slot, row in enumerate(offer.rows):
            value += shares[slot] * margin_at(items, row, offer.prices[slot])
        if value == previous:
            break
    return value


@kernel
def _price_item(
    items: Items, demand: Demand, variances: Variances, radius: float, row: int, target: float
) -> tuple[float, float, float]:
    """Return an item's best price against the target, with its score and its utility at that price."""
    low = items.low[row]
    high = items.high[row]
    step = items.step
    break_even = price_for_margin(items, row, target)
    gains = high > break_even
    if gains and low <= break_even:
        low = min(low + step * (math.floor((break_even - low) / step) + 1), high)
        if low <= break_even:
            low = min(low + step, high)
    curve = _curve(demand, variances, row, radius if gains else -radius)
    price, score = _search(curve, low, steps_in(low, high, step), step, break_even)
    score -= math.log(items.tax_factor[row]) * (1.0 if gains else -1.0)
    return price, score, _utility(curve, price)[0]


@kernel
def _best_against(items: Items, demand: Demand, variances: Variances, radius: float, target: float) -> Offer:
    capacity = min(items.max_items, len(items.rows))
    rows = np.empty(capacity, np.int64)
    scores = np.empty(capacity)
    count = 0
    for row in items.rows:
        if items.pinned[row]:
            count = insert_item(items, scores, rows, count, math.inf, row)
        elif items.high[row] > price_for_margin(items, row, target):
            score = _price_item(items, demand, variances, radius, row, target)[1]
            count = insert_item(items, scores, rows, count, score, row)
    needed = count
    scores[:] = math.inf  # no filler may displace the items so far
    for row in items.rows if wants_fillers(items, demand.slots[:capacity], needed) else items.rows[:0]:
        if may_fill(items, row, target):
            score = _price_item(items, demand, variances, radius, row, target)[1]
            count = insert_item(items, scores, rows, count, score, row)
    prices = np.empty(count)
    utilities = np.empty(count)
    for index in range(count):
        prices[index], _, utilities[index] = _price_item(
            items, demand, variances, radius, rows[index], target
        )
    return assign_slots(items, Offer(rows[:count], prices), utilities, needed, target, demand.slots)


@kernel
def bounded_offer(items: Items, demand: Demand, variances: Variances, radius: float) -> tuple[Offer, float]:
    """Return the offer with the highest `bounded_value`, and that value, by Dinkelbach's method."""
    best = Offer(np.empty(0, np.int64), np.empty(0))
    best_value = -math.inf
    target = 0.0
    for round_number in range(MAX_ROUNDS):
        offer = _best_against(items, demand, variances, radius, target)
        value = bounded_value(items, offer, demand, variances, radius)
        if round_number and not value > target:
            break
        best = offer
        best_value = value
        target = just_above(value)
    return best, best_value


@kernel
def bounded_prices(
    items: Items, demand: Demand, variances: Variances, radius: float, targets: Floats
) -> Floats:
    """Do what `best_prices` does, with utilities shifted by `radius` standard errors."""
    prices = np.empty(len(targets))
    for row, target in enumerate(targets):
        prices[row] = _price_item(items, demand, variances, radius, row, target)[0]
    return prices
