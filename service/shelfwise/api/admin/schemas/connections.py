"""The answers about a connected shop."""

from datetime import datetime
from typing import Literal

from shelfwise.api.admin.schemas.base import Answer
from shelfwise.store.codecs.connection import Fault


class ImportProgress(Answer):
    """This is how far the first reading of the shop has come."""

    of: Literal["catalog", "orders"]
    """What is being read."""
    done: int
    """The number of products or orders that have been read."""
    total: int
    """Their number in all, or 0 if that is not known yet."""


class ConnectionStatus(Answer):
    """This is a shelf's connection to a shop. It never includes the key."""

    platform: str
    """The kind of shop."""
    address: str
    """The shop's address."""
    shop_name: str
    """The shop's own name, once it has been read."""
    state: Literal["importing", "in_sync", "failing", "disconnecting"]
    """`failing` means that the last attempt had a `fault`. It is tried again."""
    summary: str
    """The state in plain words."""
    fault: Fault | None
    """What kind of failure the last attempt had, if any."""
    retry_at: datetime | None
    """When a failed attempt is repeated."""
    progress: ImportProgress | None
    """The progress of the first reading, until it has ended."""
    synced_at: datetime | None
    """When all orders had last been read."""
    writes_prices: bool
    """False while `price_approval` is `propose_only`."""
    changed_prices: int
    """The number of items whose price in the shop was written by Shelfwise."""
    unwritten_prices: int
    """The number of items whose price in the shop has yet to be written or restored."""
    public_url: str | None
    """The address to which the shop sends webhooks, if it has one."""
    last_webhook_at: datetime | None
    """When a signed webhook last arrived."""
    problems: list[str]
    """Up to 10 things that concern only some products or orders."""
