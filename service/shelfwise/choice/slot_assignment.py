"""The assignment of items to slots.

A slot multiplies an item's attraction · (margin − target), so the best items belong in the best slots. Pinned
items keep the first slots, and an offer leaves no gaps. If a late slot is better than an early one, it may
pay to add an item that loses a little, only to make that slot usable. Such an item is a filler. An
offer that must be full takes the fillers that lose least.

A cap on each group makes the allowed sets a matroid. Greedy selection therefore gives a set whose k-th best
score is at least any other set's, for every k. That set is the best whatever the slots are worth.
"""

import math

import numpy as np

from shelfwise.choice.arrays import ABSENT, Floats, Indices
from shelfwise.choice.compilation import inline_kernel, kernel
from shelfwise.choice.demand import Items, Offer, margin_at, price_for_margin


@inline_kernel
def insert_sorted(scores: Floats, rows: Indices, count: int, score: float, row: int) -> int:
    """Insert a row among the `count` best so far, which are sorted, and return the new count."""
    slot = count
    while slot > 0 and scores[slot - 1] < score:
        if slot < len(scores):
            scores[slot] = scores[slot - 1]
            rows[slot] = rows[slot - 1]
        slot -= 1
    if slot < len(scores):
        scores[slot] = score
        rows[slot] = row
    return min(count + 1, len(scores))


@inline_kernel
def last_of_full_group(items: Items, rows: Indices, count: int, row: int) -> int:
    """Return the position of the last member of this row's group, or ABSENT if the group is not full."""
    group = items.groups[row]
    members = 0
    last = ABSENT
    for slot in range(0 if group == ABSENT else count):
        if items.groups[rows[slot]] == group:
            members = members + 1
            last = slot
    return last if members >= items.max_per_group else ABSENT


@inline_kernel
def insert_item(items: Items, scores: Floats, rows: Indices, count: int, score: float, row: int) -> int:
    """Do what `insert_sorted` does, but let an item of a full group replace only that group's worst."""
    worst_in_group = last_of_full_group(items, rows, count, row)
    if worst_in_group == ABSENT:
        return insert_sorted(scores, rows, count, score, row)
    if score > scores[worst_in_group]:
        insert_sorted(scores, rows, worst_in_group, score, row)
    return count


@inline_kernel
def wants_fillers(items: Items, slots: Floats, taken: int) -> bool:
    """Tell whether a free slot must be filled, or is better than one of the first `taken`."""
    worst = math.inf
    for slot, effect in enumerate(slots):
        if slot < taken:
            worst = min(worst, effect)
        elif items.must_fill or effect > worst:
            return True
    return False


@inline_kernel
def may_fill(items: Items, item: int, target: float) -> bool:
    """Tell whether an item can be a filler.

    It can if none of its prices beats the target, and it need not sell at a loss. Only an offer that must be
    full takes one that does.
    """
    high = items.high[item]
    is_allowed = items.must_fill or high >= price_for_margin(items, item, 0.0)
    return bool(is_allowed and high <= price_for_margin(items, item, target) and not items.pinned[item])


@kernel
def assign_slots(
    items: Items, listed: Offer, utilities: Floats, needed: int, target: float, slots: Floats
) -> Offer:
    """Order the items by slot, and keep as many fillers as pay for themselves.

    `listed` has the pinned items and then the others by falling score. Those after `needed` are fillers.
    """
    pinned = 0
    peak = -math.inf
    for index, item in enumerate(listed.rows):
        pinned = pinned + int(items.pinned[item])
        peak = max(peak, utilities[index])
    count = len(listed.rows)
    effects = np.empty(count)
    ranking = np.empty(count, np.int64)
    best = listed
    best_total = -math.inf
    for slot in range(pinned, needed):
        insert_sorted(effects, ranking, slot - pinned, slots[slot], slot)
    for size in range(needed, count + 1):
        if size > needed:
            insert_sorted(effects, ranking, size - 1 - pinned, slots[size - 1], size - 1)
        offer = Offer(listed.rows[:size].copy(), listed.prices[:size].copy())
        total = 0.0
        for index in range(pinned, size):
            item = listed.rows[index]
            price = listed.prices[index]
            slot = ranking[index - pinned]
            offer.rows[slot] = item
            offer.prices[slot] = price
            total += math.exp(utilities[index] - peak + slots[slot]) * (
                margin_at(items, item, price) - target
            )
        if total > best_total or items.must_fill:
            best = offer
            best_total = total
    return best
