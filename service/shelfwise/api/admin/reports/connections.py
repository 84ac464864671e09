"""The state of a shelf's connection to a shop, in words and numbers."""

from typing import Any, NamedTuple

from shelfwise.api.storefront.quotes import timestamp
from shelfwise.api.storefront.shelf_cache import CachedShelf
from shelfwise.store.codecs.connection import Connection, SyncState
from shelfwise.store.connection.client import RedisClient
from shelfwise.store.repositories.connections import read_sync_state
from shelfwise.store.repositories.parts import connection_in

_IMPORTS = {"catalog": "Reading the shop's products", "orders": "Reading the orders of the last 90 days"}


class ConnectionReport(NamedTuple):
    """This is all that is known of one connection."""

    connection: Connection
    sync: SyncState
    webhook_ms: int | None
    writes_prices: bool

    @property
    def state(self) -> str:
        if self.connection.is_disconnecting:
            return "disconnecting"
        return "failing" if self.sync.fault else "in_sync" if self.sync.phase == "current" else "importing"

    def document(self) -> dict[str, Any]:
        """Return the answer of `/connection`."""
        sync = self.sync
        progress = {"of": sync.phase, "done": sync.done, "total": sync.total}
        return {
            "platform": self.connection.platform,
            "address": self.connection.address,
            "shop_name": sync.shop_name,
            "state": self.state,
            "summary": self._summary(),
            "fault": sync.fault,
            "retry_at": sync.retry_ms and timestamp(sync.retry_ms),
            "progress": None if sync.phase == "current" else progress,
            "synced_at": sync.synced_ms and timestamp(sync.synced_ms),
            "writes_prices": self.writes_prices,
            "changed_prices": sync.changed_prices,
            "unwritten_prices": sync.unwritten_prices,
            "public_url": self.connection.public_url,
            "last_webhook_at": self.webhook_ms and timestamp(self.webhook_ms),
            "problems": sync.problems,
        }

    def warnings(self) -> list[str]:
        """Return what every page of the console should say."""
        if self.sync.fault:
            return [f"The shop is out of sync. {self.sync.cause}"]
        return []

    def _summary(self) -> str:
        sync = self.sync
        left = f"{sync.unwritten_prices:,} price{'s' * (sync.unwritten_prices != 1)}"
        if self.connection.is_disconnecting:
            doing = f"Restoring {left}" if sync.unwritten_prices else "Checking that every price is restored"
            return f"{doing}. The connection ends after that. {sync.cause or ''}".strip()
        if sync.fault:
            return sync.cause or ""
        if sync.phase != "current":
            return _IMPORTS[sync.phase] + (f": {sync.done:,} of {sync.total:,}." if sync.total else ".")
        if sync.unwritten_prices:
            return f"Products and orders are up to date, with {left} still to be written."
        if self.writes_prices:
            return "Products, orders and prices are up to date."
        return "Products and orders are up to date. Prices are only proposed, and none is written."


async def read_connection_report(
    redis: RedisClient, shelf: str, cached: CachedShelf
) -> ConnectionReport | None:
    """Read the state of the shelf's connection, if it has one."""
    if (connection := connection_in(cached.parts)) is None:
        return None
    sync, webhook_ms = await read_sync_state(redis, shelf)
    return ConnectionReport(connection, sync, webhook_ms, not cached.lookup.shelf.settings.only_proposes)
