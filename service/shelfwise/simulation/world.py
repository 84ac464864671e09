"""A world: a shelf together with the true demand of its shoppers."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain, repeat
from typing import NamedTuple

import numpy as np

from shelfwise.catalog.fields import MAX_OFFER
from shelfwise.catalog.outcomes import COST, FIRST_FEATURE, LIST_PRICE, PRICE
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import Floats, Indices
from shelfwise.choice.best_offer import best_offer
from shelfwise.choice.compilation import kernel
from shelfwise.choice.demand import Demand, Offer
from shelfwise.choice.likelihood import NO_PURCHASE, to_probabilities
from shelfwise.policies.decider import Customer

# This maps a shelf's table to every item's true demand.
Truth = Callable[[Floats], Demand]
EQUAL_SLOTS = np.zeros(MAX_OFFER)


class Visit(NamedTuple):
    """A visit is one shopper, with their true demand and the best offer for them."""

    shelf: Shelf
    customer: Customer | None  # None when the request says nothing of the customer
    demand: Demand  # the truth, for every item of the shelf
    best: float  # the value of the best offer under it
    best_offer: Offer
    popularity: Floats  # what a shop's sales ranking would show: log-attraction at list price
    is_reported: bool = True  # if false, the shelf is told of no purchase, whatever happened


@dataclass(frozen=True)
class World:
    """A world is an endless sequence of visits to a shelf."""

    shelf: Shelf
    visits: Iterator[Visit]
    wait: int = 0  # only purchases are reported, up to this many customers late
    on_sale: Callable[[int], None] = lambda row: None


def visit(shelf: Shelf, truth: Truth, features: Floats | None = None) -> Visit:
    """Build a visit. `features` replaces the catalogue's features for this shopper."""
    table = shelf.table if features is None else np.concatenate([shelf.table[:FIRST_FEATURE], features])
    demand = truth(table)
    rows = shelf.in_stock
    customer = Customer(rows, table, shelf.unknown_context, shelf.settings.max_items)
    # The solver divides by sensitivity; one that is not positive means the highest price either way.
    solvable = demand._replace(sensitivity=np.maximum(demand.sensitivity, 1e-12))
    offer, best = best_offer(shelf.items(*customer), solvable)
    popularity = demand.base_utility - demand.sensitivity * table[LIST_PRICE]
    return Visit(shelf, None if features is None else customer, demand, best, offer, popularity)


def steady(shelf: Shelf, truth: Truth) -> World:
    """Build a world in which every visit is the same."""
    return World(shelf, repeat(visit(shelf, truth)))


def changing(before: Visit, after: Visit, at: int) -> World:
    """Build a world whose visits change once, after `at` customers."""
    return World(before.shelf, chain(repeat(before, at), repeat(after)))


def linear_truth(tastes: Floats, slope: Floats) -> Truth:
    """Return the demand with utility tastes·x − (slope·x)(price / list − 1).

    Here x is 1, followed by the features.
    """

    def truth(table: Floats) -> Demand:
        features = table[FIRST_FEATURE : FIRST_FEATURE + len(tastes) - 1]
        sensitivity = slope[0] + slope[1:] @ features
        return Demand(
            tastes[0] + tastes[1:] @ features + sensitivity, sensitivity / table[LIST_PRICE], EQUAL_SLOTS
        )

    return truth


@kernel
def simulate_choice(
    demand: Demand, rows: Indices, shown: Floats, tax_factors: Floats, chance: float
) -> tuple[int, float, float]:
    """Return one shopper's choice for a uniform `chance`, and the offer's true expected revenue and cost."""
    shares = np.empty(len(rows))
    for slot, row in enumerate(rows):
        shares[slot] = (
            demand.base_utility[row] - demand.sensitivity[row] * shown[PRICE, slot] + demand.slots[slot]
        )
    to_probabilities(shares, len(rows))
    chosen = NO_PURCHASE
    revenue = 0.0
    cost = 0.0
    for slot, share in enumerate(shares):
        if 0.0 <= chance < share:
            chosen = slot
        chance -= share
        revenue += share * shown[PRICE, slot] / tax_factors[rows[slot]]
        cost += share * shown[COST, slot]
    return chosen, revenue, cost
