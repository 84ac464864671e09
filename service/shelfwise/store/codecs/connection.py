"""What is stored about a connected shop. Times are in milliseconds since 1970."""

from typing import Literal, NamedTuple

from msgspec import Struct

Fault = Literal["unreachable", "rate_limited", "key_refused", "read_only", "bad_answer", "internal"]
Phase = Literal["catalog", "orders", "current"]


class Connection(Struct, frozen=True):
    """This is what the merchant has asked for."""

    platform: str
    address: str
    credentials: bytes  # encrypted
    connected_ms: int
    public_url: str | None = None  # at which the shop can reach this server
    is_disconnecting: bool = False
    requests: int = 0  # how often the merchant has asked for a sync at once


class SyncState(Struct):
    """This is how far the sync has come. Only the holder of the lease writes it."""

    phase: Phase = "catalog"
    done: int = 0  # this and the total count the products or orders of the phase
    total: int = 0
    shop_name: str = ""
    synced_ms: int | None = None  # when every order had last been read
    orders_cursor_ms: int | None = None  # the same by the shop's clock, once the first import has ended
    fault: Fault | None = None
    cause: str | None = None
    retry_ms: int | None = None
    has_written: bool = False
    write_deadline_ms: int = 0  # until then, the shop may still carry out a write that it did not answer
    changed_prices: int = 0
    unwritten_prices: int = 0
    webhook_url: str | None = None
    refused_orders: list[str] = []
    problems: list[str] = []


class Override(NamedTuple):
    """Shelfwise has replaced the owner's value in one price field of an item. An empty text is no price."""

    field: Literal["regular", "sale"]
    original: str
    written: str


Overrides = tuple[Override, ...]
