"""One shelf under one snapshot: a customer in, a priced offer out."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from shelfwise.catalog.belief import model_of
from shelfwise.catalog.outcomes import LIST_PRICE, PRICE
from shelfwise.catalog.settings import MONEY_DECIMALS
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import Floats, Indices
from shelfwise.choice.compilation import kernel
from shelfwise.choice.demand import Items, Offer, Places, forecast
from shelfwise.choice.noise import new_seed
from shelfwise.policies.modes import fallback_for, policy_for
from shelfwise.policies.opening import opened
from shelfwise.policies.protocol import Policy
from shelfwise.policies.snapshot import PILOT_BIN, Snapshot

# Customers whom a request does not tell apart share this many draws until the next snapshot.
POOL_SIZE = 256
_MONEY_UNITS = 10.0**MONEY_DECIMALS


class Customer(NamedTuple):
    rows: Indices  # the eligible items
    table: Floats  # their columns of the shelf's table, with this customer's features
    context: Floats
    max_items: int


class Decision(NamedTuple):
    rows: Indices
    keys: Indices
    table: Floats  # the shown items' columns, at the served prices
    context: Floats
    bin: int
    expected_revenue: float
    lower_bound: float | None = None


class Decider:
    def __init__(
        self, shelf: Shelf, snapshot: Snapshot, make_policy: Callable[[Shelf, Snapshot], Policy] = policy_for
    ) -> None:
        self.shelf, self.snapshot = shelf, snapshot
        self.model, self.policy = model_of(shelf, snapshot.fit), make_policy(shelf, snapshot)
        self._pool: dict[int, Decision] = {}

    @cached_property
    def anyone(self) -> Customer:
        """The customer of a request that names only the shelf."""
        shelf = self.shelf
        table = shelf.table.take(shelf.in_stock, axis=1)
        return Customer(shelf.in_stock, table, shelf.unknown_context, shelf.settings.max_items)

    @cached_property
    def fallback(self) -> "Decider":
        return Decider(self.shelf, self.snapshot, fallback_for)

    @cached_property
    def _usual_items(self) -> Items:
        return self.shelf.items(*self.anyone)

    def items(self, customer: Customer) -> Items:
        return self._usual_items if customer is self.anyone else self.shelf.items(*customer)

    def decide(self, customer: Customer, rng: np.random.Generator) -> Decision:
        if customer is not self.anyone:
            return self.decide_afresh(customer, rng)
        slot = int(rng.random() * POOL_SIZE) if self.policy.randomised else 0
        if slot not in self._pool:
            self._pool[slot] = self.decide_afresh(customer, rng)
        return self._pool[slot]

    def at_list_prices(self, customer: Customer, positions: Sequence[int]) -> Decision:
        """The shop's own offer: these of the customer's items, unpriced by any policy."""
        chosen = np.array(positions, np.int64)
        table = customer.table.take(chosen, axis=1)
        items = self.shelf.items(customer.rows[chosen], table, customer.context, customer.max_items)
        offer = Offer(np.arange(len(chosen)), table[LIST_PRICE])
        expected = forecast(items, offer, self.model.places, self.model.mean).revenue
        return Decision(items.rows, self.shelf.keys[items.rows], table, customer.context, PILOT_BIN, expected)

    def decide_afresh(self, customer: Customer, rng: np.random.Generator) -> Decision:
        if not len(customer.rows):
            return self.at_list_prices(customer, ())
        items, seed = self.items(customer), new_seed(rng)
        allowed = opened(
            self.shelf, self.snapshot, items, customer.table, seed if self.policy.randomised else None
        )
        offer, bin_, lower_bound = self.policy.choose(allowed, seed)
        table, expected = _shown(items, offer, customer.table, self.model.places, self.model.mean)
        rows = customer.rows[offer.rows]
        return Decision(rows, self.shelf.keys[rows], table, customer.context, bin_, expected, lower_bound)


@kernel
def _shown(items: Items, offer: Offer, table: Floats, places: Places, theta: Floats) -> tuple[Floats, float]:
    shown = np.empty((len(table), len(offer.rows)))
    for slot, row in enumerate(offer.rows):
        for field in range(len(table)):
            shown[field, slot] = table[field, row]
        # Adding steps leaves float noise; a fixed price is clamped back to exactly what was given.
        rounded = math.floor(offer.prices[slot] * _MONEY_UNITS + 0.5) / _MONEY_UNITS
        shown[PRICE, slot] = min(max(rounded, items.low[row]), items.high[row])
    return shown, forecast(items, offer, places, theta).revenue
