"""A shelf together with the truth about its shoppers."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import repeat
from typing import NamedTuple

import numpy as np

from shelfwise.catalog.outcomes import COST, FIRST_FEATURE, LIST_PRICE, PRICE
from shelfwise.catalog.settings import MAX_OFFER
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import Floats, Indices
from shelfwise.choice.best_offer import best_offer
from shelfwise.choice.compilation import kernel
from shelfwise.choice.demand import Demand, Offer
from shelfwise.choice.likelihood import NO_PURCHASE, to_probabilities
from shelfwise.policies.decider import Customer

# A shelf's table in, every item's true demand out.
Truth = Callable[[Floats], Demand]
EQUAL_SLOTS = np.zeros(MAX_OFFER)


class Visit(NamedTuple):
    shelf: Shelf
    customer: Customer | None  # None when the request says nothing of the customer
    demand: Demand  # the truth, for every item of the shelf
    best: float  # the value of the best offer under it
    best_offer: Offer
    popularity: Floats  # what a shop's sales ranking would show: log-attraction at list price
    is_reported: bool = True  # or else the shelf hears of no purchase, whatever happened


@dataclass(frozen=True)
class World:
    shelf: Shelf
    visits: Iterator[Visit]
    wait: int = 0  # only purchases are reported, up to this many customers late
    on_sale: Callable[[int], None] = lambda row: None


def visit(shelf: Shelf, truth: Truth, features: Floats | None = None) -> Visit:
    table = shelf.table if features is None else np.concatenate([shelf.table[:FIRST_FEATURE], features])
    demand, rows = truth(table), shelf.in_stock
    customer = Customer(rows, table, shelf.unknown_context, shelf.settings.max_items)
    # The solver divides by sensitivity; one that is not positive means the highest price either way.
    solvable = demand._replace(sensitivity=np.maximum(demand.sensitivity, 1e-12))
    offer, best = best_offer(shelf.items(*customer), solvable)
    popularity = demand.appeal - demand.sensitivity * table[LIST_PRICE]
    return Visit(shelf, None if features is None else customer, demand, best, offer, popularity)


def steady(shelf: Shelf, truth: Truth) -> World:
    return World(shelf, repeat(visit(shelf, truth)))


def linear_truth(level: Floats, slope: Floats) -> Truth:
    """Utility is level·x − (slope·x)(price / list − 1), where x is 1 followed by the first features."""

    def truth(table: Floats) -> Demand:
        features = table[FIRST_FEATURE : FIRST_FEATURE + len(level) - 1]
        sensitivity = slope[0] + slope[1:] @ features
        return Demand(
            level[0] + level[1:] @ features + sensitivity, sensitivity / table[LIST_PRICE], EQUAL_SLOTS
        )

    return truth


@kernel
def shop(demand: Demand, rows: Indices, shown: Floats, chance: float) -> tuple[int, float, float]:
    """One shopper's choice, given a uniform `chance`, and the offer's true expected revenue and cost."""
    shares = np.empty(len(rows))
    for slot, row in enumerate(rows):
        shares[slot] = demand.appeal[row] - demand.sensitivity[row] * shown[PRICE, slot] + demand.slots[slot]
    to_probabilities(shares, len(rows))
    chosen, revenue, cost = NO_PURCHASE, 0.0, 0.0
    for slot, share in enumerate(shares):
        if 0.0 <= chance < share:
            chosen = slot
        chance -= share
        revenue += share * shown[PRICE, slot]
        cost += share * shown[COST, slot]
    return chosen, revenue, cost
