"""Why each price of a list is what it is."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Literal, NamedTuple

import numpy as np

from shelfwise.catalog.price_rules import needs_costs
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import Flags, Floats, Indices
from shelfwise.pricing.groups import MoveBounds

State = Literal[
    "no_orders", "too_small", "tests_off", "prices_fixed", "measuring", "pricing", "orders_stopped"
]


class Cause(IntEnum):
    """This is what decided a price. The values are part of the storage format."""

    NO_EVIDENCE = 0
    NO_SALES = 1
    NOT_SHOWN = 2
    NEAR_BEST = 3
    FIXED = 4
    NO_COST = 5
    UNAVAILABLE = 6
    PAUSED = 7
    HOLDOUT = 8
    TEST = 9
    ESTIMATE = 10
    WAITING = 11
    FROZEN = 12


class Rule(IntEnum):
    """This is the rule that kept a price from going further. The values are part of the storage format."""

    NONE = 0
    MIN_PRICE = 1
    MAX_PRICE = 2
    MAX_PRICE_CHANGE = 3
    PRICE_BY_GROUP = 4
    PRICE_HOLD_PERIODS = 5


class PriceGain(NamedTuple):
    """What prices added, as a share of what list prices would have earned, with a 95% interval."""

    estimate: float | None = None  # these three are None while it is too early to tell
    low: float | None = None
    high: float | None = None
    periods: int = 0


@dataclass(frozen=True, eq=False)
class ShopStatus:
    """This is what is known of a whole shop's demand."""

    state: State = "no_orders"
    periods: int = 0
    orders: int = 0  # in those periods, outside the listing
    order_rate: float = 0.0  # order lines in one period
    needed_order_rate: float = 0.0  # the least from which the budget for tests can buy evidence
    diversion: float | None = None  # None until there is evidence
    test_budget_left: float = 0.0
    uncharged_periods: int = 0  # of the last few, those in which the shop did not charge the posted prices
    shop_diversion: float = 0.0
    possible_gain: float | None = None  # of the best prices that are known, as a share; None without evidence
    gain: PriceGain = PriceGain()  # noqa: RUF009 (it is immutable)
    holdout_gain: PriceGain | None = None  # while categories were held out
    holdout_measured_ms: int | None = None


@dataclass(frozen=True, eq=False)
class Reasons:
    """These are the reasons for a list. An array with three rows has an estimate and its 95% interval."""

    causes: Indices
    rules: Indices
    orders: Indices  # on record for the item's product, outside the listing
    visits: int  # to the listing, that the list has learned from
    sensitivities: Floats  # (3, items): to price ÷ list price
    gains: Floats  # (3, items): over list price, in one period
    total_gain: Floats  # (3,)
    shop: ShopStatus | None = None


def interval(estimate: Floats, ends: Floats) -> Floats:
    """Stack an estimate on the lower and the upper of its two ends."""
    return np.array(
        [estimate, np.minimum(ends.min(axis=0), estimate), np.maximum(ends.max(axis=0), estimate)]
    )


def immovable_causes(shelf: Shelf, allowed: MoveBounds) -> list[tuple[Flags, Cause]]:
    """List the causes for which a price cannot move, each with the items that it applies to."""
    return [
        (np.full(len(shelf.ids), shelf.settings.paused), Cause.PAUSED),
        (~shelf.has_cost & needs_costs(shelf.settings), Cause.NO_COST),
        (shelf.is_frozen, Cause.FROZEN),
        (allowed.low >= allowed.high, Cause.FIXED),
    ]


def first_cause(causes: list[tuple[Flags, Cause]], otherwise: Cause) -> Indices:
    """Return the first of these causes that applies to each item."""
    return np.select([flags for flags, _ in causes], [int(cause) for _, cause in causes], int(otherwise))


def binding_rules(wanted: Floats, own: MoveBounds, allowed: MoveBounds, reachable: MoveBounds) -> Indices:
    """Name the rule that stops each wanted move.

    `own` is each item's range, `allowed` is what its group leaves of that, and `reachable` is what the next
    list can reach.
    """
    in_range = allowed.clip(wanted)
    rules = {
        Rule.MAX_PRICE_CHANGE: ~np.isclose(reachable.clip(in_range), in_range),
        Rule.PRICE_BY_GROUP: ~np.isclose(own.clip(wanted), in_range),
        Rule.MIN_PRICE: wanted < own.low - 1e-9,
        Rule.MAX_PRICE: wanted > own.high + 1e-9,
    }
    return np.select([*rules.values()], [*map(int, rules)], int(Rule.NONE))
