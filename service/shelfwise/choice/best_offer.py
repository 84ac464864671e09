"""The exact best offer for a known θ.

An item's attraction is exp(utility). An offer is worth at least r exactly when Σ attraction · (margin − r) ≥
r. The sum separates by item. So each round finds every item's best price against r, puts the best items in
the slots, and raises r to that offer's value (Dinkelbach's method).

An item's score is the logarithm of its term in the sum, which keeps utilities of ±1000 finite.
"""

import math

import numpy as np

from shelfwise.choice.arrays import Floats, Indices
from shelfwise.choice.compilation import inline_kernel, kernel
from shelfwise.choice.demand import Demand, Items, Offer, is_dense, margin_at, price_for_margin
from shelfwise.choice.design import row_at
from shelfwise.choice.likelihood import to_probabilities
from shelfwise.choice.slot_assignment import assign_slots, insert_item, may_fill, wants_fillers

# Where nearly everyone buys, a round lowers utilities by only about 1. Ordinary shelves take 3 to 6.
MAX_ROUNDS = 5_000


@inline_kernel
def just_above(value: float) -> float:
    """Return the next target. Aiming past rounding error drops an item whose margin only equals the value."""
    return value + 1e-12 * abs(value)


@inline_kernel
def _log_upper_bound(number: float) -> float:
    """Return a value at most 0.06 above log(number), read from the float's bits.

    Unlike `log`, it vectorises.
    """
    high_bits = np.int32(np.float64(number).view(np.int64) >> 32)
    return float(high_bits * (math.log(2.0) / 2**20) - 1022.9138 * math.log(2.0))


@inline_kernel
def _best_grid_price(low: float, high: float, step: float, sensitivity: float, break_even: float) -> float:
    """Return the best price on the grid.

    The score peaks at break_even + 1 / sensitivity, so a neighbour of that price wins.
    """
    peak = break_even + 1.0 / sensitivity
    if peak <= low or low == high:
        return low
    if peak >= high:
        return high
    below = low + step * math.floor((peak - low) / step)
    above = min(below + step, high)
    return above if math.exp(-sensitivity * step) * (above - break_even) > below - break_even else below


@inline_kernel
def price_and_score(items: Items, demand: Demand, item: int, target: float) -> tuple[float, float]:
    """Return the item's best price and its score, which is −∞ if no price gives a margin above the target."""
    sensitivity = demand.sensitivity[item]
    break_even = price_for_margin(items, item, target)
    price = _best_grid_price(items.low[item], items.high[item], items.step, sensitivity, break_even)
    if price <= break_even:
        return price, -math.inf
    gain = (price - break_even) / items.tax_factor[item]
    return price, demand.base_utility[item] - sensitivity * price + math.log(gain)


@inline_kernel
def continuous_optimum(
    appeal: float, sensitivity: float, low: float, high: float, break_even: float, tax_factor: float
) -> tuple[float, float]:
    """Return the best price when steps are ignored, and an upper bound that is within 0.06 of its score."""
    price = min(max(break_even + 1.0 / sensitivity, low), high)
    upper_bound = appeal - sensitivity * price + _log_upper_bound((price - break_even) / tax_factor)
    return price, upper_bound if price > break_even else -math.inf


@kernel
def _upper_bounds_of(items: Items, demand: Demand, target: float, rows: Indices | None) -> Floats:
    appeal, sensitivity, _ = demand
    low = items.low
    high = items.high
    cost = items.cost
    tax_factor = items.tax_factor
    pinned = items.pinned
    upper_bounds = np.empty(len(low))
    for index in range(len(low) if rows is None else len(rows)):
        item = row_at(rows, index)
        break_even = (cost[item] + target) * tax_factor[item]
        upper_bound = continuous_optimum(
            appeal[item], sensitivity[item], low[item], high[item], break_even, tax_factor[item]
        )[1]
        upper_bounds[item] = math.inf if pinned[item] else upper_bound
    return upper_bounds


@kernel
def score_upper_bounds(items: Items, demand: Demand, target: float) -> Floats:
    """Return a cheap upper bound on each item's score, so that few items need the exact score."""
    if is_dense(items):
        return _upper_bounds_of(items, demand, target, None)
    return _upper_bounds_of(items, demand, target, items.rows)


