"""The exact best offer for a known θ.

An offer is worth at least r exactly when Σ attraction · (margin − r) ≥ r. The sum separates by item, so
each round prices every item against r, keeps the best, and raises r to that offer's value (Dinkelbach's
method). Scores are logarithms, which keeps utilities of ±1000 finite.
"""

import math

import numpy as np

from shelfwise.choice.arrays import Floats, Indices
from shelfwise.choice.compilation import kernel
from shelfwise.choice.demand import Demand, Items, Offer
from shelfwise.choice.likelihood import to_probabilities

# Where nearly everyone buys, a round lowers utilities by only about 1. Ordinary shelves take 3 to 6.
MAX_ROUNDS = 5_000


@kernel
def just_above(value: float) -> float:
    """The next target. Aiming past rounding error drops an item whose margin only equals the value."""
    return value + 1e-12 * abs(value)


@kernel
def admit(scores: Floats, rows: Indices, count: int, score: float, row: int) -> int:
    """Insert a row among the `count` best so far, which are sorted; return the new count."""
    slot = count
    while slot > 0 and scores[slot - 1] < score:
        if slot < len(scores):
            scores[slot], rows[slot] = scores[slot - 1], rows[slot - 1]
        slot -= 1
    if slot < len(scores):
        scores[slot], rows[slot] = score, row
    return min(count + 1, len(scores))


@kernel
def _log_ceiling(number: float) -> float:
    """At most 0.06 above log(number), read from the float's bits. Unlike `log`, it vectorises."""
    high_bits = np.int32(np.float64(number).view(np.int64) >> 32)
    return float(high_bits * (math.log(2.0) / 2**20) - 1022.9138 * math.log(2.0))


@kernel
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


@kernel
def _log_score(line: tuple[float, float, float, float], step: float, break_even: float) -> float:
    appeal, sensitivity, low, high = line
    price = _best_step(low, high, step, sensitivity, break_even)
    return appeal - sensitivity * price + math.log(price - break_even) if price > break_even else -math.inf


@kernel
def best_offer(items: Items, demand: Demand, guess: float) -> tuple[Offer, float]:
    """The best offer and its value. A `guess` near that value saves rounds; any guess is safe."""
    return improve(items, demand, guess, MAX_ROUNDS)


@kernel
def improve(items: Items, demand: Demand, guess: float, rounds: int) -> tuple[Offer, float]:
    """The best offer found in so many rounds. One round from a close guess is nearly exact."""
    appeal, sensitivity = demand
    low, high, cost, pinned, step = items.low, items.high, items.cost, items.pinned, items.step
    room = min(items.max_items, len(low))
    rows, prices, scores = np.empty(room, np.int64), np.empty(room), np.empty(room)
    best_rows, best_prices, best_count, best_value = np.empty(room, np.int64), np.empty(room), 0, -math.inf
    ceilings = np.empty(len(low))

    target = guess
    for done in range(rounds):
        for item in range(len(low)):
            break_even = cost[item] + target
            price = min(max(break_even + 1.0 / sensitivity[item], low[item]), high[item])
            ceiling = appeal[item] - sensitivity[item] * price + _log_ceiling(price - break_even)
            ceilings[item] = math.inf if pinned[item] else (ceiling if price > break_even else -math.inf)

        # Nothing that scores below all of the last round's items can displace them.
        bar = math.inf if best_count == room else -math.inf
        for item in best_rows[:best_count]:
            if not pinned[item]:
                line = (appeal[item], sensitivity[item], low[item], high[item])
                bar = min(bar, _log_score(line, step, cost[item] + target) - 1e-9)
        count, bar = 0, min(bar, 1e300)
        for item in range(len(low)):
            if ceilings[item] <= bar:
                continue
            line = (appeal[item], sensitivity[item], low[item], high[item])
            score = math.inf if pinned[item] else _log_score(line, step, cost[item] + target)
            if score > bar:
                count = admit(scores, rows, count, score, item)
                bar = scores[room - 1] if count == room else bar

        for slot in range(count):
            item = rows[slot]
            prices[slot] = _best_step(low[item], high[item], step, sensitivity[item], cost[item] + target)
            scores[slot] = appeal[item] - sensitivity[item] * prices[slot]
        to_probabilities(scores, count)
        value = 0.0
        for slot in range(count):
            value += scores[slot] * (prices[slot] - cost[rows[slot]])
        if done and not value > target:
            break
        rows, best_rows, prices, best_prices = best_rows, rows, best_prices, prices
        best_count, best_value, target = count, value, just_above(value)
    return Offer(best_rows[:best_count], best_prices[:best_count]), best_value
