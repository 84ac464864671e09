"""Counting a shop's orders, whether they were polled or came by webhook."""

import asyncio

from msgspec import json

from shelfwise.catalog.local_time import DAY_MS
from shelfwise.connectors.platform import Platform, ShopOrder
from shelfwise.connectors.session import OVERLAP_MS, STAMP_MS, Session, Worker, now_ms
from shelfwise.editing.shop_updates import ShopUpdate
from shelfwise.errors import Invalid
from shelfwise.store.codecs.connection import Connection
from shelfwise.store.repositories.connections import has_order
from shelfwise.store.repositories.shop_totals import read_shop_items

_IMPORTED_DAYS = 90
_REFUSALS_KEPT = 20


def first_order_ms(connection: Connection) -> int:
    """Return the time before which the shop's orders are not counted, even if they change later."""
    return connection.connected_ms - _IMPORTED_DAYS * DAY_MS


async def count_order(worker: Worker, shelf: str, order: ShopOrder) -> bool:
    """Count an order's state. Return False if it cannot be accepted."""
    if order.is_void and not await has_order(worker.redis, shelf, order.id):
        return True
    currency = (await worker.shelves.view(shelf, False)).shelf.settings.currency
    if order.request is None or (currency and order.currency not in (None, currency)):
        return False
    try:
        await worker.record_order(json.encode({**order.request, "shelf": shelf}))
    except Invalid:
        return False
    return True


class OrderSync:
    """This polls for the orders that have changed. Its cursor moves only once they have all been counted."""

    def __init__(self, session: Session, platform: Platform, connection: Connection) -> None:
        self._session = session
        self._platform = platform
        self._placed_from_ms = first_order_ms(connection)
        self._versions: dict[str, int] = {}

    async def poll(self) -> None:
        """Count every order that has changed since the last poll, or at first those of the last 90 days."""
        session = self._session
        state = session.state
        started_ms = self._platform.now_ms()
        since_ms = state.orders_cursor_ms and state.orders_cursor_ms - OVERLAP_MS
        if since_ms is None:
            state.phase = "orders"
            await session.report_progress(0, 0)
        async for page in self._platform.orders(self._placed_from_ms, since_ms, self._versions):
            results = await asyncio.gather(
                *(count_order(session.worker, session.shelf, each) for each in page.records)
            )
            for order, is_counted in zip(page.records, results, strict=True):
                self._note(order, is_counted, started_ms)
            if since_ms is None:
                await session.report_progress(page.done, page.total)
        if since_ms is None:
            await self._set_recent_sales()
        self._versions = {each: ms for each, ms in self._versions.items() if ms >= started_ms - OVERLAP_MS}
        state.phase = "current"
        state.orders_cursor_ms = started_ms
        state.synced_ms = now_ms()

    def _note(self, order: ShopOrder, is_counted: bool, started_ms: int) -> None:
        state = self._session.state
        if order.changed_ms + STAMP_MS < started_ms:
            self._versions[order.id] = order.changed_ms
        others = [each for each in state.refused_orders if each != order.id]
        state.refused_orders = others if is_counted else [*others, order.id][-_REFUSALS_KEPT:]

    async def _set_recent_sales(self) -> None:
        """Tell the shelf what each item has sold. That is all that imported orders teach."""
        session = self._session
        shelf = (await session.view()).shelf
        totals = await read_shop_items(session.worker.redis, session.shelf, shelf.stored_ids)
        if any(each.units for each in totals):
            sold = {
                item_id: {"recent_sales": float(each.units)}
                for item_id, each in zip(shelf.ids, totals, strict=True)
            }
            await session.worker.editor.update_from_shop(session.shelf, ShopUpdate(sold, 0))
