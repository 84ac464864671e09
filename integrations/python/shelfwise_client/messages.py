"""What a storefront sends and receives."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from decimal import Decimal
from typing import Literal

from msgspec import Struct

Value = bool | int | float | str
Money = Decimal | float


class Message(Struct, frozen=True, omit_defaults=True):
    """A message sends only the fields that were set, and ignores any that a later server adds."""


class Offer(Message, frozen=True):
    """This is one item to show, with its price."""

    item_id: str
    price: float


class Decision(Message, frozen=True):
    """These are the items to show, in order."""

    offers: list[Offer]
    decision_id: str | None = None  # None if the visit was not recorded
    degraded: bool = False  # the visit was not recorded
    holdout: bool = False
    paused: bool = False
    unknown_items: list[str] = []
    unknown_context: list[str] = []
    is_fallback: bool = False  # Shelfwise did not answer, so `offers` is the caller's `fallback`


class Prices(Message, frozen=True):
    """These are the present prices, by item id. An item that is missing should keep the shop's own price."""

    prices: Mapping[str, float]
    currency: str | None = None
    valid_until: datetime | None = None
    degraded: bool = False
    unknown_items: Sequence[str] = ()
    is_fallback: bool = False  # Shelfwise did not answer, so these are the last prices that it gave


class OrderLine(Message, frozen=True):
    """This is one line of an order. `total` is what was paid for it, without tax or shipping."""

    item_id: str
    quantity: int = 1
    total: Money | None = None
    decision_id: str | None = None


class RefundLine(Message, frozen=True):
    """These units came back."""

    item_id: str
    quantity: int = 1


class Refund(Message, frozen=True):
    """This is one refund of an order. `amount` is without tax or shipping."""

    refund_id: str
    amount: Money | None = None
    lines: Sequence[RefundLine] = ()
    restock: bool = False


class Order(Message, frozen=True):
    """This is the whole present state of one order. Times need a zone."""

    order_id: str
    lines: Sequence[OrderLine]
    customer_id: str | None = None
    status: Literal["placed", "cancelled"] = "placed"
    placed_at: datetime | None = None
    updated_at: datetime | None = None
    refunds: Sequence[Refund] = ()


class OrderReceipt(Message, frozen=True):
    """This confirms an order."""

    status: Literal["recorded", "duplicate", "stale"]
    decisions: list[str] = []  # those that the order is credited to
    unknown_items: list[str] = []
    warnings: list[str] = []


class Purchase(Message, frozen=True):
    """These units were bought from a listing. `price` is that of one, if it was not the price shown."""

    item_id: str
    quantity: int = 1
    price: Money | None = None


class Receipt(Message, frozen=True):
    """This confirms a report about a decision."""

    status: Literal["recorded", "duplicate", "late"]
    warnings: list[str] = []
