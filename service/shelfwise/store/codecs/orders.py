"""Orders, baskets and refunds in the form that the scripts take, which is MessagePack.

Items are named by their stored ids. Totals, costs and refunds are in millionths, without tax. Prices are as
customers see them. Times are in milliseconds since 1970.
"""

from collections.abc import Iterable, Mapping
from hashlib import blake2b

import numpy as np
from msgspec import Struct, msgpack

from shelfwise.catalog.outcomes import COST, LIST_PRICE
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import ABSENT

EXPORTED = 0  # the time of a state that comes from an export, which any live state replaces


class ItemFacts(Struct, frozen=True, omit_defaults=True):
    """This is what a script must know of an item that was sold."""

    tax_factor: float
    cost: int | None = None
    list_price: float | None = None
    variants: tuple[str, ...] = ()  # the other items of its group
    price: float | None = None  # in the price list that applied, if there was one


class BasketLine(Struct, omit_defaults=True):
    item: str
    quantity: int
    price: float | None = None  # what was paid for each, if that was not the price shown


class Basket(Struct):
    """This is a purchase that was sent to /feedback."""

    lines: list[BasketLine]
    items: Mapping[str, ItemFacts]
    order: str = ""  # the key of its order, if it named one
    version: str = ""  # the serving version that `items` is from. If it is empty, any will do


class OrderLine(Struct, omit_defaults=True):
    item: str
    quantity: int
    total: int | None = None
    decision: str | None = None


class Refund(Struct, omit_defaults=True):
    id: str
    amount: int | None = None
    lines: tuple[OrderLine, ...] = ()
    restock: bool = False


class OrderState(Struct, omit_defaults=True):
    """This is the whole of an order at one moment."""

    lines: list[OrderLine]
    refunds: tuple[Refund, ...] = ()
    is_cancelled: bool = False
    placed_at: int | None = None
    at: float | None = None  # None means the time of arrival
    rank: str = ""  # of two states at one moment, the higher gives the lines


class _OrderEvent(Struct):
    order: str
    digest: str
    state: OrderState
    items: Mapping[str, ItemFacts]
    precision: int  # how much later than `placed_at` the order may really have been placed


class _StoredState(Struct):
    at: float


class _StoredOrder(Struct):
    placed_at: float
    states: list[_StoredState] = []


def micros(amount: float) -> int:
    """Return an amount in millionths. The whole units are converted apart, so that no digit is lost."""
    units = int(amount)
    return units * 10**6 + round((amount - units) * 1e6)


def order_key(order_id: str) -> str:
    """Hash an order's id. Shops write the same number with and without a "#"."""
    return blake2b(order_id.removeprefix("#").encode(), digest_size=10).hexdigest()


def refund_key(refund_id: str) -> str:
    return blake2b(refund_id.encode(), digest_size=8).hexdigest()


def facts_of(shelf: Shelf, stored_id: str) -> ItemFacts:
    """Describe an item. One that the shelf lacks has the shelf's tax rate, and no cost."""
    row = shelf.row_of.get(shelf.present_id(stored_id))
    if row is None:
        return ItemFacts(1 + shelf.settings.tax_rate)
    group = shelf.groups[row]
    members = () if group == ABSENT else np.flatnonzero(shelf.groups == group).tolist()
    return ItemFacts(
        float(shelf.tax_factors[row]),
        micros(float(shelf.table[COST, row])) if shelf.has_cost[row] else None,
        float(shelf.table[LIST_PRICE, row]),
        tuple(shelf.stored_ids[member] for member in members if member != row),
    )


def pack_order(
    order_id: str,
    lines: Iterable[OrderLine],
    refunds: Iterable[Refund],
    items: Mapping[str, ItemFacts],
    *,
    is_cancelled: bool = False,
    placed_at: int | None = None,
    updated_at: float | None = None,
    customer: int = 0,
) -> bytes:
    """Pack one state of an order. Its digest does not depend on the order of its lines or on `updated_at`."""
    state = OrderState(
        sorted(lines, key=msgpack.encode),
        tuple(sorted(refunds, key=lambda refund: refund.id)),
        is_cancelled,
        placed_at,
    )
    digest = blake2b(msgpack.encode((state, customer)), digest_size=6).hexdigest()
    units = sum(line.quantity for line in state.lines)
    state.at = updated_at
    # Orders seldom lose a refund or a unit, so the state that has more is likely to be the later one.
    state.rank = f"{is_cancelled:d}{len(state.refunds):03x}{units:06x}{digest}"
    precision = 999 if placed_at and placed_at % 1000 == 0 else 0
    return msgpack.encode(_OrderEvent(order_key(order_id), digest, state, items, precision))


def last_event_of(stored: bytes) -> int:
    """Return the time by which `order_times` lists a stored order."""
    order = msgpack.decode(stored, type=_StoredOrder)
    return int(max([order.placed_at, *(state.at for state in order.states)]))