@kernel
def _shortlist(items: Items, demand: Demand, target: float, incumbents: Indices, rows: Indices) -> int:
    """Fill `rows` with the pinned items and then the items with the best scores. Return how many there are.

    `incumbents` is the previous round's offer, whose lowest score is the one to beat.
    """
    capacity = len(rows)
    scores = np.empty(len(rows))
    # Nothing that scores below all of a full offer's items can displace them.
    cutoff = 1e300 if len(incumbents) == capacity else -math.inf
    for item in incumbents:
        if not items.pinned[item]:
            cutoff = min(cutoff, price_and_score(items, demand, item, target)[1] - 1e-9)
    count = 0
    upper_bounds = score_upper_bounds(items, demand, target)
    for item in items.rows:
        if upper_bounds[np.uint64(item)] <= cutoff:
            continue
        score = math.inf if items.pinned[item] else price_and_score(items, demand, item, target)[1]
        if score > cutoff:
            count = insert_item(items, scores, rows, count, score, item)
            cutoff = scores[capacity - 1] if count == capacity else cutoff
    return count


@kernel
def _add_fillers(items: Items, demand: Demand, target: float, rows: Indices, count: int) -> int:
    """Append the items that lose least against the target after the first `count` rows.

    Return the new count.
    """
    scores = np.full(len(rows), math.inf)
    for item in items.rows:
        if may_fill(items, item, target):
            price = items.high[item]
            loss = demand.base_utility[item] - demand.sensitivity[item] * price
            score = -loss - math.log(max(target - margin_at(items, item, price), 1e-300))
            count = insert_item(items, scores, rows, count, score, item)
    return count


@kernel
def _best_against(items: Items, demand: Demand, target: float, incumbents: Indices) -> Offer:
    """Return the offer that maximises Σ attraction · (margin − target)."""
    rows = np.empty(min(items.max_items, len(items.rows)), np.int64)
    count = needed = _shortlist(items, demand, target, incumbents, rows)
    if wants_fillers(items, demand.slots[: len(rows)], needed):
        count = _add_fillers(items, demand, target, rows, needed)
    prices = np.empty(count)
    utilities = np.empty(count)
    for index in range(count):
        item = rows[index]
        prices[index] = price_and_score(items, demand, item, target)[0]
        utilities[index] = demand.base_utility[item] - demand.sensitivity[item] * prices[index]
    return assign_slots(items, Offer(rows[:count], prices), utilities, needed, target, demand.slots)


@kernel
def value_of(items: Items, demand: Demand, offer: Offer) -> float:
    """Return the offer's expected value, Σ q · margin."""
    shares = np.empty(len(offer.rows))
    for slot, item in enumerate(offer.rows):
        shares[slot] = (
            demand.base_utility[item] - demand.sensitivity[item] * offer.prices[slot] + demand.slots[slot]
        )
    to_probabilities(shares, len(shares))
    value = 0.0
    for slot, item in enumerate(offer.rows):
        value += shares[slot] * margin_at(items, item, offer.prices[slot])
    return value


@kernel
def search_best_offer(items: Items, demand: Demand, guess: float, slack: float) -> tuple[Offer, float]:
    """Run Dinkelbach rounds from `guess` until one changes the value by less than the share `slack`."""
    best = Offer(np.empty(0, np.int64), np.empty(0))
    best_value = -math.inf
    target = max(guess, 0.0)  # against a lower one, an item that sells at a loss could take a slot
    for round_number in range(MAX_ROUNDS):
        offer = _best_against(items, demand, target, best.rows)
        value = value_of(items, demand, offer)
        if round_number and not value > target:
            break
        if abs(value - target) < slack * abs(value):
            return offer, value
        best = offer
        best_value = value
        target = just_above(value)
    return best, best_value


@kernel
def best_prices(items: Items, demand: Demand, targets: Floats) -> Floats:
    """Return the price that each item of the shelf would have in an offer worth that item's target."""
    prices = np.empty(len(targets))
    for item, target in enumerate(targets):
        prices[item] = price_and_score(items, demand, item, target)[0]
    return prices


def best_offer(items: Items, demand: Demand, guess: float = 0.0) -> tuple[Offer, float]:
    """Return the best offer and its value. A `guess` near that value saves rounds, and any guess is safe."""
    return search_best_offer(items, demand, guess, 0.0)
