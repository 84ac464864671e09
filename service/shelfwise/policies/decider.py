"""One shelf under one snapshot: a customer in, a priced offer out."""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import NamedTuple, SupportsInt

import numpy as np

from shelfwise.catalog.belief import model_of
from shelfwise.catalog.outcomes import FIRST_FEATURE, LIST_PRICE, PRICE
from shelfwise.catalog.settings import MONEY_DECIMALS
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import ABSENT, Floats, Indices
from shelfwise.choice.boxes import boxed
from shelfwise.choice.compilation import kernel
from shelfwise.choice.demand import Items, Offer, described, forecast
from shelfwise.choice.model import Model
from shelfwise.choice.noise import new_seed
from shelfwise.policies.modes import fallback_for, policy_for
from shelfwise.policies.opening import opened
from shelfwise.policies.protocol import Policy, Step
from shelfwise.policies.snapshot import PILOT_BIN, Snapshot
from shelfwise.policies.supcb import Sifting, SupCB

# Customers whom a request does not tell apart share this many draws until the next snapshot.
POOL_SIZE = 256
_MONEY_UNITS = 10.0**MONEY_DECIMALS


class Customer(NamedTuple):
    rows: Indices  # the eligible items
    table: Floats  # the shelf's, or a copy with this customer's features
    context: Floats
    max_items: int


class Decision(NamedTuple):
    rows: Indices
    table: Floats  # the shown items' columns, at the served prices
    context: Floats
    bin: int
    expected_revenue: float
    step: int = Step.NONE
    has_eliminated: bool = False
    lower_bound: float | None = None


def first_that_fit(shelf: Shelf, rows: Iterable[SupportsInt], room: int) -> list[int]:
    """The first rows that one offer can hold: none twice, and no more of a group than its cap."""
    taken: list[int] = []
    for row in map(int, rows):
        if len(taken) == room:
            break
        group = shelf.groups[row]
        is_full = group != ABSENT and (shelf.groups[taken] == group).sum() >= shelf.settings.max_per_group
        if row not in taken and not is_full:
            taken.append(row)
    return taken


class Decider:
    def __init__(
        self, shelf: Shelf, snapshot: Snapshot, make_policy: Callable[[Shelf, Snapshot], Policy] = policy_for
    ) -> None:
        self.shelf, self.snapshot = shelf, snapshot
        self.model, self.policy = model_of(shelf, snapshot.fit), make_policy(shelf, snapshot)
        self._pool: dict[int, Decision] = {}
        self._prices: Floats | None = None

    def held_to(self, prices: Floats) -> "Decider":
        """One that chooses items as this does, at these prices. NaN leaves an item's price to the policy."""
        held = Decider(self.shelf, self.snapshot, lambda *_: self.policy)
        held._prices = prices
        return held

    @cached_property
    def anyone(self) -> Customer:
        """The customer of a request that names only the shelf."""
        shelf = self.shelf
        return Customer(shelf.in_stock, shelf.table, shelf.unknown_context, shelf.settings.max_items)

    @cached_property
    def fallback(self) -> "Decider":
        steady = Decider(self.shelf, self.snapshot, fallback_for)
        steady._prices = self._prices
        return steady

    @cached_property
    def siftings(self) -> list[Sifting]:
        """What each of SupCB's levels leaves for an anonymous customer. Empty where nothing is eliminated."""
        if isinstance(self.policy, SupCB) and len(self.anyone.rows):
            return self.policy.siftings(self._usual_items)
        return []

    @cached_property
    def _usual_items(self) -> Items:
        items, prices = self.shelf.items(*self.anyone), self._prices
        if prices is None:
            return items
        low, high = (np.where(np.isnan(prices), end, prices) for end in (items.low, items.high))
        return items._replace(low=low, high=high)

    @cached_property
    def _box(self) -> Sequence[tuple[Items, Model]]:
        return boxed((self._usual_items, self.model))

    def items(self, customer: Customer) -> Items:
        usual, (rows, table, context, max_items) = self._usual_items, customer
        if customer is self.anyone:
            return usual
        is_described = table is not self.shelf.table
        features = table[FIRST_FEATURE:] if is_described else usual.features
        return Items(rows, usual.plan, features, context, is_described, *usual[5:-3], max_items, *usual[-2:])

    def decide(self, customer: Customer, rng: np.random.Generator) -> Decision:
        if customer is not self.anyone:
            return self.decide_afresh(customer, rng)
        slot = int(rng.random() * POOL_SIZE) if self.policy.randomised else 0
        if slot not in self._pool:
            self._pool[slot] = self.decide_afresh(customer, rng)
        return self._pool[slot]

    def baseline(self, customer: Customer, rows: Sequence[int]) -> Decision:
        """The shop's own offer: these items at list price, or at the prices that this decider is held to."""
        chosen = np.array(rows, np.int64)
        table, model = customer.table.take(chosen, axis=1), self.model
        if self._prices is not None:
            table[PRICE] = np.where(np.isnan(self._prices[chosen]), table[LIST_PRICE], self._prices[chosen])
        expected = forecast(self.items(customer), Offer(chosen, table[PRICE]), model.places, model.mean)
        return Decision(chosen, table, customer.context, PILOT_BIN, expected.revenue)

    def decide_afresh(self, customer: Customer, rng: np.random.Generator) -> Decision:
        if not len(customer.rows):
            return self.baseline(customer, ())
        items, seed = self.items(customer), new_seed(rng)
        allowed = opened(self.shelf, self.snapshot, items, seed if self.policy.randomised else None)
        offer, bin_, step, has_eliminated, bound = self.policy.choose(allowed, seed)
        table, expected = _shown(self._box, *offer, customer.table, customer.context)
        return Decision(offer.rows, table, customer.context, bin_, expected, step, has_eliminated, bound)


@kernel
def _shown(
    box: Sequence[tuple[Items, Model]], rows: Indices, prices: Floats, table: Floats, context: Floats
) -> tuple[Floats, float]:
    """The offered items' columns at their prices, and the revenue that they are expected to bring."""
    (usual, model), shown = box[0], np.empty((len(table), len(rows)))
    for slot, row in enumerate(rows):
        for field in range(len(table)):
            shown[field, slot] = table[field, row]
        # Adding steps leaves float noise; a fixed price is clamped back to exactly what was given.
        rounded = math.floor(prices[slot] * _MONEY_UNITS + 0.5) / _MONEY_UNITS
        shown[PRICE, slot] = min(max(rounded, usual.low[row]), usual.high[row])
    items = described(usual, table[FIRST_FEATURE:], context)
    return shown, forecast(items, Offer(rows, prices), model.places, model.mean).revenue
