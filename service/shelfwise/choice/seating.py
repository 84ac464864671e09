"""Which item goes in which slot.

A slot multiplies an item's score, attraction · (margin − target), so the best scores belong in the best
slots. Pinned items keep the first slots, and an offer leaves no gaps. Where a late slot beats an early one,
a *filler* that loses a little may therefore pay for itself by opening it.

A cap on each group makes the allowed sets a matroid. So the best scores that the caps allow make a set
whose k-th best beats any other set's, for every k, and that is the best set whatever the slots are worth.
"""

import math

import numpy as np

from shelfwise.choice.arrays import ABSENT, Floats, Indices
from shelfwise.choice.compilation import kernel, kernel_leaf
from shelfwise.choice.demand import Items, Offer


@kernel_leaf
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


@kernel_leaf
def last_of_full_group(items: Items, rows: Indices, count: int, row: int) -> int:
    """If the first `count` rows leave no room in this row's group, where its last member is; else ABSENT."""
    group, members, last = items.groups[row], 0, ABSENT
    for slot in range(0 if group == ABSENT else count):
        if items.groups[rows[slot]] == group:
            members, last = members + 1, slot
    return last if members >= items.max_per_group else ABSENT


@kernel_leaf
def admit_item(items: Items, scores: Floats, rows: Indices, count: int, score: float, row: int) -> int:
    """`admit`, except that an item of a full group can only take the place of the group's worst."""
    rival = last_of_full_group(items, rows, count, row)
    if rival == ABSENT:
        return admit(scores, rows, count, score, row)
    if score > scores[rival]:
        admit(scores, rows, rival, score, row)
    return count


@kernel_leaf
def rewards_filling(slots: Floats, taken: int) -> bool:
    """Whether a free slot beats one that is taken."""
    worst = math.inf
    for slot, worth in enumerate(slots):
        if slot < taken:
            worst = min(worst, worth)
        elif worth > worst:
            return True
    return False


@kernel_leaf
def may_fill(items: Items, item: int, target: float) -> bool:
    """No price of a filler beats the target, but it is never one that can only sell at a loss."""
    return bool(items.cost[item] <= items.high[item] <= items.cost[item] + target and not items.pinned[item])


@kernel
def seated(
    items: Items, listed: Offer, utilities: Floats, needed: int, target: float, slots: Floats
) -> Offer:
    """`listed` has the pinned items, then the others by falling score. Those after `needed` are fillers."""
    pinned, peak = 0, -math.inf
    for index, item in enumerate(listed.rows):
        pinned, peak = pinned + int(items.pinned[item]), max(peak, utilities[index])
    count = len(listed.rows)
    worths, ranking = np.empty(count), np.empty(count, np.int64)
    best, best_total = listed, -math.inf
    for slot in range(pinned, needed):
        admit(worths, ranking, slot - pinned, slots[slot], slot)
    for size in range(needed, count + 1):
        if size > needed:
            admit(worths, ranking, size - 1 - pinned, slots[size - 1], size - 1)
        offer, total = Offer(listed.rows[:size].copy(), listed.prices[:size].copy()), 0.0
        for index in range(pinned, size):
            item, price, slot = listed.rows[index], listed.prices[index], ranking[index - pinned]
            offer.rows[slot], offer.prices[slot] = item, price
            total += math.exp(utilities[index] - peak + slots[slot]) * (price - items.cost[item] - target)
        if total > best_total:
            best, best_total = offer, total
    return best
