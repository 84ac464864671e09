"""Reading a shop's products, and keeping the shelf's items and stock equal to them."""

import asyncio
import math
import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from shelfwise.catalog.shelf import Shelf
from shelfwise.connectors.ownership import Ownership, list_price_fields, overrides_between, ownership_of
from shelfwise.connectors.platform import Platform, PriceState, Product, ShopItem, ShopSettings
from shelfwise.connectors.session import OVERLAP_MS, STAMP_MS, Session, now_ms
from shelfwise.editing.shop_updates import ShopUpdate
from shelfwise.store.codecs.sales_history import Charge
from shelfwise.store.repositories.item_totals import all_stock

# A whole reading finds what the shop does not stamp, such as a deletion or a change in its database.
_POLLS_BETWEEN_WHOLE_READINGS = 360


class CatalogSync:
    """This keeps a copy of the shop's items in memory. A new lease starts with a whole reading."""

    def __init__(self, session: Session, platform: Platform) -> None:
        self.items: dict[str, ShopItem] = {}
        self.shop: ShopSettings | None = None
        self.has_read_all = False
        self.is_on_shelf = False  # every product has been passed on to the shelf
        self.unreadable = set[str]()  # products, which are tried again at each poll
        self.problems: dict[str, str] = {}  # by product
        self.to_read = set[str]()  # the products that the next poll must read, even if they have not changed
        self.to_check = set[str]()  # the items that have been read since their prices were last checked
        self.overruled = set[str]()  # the items whose posted prices must return to list price
        self._session = session
        self._platform = platform
        self._item_ids: dict[str, list[str]] = {}  # by product
        self._versions: dict[str, int] = {}
        self._cursor_ms: int | None = None  # None until a whole reading has ended
        self._whole_reading_at = math.inf
        self._counted_ms = 0
        self._changed = set[str]()  # the items whose changes are not yet on the shelf
        self._is_all_changed = False
        self._stored_id: Callable[[str], str] = str  # the shelf's, once the items are on it

    def ownership(self, item: ShopItem) -> Ownership:
        return ownership_of(item, self._session.overrides.get(item.id, ()), now_ms())

    def start_whole_reading(self) -> None:
        """Make the next poll read every product."""
        self._cursor_ms = None
        self._versions.clear()
        self.to_read |= self._item_ids.keys()

    async def read_settings(self) -> None:
        """Read the shop's settings. If items depend on what has changed, all are read again."""
        shop = await self._platform.settings()
        if self.shop and (self.shop.basis, self.shop.settings) != (shop.basis, shop.settings):
            self.start_whole_reading()
        self.shop = shop
        self._session.state.shop_name = shop.name

    async def poll(self) -> None:
        """Read the products that have changed. A whole reading that fails goes on at the next poll."""
        if self._cursor_ms is not None and time.monotonic() > self._whole_reading_at:
            self.start_whole_reading()
        started_ms = self._platform.now_ms()
        since_ms = self._cursor_ms and self._cursor_ms - OVERLAP_MS
        async for page in self._platform.products(since_ms, self._versions):
            self._take(page.records, started_ms)
            if self._session.state.phase == "catalog":
                await self._session.report_progress(page.done, page.total)
        await self.read_again([*self.to_read | self.unreadable])
        if since_ms is None:
            self.has_read_all = True
            self._is_all_changed = True
            seconds = _POLLS_BETWEEN_WHOLE_READINGS * self._session.worker.config.shop_poll_seconds
            self._whole_reading_at = time.monotonic() + seconds
        self._cursor_ms = started_ms
        # An order that this misses changes its product, whose count the next poll then corrects.
        self._counted_ms = self._platform.now_ms() + 1_000

    async def read_again(self, product_ids: Sequence[str]) -> None:
        """Read these products as they are now."""
        started_ms = self._platform.now_ms()
        self._take(await self._platform.products_by_id(product_ids), started_ms)

    def take_written(self, item: ShopItem, state: PriceState, own: Ownership) -> None:
        """Note the result of a write. Whatever the fields hold now stands for the owner's prices."""
        self.items[item.id] = item._replace(state=state)
        self._session.set_overrides(item.id, overrides_between(own.prices, state.prices))
        self._session.charges.append(Charge(self._stored_id(item.id), state.changed_ms, state.charged))

    async def update_shelf(self, checks_stock: bool = False) -> None:
        """Pass on what has been read. With `checks_stock`, also correct every count that differs."""
        if not (self.shop and self.has_read_all and (self._changed or self._is_all_changed or checks_stock)):
            return
        session = self._session
        worker = session.worker
        stock = await all_stock(worker.redis, session.shelf)
        update = await asyncio.to_thread(self._update, (await session.view()).shelf, stock, self.shop)
        if update.items or update.is_whole_catalog:
            await worker.editor.update_from_shop(session.shelf, update)
        if self.overruled:
            await worker.editor.reset_prices(session.shelf, [*self.overruled])
        self._stored_id = (await session.view()).shelf.stored_id
        session.charges += self._charges(self._changed)
        if self._is_all_changed and not self.unreadable:
            for item_id in session.overrides.keys() - self.items.keys():
                session.set_overrides(item_id, ())
        self.overruled.clear()
        self._changed.clear()
        self._is_all_changed = False
        self.is_on_shelf = True

    def _take(self, products: Iterable[Product], started_ms: int) -> None:
        for product in products:
            self.to_read.discard(product.id)
            self._versions.pop(product.id, None)
            if product.changed_ms + STAMP_MS < started_ms:
                self._versions[product.id] = product.changed_ms
            self.problems.pop(product.id, None)
            if product.problem:
                self.problems[product.id] = product.problem
            if product.items is None:
                self.unreadable.add(product.id)
            else:
                self.unreadable.discard(product.id)
                self._replace_items(product.id, product.items)

    def _replace_items(self, product_id: str, items: Sequence[ShopItem]) -> None:
        ids = [item.id for item in items]
        for item_id in set(self._item_ids.pop(product_id, ())) - set(ids):
            if item_id in self.items and self.items[item_id].product_id == product_id:
                del self.items[item_id]
                self._session.set_overrides(item_id, ())
                self._changed.add(item_id)
                self.to_check.add(item_id)
        if ids:
            self._item_ids[product_id] = ids
        for item in items:
            own = self.ownership(item)
            self._session.set_overrides(item.id, overrides_between(own.prices, item.state.prices))
            self.to_check.add(item.id)
            if item != self.items.get(item.id):
                self.items[item.id] = item
                self._changed.add(item.id)
                if own.is_overruled:
                    self.overruled.add(item.id)

    def _update(self, shelf: Shelf, stock: dict[str, int], shop: ShopSettings) -> ShopUpdate:
        ids = [*self.items] if self._is_all_changed else sorted(self._changed)
        items = {each: self._fields_of(self.items[each]) if each in self.items else None for each in ids}
        for item in self.items.values():
            is_new = item.id in items and item.id not in shelf.row_of
            if is_new or (item.id in shelf.row_of and item.stock != stock.get(shelf.stored_id(item.id))):
                items[item.id] = {**(items.get(item.id) or {}), "stock": item.stock}
        return ShopUpdate(items, self._counted_ms, shop.settings, self._is_all_changed, {*self.unreadable})

    def _fields_of(self, item: ShopItem) -> dict[str, Any]:
        """Return the fields for the shelf. An item that cannot be priced stays there as unavailable."""
        prices = list_price_fields(item, self.ownership(item).prices, now_ms())
        return {**item.fields, **prices} if item.fields and prices else {"available": False}

    def _charges(self, ids: Iterable[str]) -> list[Charge]:
        states = ((each, self.items[each].state) for each in ids if each in self.items)
        return [Charge(self._stored_id(each), state.changed_ms, state.charged) for each, state in states]
