"""Price lists, and the prices that a list gives once the catalogue has been edited.

A worker's prices are a pure function of the stored list and the stored shelf, so all workers agree.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from hashlib import blake2b
from typing import NamedTuple

import numpy as np

from shelfwise.catalog.building import groups_of
from shelfwise.catalog.encoding.labels import item_keys
from shelfwise.catalog.items import Item
from shelfwise.catalog.outcomes import COST, LIST_PRICE
from shelfwise.catalog.price_rules import PriceGrid, costs_with_tax, price_bounds
from shelfwise.catalog.settings import Settings
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import ABSENT, Floats, Indices, find, take_or
from shelfwise.holdout.uplift import HELD_OUT, NO_EXPERIMENT
from shelfwise.pricing.rounds import Round

COHORTS = 16  # under `per_customer`, a customer's hash picks one of this many sets of prices
INITIAL_SCATTER = 0.05


class PricingInputs(NamedTuple):
    """This is everything besides a list that sets some items' prices."""

    settings: Settings
    salt: str
    keys: Indices
    groups: Indices
    list_prices: Floats
    costs: Floats  # with tax
    low: Floats
    high: Floats

    @staticmethod
    def of(shelf: Shelf) -> "PricingInputs":
        amounts = shelf.table[LIST_PRICE], shelf.table[COST] * shelf.tax_factors, shelf.low, shelf.high
        return PricingInputs(shelf.settings, shelf.salt, shelf.keys, shelf.groups, *amounts)

    @staticmethod
    def of_items(items: Sequence[Item], settings: Settings, salt: str) -> "PricingInputs":
        prices = np.array([item.price for item in items])
        costs = np.nan_to_num(costs_with_tax(items, settings))
        return PricingInputs(
            settings,
            salt,
            item_keys(item.stored_id for item in items),
            groups_of(items),
            prices,
            costs,
            *price_bounds(items, settings)[:2],
        )

    @property
    def cohorts(self) -> int:
        """Return the number of customer cohorts, each of which has its own prices."""
        return COHORTS if self.settings.pricing == "per_customer" else 1

    def nearest(self, prices: Floats) -> Floats:
        """Return the nearest prices that the price rules allow."""
        return np.clip(PriceGrid.of(self.settings).nearest(prices), self.low, self.high)


@dataclass(frozen=True, eq=False)
class PriceList:
    """A price list holds every item's price for one period."""

    number: int  # from 1
    keys: Indices
    prices: Floats  # (cohorts, items)
    list_prices: Floats  # these and the costs are as they were when the list was generated
    costs: Floats
    closed_below: int = 0  # the list has read SupCB's bins below this one
    arm: int = NO_EXPERIMENT  # of the whole period
    experiment: int = 0
    starts_ms: int = 0
    groups: Indices = field(default_factory=lambda: np.empty(0, np.int64))  # kept under `price_by_group`
    # This is what one more sale of each item in the listing costs the rest of the shop. Empty means nothing.
    displaced: Floats = field(default_factory=lambda: np.empty(0))
    # These are the items' sales outside the listing, on the scale of `recent_sales`. Empty means unknown.
    popularity: Floats = field(default_factory=lambda: np.empty(0))
    # These are the periods since a list last changed each price. Empty means that no price is held.
    ages: Indices = field(default_factory=lambda: np.empty(0, np.int64))
    round: Round | None = None  # under `price_scope: shop`
    list_id: str = ""
    drawn_ms: int = 0
    decisions: int = 0  # the shelf's count at that time

    def with_prices(self, inputs: PricingInputs, prices: Floats) -> "PriceList":
        """Return the list with other prices, for the present catalogue."""
        rows = find(inputs.keys, self.keys)
        return replace(
            self,
            keys=inputs.keys,
            prices=prices,
            list_prices=inputs.list_prices,
            costs=inputs.costs,
            groups=inputs.groups if len(self.groups) else self.groups,
            displaced=take_or(self.displaced, rows, 0.0) if len(self.displaced) else self.displaced,
            popularity=take_or(self.popularity, rows, np.nan) if len(self.popularity) else self.popularity,
            ages=self.ages_of(inputs) if len(self.ages) else self.ages,
        )

    def ages_of(self, inputs: PricingInputs) -> Indices:
        """Return the present items' ages. An item that has none may change at once."""
        rows = find(inputs.keys, self.keys[: len(self.ages)])
        return take_or(self.ages, rows, inputs.settings.hold_periods)

    def at_list_prices(self, keys: Indices) -> "PriceList":
        """Return the list with these items back at their list prices."""
        return replace(self, prices=np.where(np.isin(self.keys, keys), self.list_prices, self.prices))


