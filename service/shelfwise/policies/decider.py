"""Deciding for one shelf under one snapshot, with the shelf's policy."""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import NamedTuple, SupportsInt

import numpy as np

from shelfwise.catalog.fields import MONEY_DECIMALS
from shelfwise.catalog.outcomes import FIRST_FEATURE, LIST_PRICE, PRICE
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import ABSENT, Floats, Indices
from shelfwise.choice.boxing import boxed
from shelfwise.choice.compilation import kernel
from shelfwise.choice.demand import Items, Offer, forecast, with_request_features
from shelfwise.choice.model import Model
from shelfwise.choice.random_numbers import new_seed
from shelfwise.model.posterior import model_of
from shelfwise.policies.protocol import Policy, Step
from shelfwise.policies.ramp_up import ramped_up
from shelfwise.policies.registry import fallback_for, policy_for
from shelfwise.policies.snapshot import PILOT_BIN, Snapshot
from shelfwise.policies.supcb import LastLevel, SupCB, Survivors

# Anonymous customers share this many random decisions until the next snapshot.
CACHED_DECISIONS = 256
_MONEY_UNITS = 10.0**MONEY_DECIMALS


class Customer(NamedTuple):
    """This is what one request says about the items and the customer."""

    rows: Indices  # the eligible items
    table: Floats  # the shelf's, or a copy with this customer's features
    context: Floats
    max_items: int
    must_fill: bool = False


class Decision(NamedTuple):
    """A decision is an offer, with what must be recorded to learn from its outcome."""

    rows: Indices
    table: Floats  # the shown items' columns, at the served prices
    context: Floats
    bin: int
    expected_revenue: float
    step: int = Step.NONE
    has_eliminated: bool = False
    lower_bound: float | None = None


def first_that_fit(shelf: Shelf, rows: Iterable[SupportsInt], capacity: int) -> list[int]:
    """Return the first rows that one offer can hold, with no row twice and no group over its cap."""
    taken: list[int] = []
    for row in map(int, rows):
        if len(taken) == capacity:
            break
        group = shelf.groups[row]
        is_full = group != ABSENT and (shelf.groups[taken] == group).sum() >= shelf.settings.max_per_group
        if row not in taken and not is_full:
            taken.append(row)
    return taken


