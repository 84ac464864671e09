"""A price list, and what it comes to once the catalogue has been edited.

A worker's prices are a pure function of the stored list and the stored shelf, so all workers agree.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from hashlib import blake2b
from typing import NamedTuple

import numpy as np

from shelfwise.catalog.labels import item_keys
from shelfwise.catalog.outcomes import COST, LIST_PRICE
from shelfwise.catalog.rules import Grid, price_bounds
from shelfwise.catalog.settings import Item, Settings
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import ABSENT, Floats, Indices, find
from shelfwise.holdout.uplift import HELD_OUT, NO_EXPERIMENT

PANELS = 16  # under `per_customer`, a customer's hash picks one of so many lists
OPENING_SCATTER = 0.05


class Terms(NamedTuple):
    """All that sets some items' prices, besides a list."""

    settings: Settings
    salt: str
    keys: Indices
    list_prices: Floats
    costs: Floats
    low: Floats
    high: Floats

    @staticmethod
    def of(shelf: Shelf) -> "Terms":
        amounts = shelf.table[LIST_PRICE], shelf.table[COST], shelf.low, shelf.high
        return Terms(shelf.settings, shelf.salt, shelf.keys, *amounts)

    @staticmethod
    def of_items(items: Sequence[Item], settings: Settings, salt: str) -> "Terms":
        prices, costs = (
            np.array([item.price for item in items]),
            np.array([item.cost or 0.0 for item in items]),
        )
        return Terms(
            settings,
            salt,
            item_keys(item.id for item in items),
            prices,
            costs,
            *price_bounds(items, settings),
        )

    @property
    def panels(self) -> int:
        return PANELS if self.settings.pricing == "per_customer" else 1

    def nearest(self, prices: Floats) -> Floats:
        """Of those that the house rules allow."""
        return np.clip(Grid.of(self.settings).nearest(prices), self.low, self.high)


@dataclass(frozen=True, eq=False)
class PriceList:
    number: int  # from 1
    keys: Indices
    prices: Floats  # (panels, items)
    list_prices: Floats  # these two as they were when it was drawn
    costs: Floats
    closed_below: int = 0  # it has read SupCB's lower bins
    arm: int = NO_EXPERIMENT  # of the whole period
    experiment: int = 0
    starts_ms: int = 0


class Board(NamedTuple):
    """The last two lists. The later goes up before it starts, so that every worker has it in time."""

    earlier: PriceList | None = None
    later: PriceList | None = None

    def at(self, now_ms: float) -> PriceList | None:
        """None until the first list starts."""
        return self.later if self.later and self.later.starts_ms <= now_ms else self.earlier


def prices_under(price_list: PriceList | None, terms: Terms) -> Floats:
    """(panels, items). An item that the list lacks has its opening price.

    A new list price moves an item's price in proportion. Where profit is the aim, a new cost alone is passed
    on, as the best price would pass it on.
    """
    if terms.settings.paused or (price_list and price_list.arm == HELD_OUT):
        return np.tile(terms.list_prices, (terms.panels, 1))
    prices = _opening_prices(terms)
    if price_list is not None and len(price_list.keys):
        places = find(terms.keys, price_list.keys)
        old_cost, growth = price_list.costs[places], terms.list_prices / price_list.list_prices[places]
        passes_on = (growth == 1) & (old_cost > 0) & (terms.settings.objective == "profit")
        listed = price_list.prices[:, places] * growth + passes_on * (terms.costs - old_cost)
        prices = np.where(places == ABSENT, prices, listed)
    return terms.nearest(prices)


def _opening_prices(terms: Terms) -> Floats:
    """List prices. Panels scatter around them, so that even the first period says something of prices."""
    if terms.panels == 1:
        return terms.list_prices[None]
    odd = np.array([hashed(terms.salt, f"opening {panel}") | 1 for panel in range(terms.panels)], np.uint64)
    luck = np.outer(odd, terms.keys.astype(np.uint64)) / 2.0**63 - 1
    scatter = min(OPENING_SCATTER, terms.settings.max_price_change or 1)
    prices: Floats = terms.list_prices * (1 + scatter * luck)
    return prices


def panel_of(terms: Terms, customer_id: str | None) -> int:
    """It never changes, so `max_price_change` holds for each customer."""
    return hashed(terms.salt, f"panel {customer_id}") % PANELS if customer_id and terms.panels > 1 else 0


def hashed(salt: str, text: str) -> int:
    """64 bits."""
    return int.from_bytes(blake2b(text.encode(), key=salt.encode(), person=b"prices", digest_size=8).digest())