class PostedLists(NamedTuple):
    """These are the last two lists.

    The later is posted before it starts, so that every worker has it in time.
    """

    earlier: PriceList | None = None
    later: PriceList | None = None

    def at(self, now_ms: float) -> PriceList | None:
        """Return the list that applies at this moment, or None before the first one starts."""
        return self.later if self.later and self.later.starts_ms <= now_ms else self.earlier

    def pending(self, now_ms: float) -> PriceList | None:
        """Return the list that is posted and has not yet started, if there is one."""
        return self.later if self.later and self.later.starts_ms > now_ms else None


def prices_under(price_list: PriceList | None, inputs: PricingInputs) -> Floats:
    """Return the prices, shaped (cohorts, items). An item that the list lacks has its initial price.

    A new list price moves an item's price in proportion. If the objective is profit and only the cost has
    changed, the change is added to a price that was chosen for the listing, as it would be to the optimal
    price. Under `price_by_group`, a new variant takes its group's ratio to list price. Under
    `exact_list_prices`, a new or repriced item has exactly its list price instead.
    """
    if inputs.settings.paused or (price_list and price_list.arm == HELD_OUT):
        return np.tile(inputs.list_prices, (inputs.cohorts, 1))
    if inputs.settings.exact_list_prices:
        return _exact_prices(price_list, inputs)
    prices = _initial_prices(inputs)
    if price_list is not None and len(price_list.keys):
        indices = find(inputs.keys, price_list.keys)
        is_new = indices == ABSENT
        if inputs.settings.price_by_group:
            joins = is_new & (inputs.groups != ABSENT)
            indices[joins] = find(inputs.groups[joins], price_list.groups)
        old_cost = price_list.costs[indices]
        growth = inputs.list_prices / price_list.list_prices[indices]
        passes_on = (growth == 1) & (old_cost > 0) & _passes_on_costs(inputs.settings)
        listed = price_list.prices[:, indices] * growth + passes_on * (inputs.costs - old_cost)
        prices = np.where(indices == ABSENT, prices, listed)
    return inputs.nearest(prices)


def _exact_prices(price_list: PriceList | None, inputs: PricingInputs) -> Floats:
    """Return the list's prices where they were drawn for the present list price, or else list prices."""
    prices = np.tile(inputs.list_prices, (inputs.cohorts, 1))
    if price_list is not None:
        indices = find(inputs.keys, price_list.keys)
        is_listed = take_or(price_list.list_prices, indices, np.nan) == inputs.list_prices
        prices[:, is_listed] = price_list.prices[:, indices[is_listed]]
    return np.where(prices == inputs.list_prices, prices, inputs.nearest(prices))


def displaced_under(price_list: PriceList | None, inputs: PricingInputs) -> Floats | None:
    """Return what each item's sale in the listing takes from the rest of the shop, if that is known."""
    if price_list is None or not price_list.displaced.any() or not inputs.settings.prices_for_shop:
        return None
    return take_or(price_list.displaced, find(inputs.keys, price_list.keys), 0.0)


def with_popularity(shelf: Shelf, price_list: PriceList | None) -> Shelf:
    """Return the shelf with what the shop's orders say of its items' popularity, for the listing's prior."""
    if price_list is None or not len(price_list.popularity) or not shelf.settings.prices_for_shop:
        return shelf
    popularity = take_or(price_list.popularity, find(shelf.keys, price_list.keys), np.nan)
    return replace(shelf, popularity=popularity)


def _passes_on_costs(settings: Settings) -> bool:
    return settings.objective == "profit" and not settings.prices_for_shop and not settings.price_by_group


def _initial_prices(inputs: PricingInputs) -> Floats:
    """Return list prices. Cohorts are scattered around them, so that even the first period is informative."""
    if inputs.cohorts == 1:
        return inputs.list_prices[None]
    draws = [uniform_for(inputs.keys, inputs.salt, f"opening {cohort}") for cohort in range(inputs.cohorts)]
    scatter = min(INITIAL_SCATTER, inputs.settings.max_price_change or 1)
    prices: Floats = inputs.list_prices * (1 + scatter * (2 * np.array(draws) - 1))
    return prices


def cohort_of(inputs: PricingInputs, customer_id: str | None) -> int:
    """Return a customer's cohort. It never changes, so `max_price_change` holds for each customer."""
    return hashed(inputs.salt, f"panel {customer_id}") % COHORTS if customer_id and inputs.cohorts > 1 else 0


def uniform_for(keys: Indices, salt: str, text: str) -> Floats:
    """Return a number in [0, 1) for each key, by multiply-shift hashing."""
    return np.asarray(keys.astype(np.uint64) * np.uint64(hashed(salt, text) | 1) / 2.0**64)


def hashed(salt: str, text: str) -> int:
    """Return a salted 64-bit hash of the text."""
    return int.from_bytes(blake2b(text.encode(), key=salt.encode(), person=b"prices", digest_size=8).digest())