class Decider:
    """A decider makes the decisions of one shelf under one snapshot. It is replaced when either changes."""

    def __init__(
        self, shelf: Shelf, snapshot: Snapshot, make_policy: Callable[[Shelf, Snapshot], Policy] = policy_for
    ) -> None:
        self.shelf = shelf
        self.snapshot = snapshot
        self.policy = make_policy(shelf, snapshot)
        # A provisional policy serves while SupCB's levels are prepared. To save time, its fit also makes the
        # forecasts.
        provisional = self.policy if isinstance(self.policy, LastLevel) else None
        self.is_provisional = provisional is not None
        self.model = model_of(shelf, provisional.fit if provisional else snapshot.fit)
        self._cached_decisions: dict[int, Decision] = {}
        self._prices: Floats | None = None
        self._displaced: Floats | None = None

    def with_fixed_prices(self, prices: Floats, displaced: Floats | None = None) -> "Decider":
        """Return a decider that chooses items at these prices. NaN leaves an item's price to the policy.

        `displaced` is what each item's sale takes from the rest of the shop. It counts as a cost.
        """
        fixed = Decider(self.shelf, self.snapshot, lambda *_: self.policy)
        fixed._prices = prices
        fixed._displaced = displaced
        return fixed

    @cached_property
    def anonymous(self) -> Customer:
        """Return the customer of a request that names only the shelf."""
        shelf = self.shelf
        return Customer(shelf.in_stock, shelf.table, shelf.unknown_context, shelf.settings.max_items)

    @cached_property
    def fallback(self) -> "Decider":
        """Return a decider that does not explore, for when decisions cannot be recorded."""
        fallback = Decider(self.shelf, self.snapshot, fallback_for)
        fallback._prices = self._prices
        fallback._displaced = self._displaced
        return fallback

    @cached_property
    def survivors_by_level(self) -> list[Survivors]:
        """List the items that each SupCB level keeps for an anonymous customer. Other policies give none."""
        policy = SupCB(self.shelf, self.snapshot) if self.is_provisional else self.policy
        if isinstance(policy, SupCB) and len(self.anonymous.rows):
            return policy.survivors_by_level(self._anonymous_items)
        return []

    @cached_property
    def _anonymous_items(self) -> Items:
        items = self.shelf.items(*self.anonymous)
        prices = self._prices
        if prices is None:
            return items
        low, high = (np.where(np.isnan(prices), end, prices) for end in (items.low, items.high))
        cost = items.cost if self._displaced is None else items.cost + self._displaced
        return items._replace(low=low, high=high, cost=cost)

    @cached_property
    def _box(self) -> Sequence[tuple[Items, Model]]:
        return boxed((self._anonymous_items, self.model))

    def items(self, customer: Customer) -> Items:
        """Return the items in the kernels' form, as this customer sees them."""
        anonymous = self._anonymous_items
        rows, table, context, max_items, must_fill = customer
        if customer is self.anonymous:
            return anonymous
        has_request_features = table is not self.shelf.table
        features = table[FIRST_FEATURE:] if has_request_features else anonymous.features
        return Items(
            rows,
            anonymous.plan,
            features,
            context,
            has_request_features,
            *anonymous[5:-4],
            max_items,
            must_fill,
            *anonymous[-2:],
        )

    def decide(self, customer: Customer, rng: np.random.Generator) -> Decision:
        """Make a decision. Anonymous customers share a bounded number of cached random decisions."""
        if customer is not self.anonymous:
            return self.decide_uncached(customer, rng)
        slot = int(rng.random() * CACHED_DECISIONS) if self.policy.randomised else 0
        if slot not in self._cached_decisions:
            self._cached_decisions[slot] = self.decide_uncached(customer, rng)
        return self._cached_decisions[slot]

    def baseline(self, customer: Customer, rows: Sequence[int]) -> Decision:
        """Return the shop's own offer: these items at list price, or at this decider's fixed prices."""
        chosen = np.array(rows, np.int64)
        table = customer.table.take(chosen, axis=1)
        model = self.model
        if self._prices is not None:
            table[PRICE] = np.where(np.isnan(self._prices[chosen]), table[LIST_PRICE], self._prices[chosen])
        expected = forecast(self.items(customer), Offer(chosen, table[PRICE]), model.indices, model.mean)
        return Decision(chosen, table, customer.context, PILOT_BIN, expected.revenue)

    def decide_uncached(self, customer: Customer, rng: np.random.Generator) -> Decision:
        """Run the policy for this customer."""
        if not len(customer.rows):
            return self.baseline(customer, ())
        items = self.items(customer)
        seed = new_seed(rng)
        allowed = ramped_up(self.shelf, self.snapshot, items, seed if self.policy.randomised else None)
        offer, bin_, step, has_eliminated, bound = self.policy.choose(allowed, seed)
        table, expected = _shown(self._box, *offer, customer.table, customer.context)
        return Decision(offer.rows, table, customer.context, bin_, expected, step, has_eliminated, bound)


@kernel
def _shown(
    box: Sequence[tuple[Items, Model]], rows: Indices, prices: Floats, table: Floats, context: Floats
) -> tuple[Floats, float]:
    """Return the offered items' columns at their prices, and the revenue that they are expected to bring."""
    anonymous, model = box[0]
    shown = np.empty((len(table), len(rows)))
    for slot, row in enumerate(rows):
        for field in range(len(table)):
            shown[field, slot] = table[field, row]
        # Adding steps leaves float noise; a fixed price is clamped back to exactly what was given.
        rounded = math.floor(prices[slot] * _MONEY_UNITS + 0.5) / _MONEY_UNITS
        shown[PRICE, slot] = min(max(rounded, anonymous.low[row]), anonymous.high[row])
    items = with_request_features(anonymous, table[FIRST_FEATURE:], context)
    return shown, forecast(items, Offer(rows, prices), model.indices, model.mean).revenue
