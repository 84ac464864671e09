"""The exact best offer for a known θ.

An offer is worth at least r exactly when Σ attraction · (margin − r) ≥ r. The sum separates by item, so
each round prices every item against r, seats the best, and raises r to that offer's value (Dinkelbach's
method). Scores are logarithms, which keeps utilities of ±1000 finite.
"""

import math

import numpy as np

from shelfwise.choice.arrays import Floats, Indices
from shelfwise.choice.compilation import kernel, kernel_leaf
from shelfwise.choice.demand import Demand, Items, Offer, is_dense
from shelfwise.choice.design import row_at
from shelfwise.choice.likelihood import to_probabilities
from shelfwise.choice.seating import admit_item, may_fill, rewards_filling, seated

# Where nearly everyone buys, a round lowers utilities by only about 1. Ordinary shelves take 3 to 6.
MAX_ROUNDS = 5_000


@kernel_leaf
def just_above(value: float) -> float:
    """The next target. Aiming past rounding error drops an item whose margin only equals the value."""
    return value + 1e-12 * abs(value)


@kernel_leaf
def _log_ceiling(number: float) -> float:
    """At most 0.06 above log(number), read from the float's bits. Unlike `log`, it vectorises."""
    high_bits = np.int32(np.float64(number).view(np.int64) >> 32)
    return float(high_bits * (math.log(2.0) / 2**20) - 1022.9138 * math.log(2.0))


@kernel_leaf
def _best_step(low: float, high: float, step: float, sensitivity: float, break_even: float) -> float:
    """The score has one peak, at break_even + 1 / sensitivity, so one of its two neighbours is best."""
    peak = break_even + 1.0 / sensitivity
    if peak <= low or low == high:
        return low
    if peak >= high:
        return high
    below = low + step * math.floor((peak - low) / step)
    above = min(below + step, high)
    return above if math.exp(-sensitivity * step) * (above - break_even) > below - break_even else below


@kernel_leaf
def price_and_score(items: Items, demand: Demand, item: int, target: float) -> tuple[float, float]:
    """The item's best price, and the logarithm of attraction · (margin − target) if that is positive."""
    sensitivity, break_even = demand.sensitivity[item], items.cost[item] + target
    price = _best_step(items.low[item], items.high[item], items.step, sensitivity, break_even)
    if price <= break_even:
        return price, -math.inf
    return price, demand.appeal[item] - sensitivity * price + math.log(price - break_even)


@kernel_leaf
def peak_of(
    appeal: float, sensitivity: float, low: float, high: float, break_even: float
) -> tuple[float, float]:
    """The best price with no regard for steps, and a bound that is at most 0.06 above its score."""
    price = min(max(break_even + 1.0 / sensitivity, low), high)
    ceiling = appeal - sensitivity * price + _log_ceiling(price - break_even)
    return price, ceiling if price > break_even else -math.inf


@kernel
def _ceilings_of(items: Items, demand: Demand, target: float, rows: Indices | None) -> Floats:
    appeal, sensitivity, _ = demand
    low, high, cost, pinned = items.low, items.high, items.cost, items.pinned
    ceilings = np.empty(len(low))
    for index in range(len(low) if rows is None else len(rows)):
        item = row_at(rows, index)
        ceiling = peak_of(appeal[item], sensitivity[item], low[item], high[item], cost[item] + target)[1]
        ceilings[item] = math.inf if pinned[item] else ceiling
    return ceilings


@kernel
def score_ceilings(items: Items, demand: Demand, target: float) -> Floats:
    """A cheap bound on each item's score, which spares most of them the exact one."""
    if is_dense(items):
        return _ceilings_of(items, demand, target, None)
    return _ceilings_of(items, demand, target, items.rows)


@kernel
def _shortlist(items: Items, demand: Demand, target: float, rivals: Indices, rows: Indices) -> int:
    """Fill `rows` with the pinned items and then the best that gain; return how many there are."""
    room, scores = len(rows), np.empty(len(rows))
    # Nothing that scores below all of a full offer's items can displace them.
    bar = 1e300 if len(rivals) == room else -math.inf
    for item in rivals:
        if not items.pinned[item]:
            bar = min(bar, price_and_score(items, demand, item, target)[1] - 1e-9)
    count, ceilings = 0, score_ceilings(items, demand, target)
    for item in items.rows:
        if ceilings[np.uint64(item)] <= bar:
            continue
        score = math.inf if items.pinned[item] else price_and_score(items, demand, item, target)[1]
        if score > bar:
            count = admit_item(items, scores, rows, count, score, item)
            bar = scores[room - 1] if count == room else bar
    return count


@kernel
def _fillers(items: Items, demand: Demand, target: float, rows: Indices, count: int) -> int:
    """After the first `count` rows, put the items that lose least against the target. Returns the count."""
    scores = np.full(len(rows), math.inf)
    for item in items.rows:
        if may_fill(items, item, target):
            price = items.high[item]
            loss = demand.appeal[item] - demand.sensitivity[item] * price
            score = -loss - math.log(items.cost[item] + target - price + 1e-300)
            count = admit_item(items, scores, rows, count, score, item)
    return count


@kernel
def _best_against(items: Items, demand: Demand, target: float, rivals: Indices) -> Offer:
    rows = np.empty(min(items.max_items, len(items.rows)), np.int64)
    count = needed = _shortlist(items, demand, target, rivals, rows)
    if rewards_filling(demand.slots[: len(rows)], needed):
        count = _fillers(items, demand, target, rows, needed)
    prices, utilities = np.empty(count), np.empty(count)
    for index in range(count):
        item = rows[index]
        prices[index] = price_and_score(items, demand, item, target)[0]
        utilities[index] = demand.appeal[item] - demand.sensitivity[item] * prices[index]
    return seated(items, Offer(rows[:count], prices), utilities, needed, target, demand.slots)


@kernel
def value_of(items: Items, demand: Demand, offer: Offer) -> float:
    shares = np.empty(len(offer.rows))
    for slot, item in enumerate(offer.rows):
        shares[slot] = (
            demand.appeal[item] - demand.sensitivity[item] * offer.prices[slot] + demand.slots[slot]
        )
    to_probabilities(shares, len(shares))
    value = 0.0
    for slot, item in enumerate(offer.rows):
        value += shares[slot] * (offer.prices[slot] - items.cost[item])
    return value


@kernel
def improve(items: Items, demand: Demand, guess: float, slack: float) -> tuple[Offer, float]:
    """Rounds from a guess at the best value, until one moves the target by at most this share."""
    best, best_value, target = Offer(np.empty(0, np.int64), np.empty(0)), -math.inf, guess
    for done in range(MAX_ROUNDS):
        offer = _best_against(items, demand, target, best.rows)
        value = value_of(items, demand, offer)
        if done and not value > target:
            break
        if abs(value - target) < slack * abs(value):
            return offer, value
        best, best_value, target = offer, value, just_above(value)
    return best, best_value


@kernel
def best_prices(items: Items, demand: Demand, targets: Floats) -> Floats:
    """For every item of the shelf, the price that it would have in an offer worth its target."""
    prices = np.empty(len(targets))
    for item, target in enumerate(targets):
        prices[item] = price_and_score(items, demand, item, target)[0]
    return prices


def best_offer(items: Items, demand: Demand, guess: float = 0.0) -> tuple[Offer, float]:
    """The best offer and its value. A `guess` near that value saves rounds; any guess is safe."""
    return improve(items, demand, guess, 0.0)
