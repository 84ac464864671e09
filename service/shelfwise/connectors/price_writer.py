"""Writing the posted prices to a shop, and the owner's prices back when the posted ones are list prices."""

import asyncio
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from shelfwise.catalog.fields import MONEY_DECIMALS
from shelfwise.catalog.outcomes import LIST_PRICE
from shelfwise.choice.arrays import find, take_or
from shelfwise.connectors.catalog_sync import CatalogSync
from shelfwise.connectors.ownership import list_price_fields, overrides_between, prices_to_charge
from shelfwise.connectors.platform import Platform, Prices, PriceWrite, ShopError, ShopItem
from shelfwise.connectors.session import Session, ShelfView, now_ms
from shelfwise.errors import ShelfwiseError

_LONGEST_PAUSE_POLLS = 60  # before a refused write is tried again
_LATE_WRITE_TIMEOUTS = 4  # a shop goes on with a request for a while after its sender has given up


class _Refusal(NamedTuple):
    prices: Prices
    cause: str
    attempts: int
    retry_at: float


class PriceWriter:
    """This compares each item's prices in the shop with what they should be, and writes the differences."""

    def __init__(self, session: Session, platform: Platform, catalog: CatalogSync) -> None:
        self.unwritten: dict[str, Prices] = {}
        self.refusals: dict[str, _Refusal] = {}
        self._session = session
        self._platform = platform
        self._catalog = catalog
        self._view: ShelfView | None = None

    async def check(self, view: ShelfView) -> None:
        """Bring `unwritten` up to date with this shelf, and with the items that have been read."""
        if not self._catalog.has_read_all:
            return
        ids = self._catalog.to_check | set(self._repriced(view))
        self._view = view
        if ids:
            await asyncio.to_thread(self._check, ids)
            self._catalog.to_check.clear()

    def due(self) -> list[ShopItem]:
        """List the items that should be written now."""
        waiting = {each for each, refusal in self.refusals.items() if refusal.retry_at > time.monotonic()}
        return [self._catalog.items[each] for each in sorted(self.unwritten.keys() - waiting)]

    def retry_now(self) -> None:
        """End the wait of every item that has been refused."""
        self.refusals = {each: refusal._replace(retry_at=0) for each, refusal in self.refusals.items()}

    async def write(self) -> None:
        """Write what is due, for about the time of one poll, so that orders are still read meanwhile."""
        await self.check(await self._session.view())
        until = time.monotonic() + self._session.worker.config.shop_poll_seconds
        due = self.due()
        # An item that has been refused goes alone, so that it cannot fail the others of its batch.
        alone = ([item] for item in due if item.id in self.refusals)
        together = self._platform.batches([item for item in due if item.id not in self.refusals])
        for batch in (*together, *alone):
            await self._write_batch(batch)
            if time.monotonic() > until:
                break

    def _repriced(self, view: ShelfView) -> Sequence[str]:
        """Name the items whose target may differ from that under the last view."""
        old = self._view
        if old is None or old.prices is None or view.prices is None:
            return [*self._catalog.items]
        if _keeps_own_prices(old) != _keeps_own_prices(view):
            return [*self._catalog.items]
        if old.prices is view.prices:
            return ()
        rows = find(view.shelf.keys, old.shelf.keys)
        is_changed = take_or(old.prices, rows, np.nan) != view.prices
        is_changed |= take_or(old.shelf.table[LIST_PRICE], rows, np.nan) != view.shelf.table[LIST_PRICE]
        return [view.shelf.ids[row] for row in np.flatnonzero(is_changed).tolist()]

    def _check(self, ids: set[str]) -> None:
        for item_id in ids:
            write = self._write_for(self._catalog.items[item_id]) if item_id in self._catalog.items else None
            self.unwritten.pop(item_id, None)
            if write:
                self.unwritten[item_id] = write.prices
            if item_id in self.refusals and self.refusals[item_id].prices != self.unwritten.get(item_id):
                del self.refusals[item_id]

    def _write_for(self, item: ShopItem) -> PriceWrite | None:
        """Return the write that an item needs, if any."""
        assert self._view
        if not self._session.state.has_written and _keeps_own_prices(self._view):
            return None
        own = self._catalog.ownership(item).prices
        prices = self._target(item, own)
        overrides = overrides_between(own, prices)
        is_right = not overrides_between(item.state.prices, prices) and item.state.overrides == overrides
        return None if is_right else PriceWrite(item, prices, overrides)

    def _target(self, item: ShopItem, own: Prices) -> Prices:
        """Return the posted price in the right field, if it was chosen for the owner's present price."""
        assert self._view
        assert self._catalog.shop
        shelf, posted, _ = self._view
        row = shelf.row_of.get(item.id)
        is_own = _keeps_own_prices(self._view) or item.id in self._catalog.overruled
        if row is None or posted is None or is_own:
            return own
        listed = item.fields and list_price_fields(item, own, now_ms())
        if not listed or listed["price"] != shelf.table[LIST_PRICE, row] or listed["price"] == posted[row]:
            return own
        return prices_to_charge(item, own, _as_text(posted[row], self._catalog.shop.price_decimals), now_ms())

    async def _write_batch(self, batch: Sequence[ShopItem]) -> None:
        session = self._session
        catalog = self._catalog
        try:
            # The shop has no conditional write, so this is the last chance to notice an edit by the owner.
            await catalog.read_again([*dict.fromkeys(item.product_id for item in batch)])
        except ShopError as error:
            if error.fault != "bad_answer":
                raise
            self._refuse([item.id for item in batch], str(error))
            return
        # The shelf must know of the owner's edit before its trace in the shop is removed.
        if catalog.overruled:
            with suppress(ShelfwiseError):  # until that succeeds, the item keeps the owner's price
                await catalog.update_shelf()
        await self.check(await session.view())
        unread = [item.id for item in batch if item.product_id in catalog.unreadable]
        self._refuse(unread, "Its product could not be read first.")
        wanted = (item.id for item in batch if item.id in self.unwritten and item.id not in unread)
        writes = [*filter(None, (self._write_for(catalog.items[each]) for each in wanted))]
        if writes:
            await self._send(writes)

    async def _send(self, writes: Sequence[PriceWrite]) -> None:
        session = self._session
        state = session.state
        owners = {write.item.id: self._catalog.ownership(write.item) for write in writes}
        for item, _, overrides in writes:
            # Until the write is confirmed, the field may hold the new price or the last one.
            either = dict.fromkeys((*overrides, *session.overrides.get(item.id, ())))
            session.set_overrides(item.id, tuple(either))
        had_written = state.has_written
        earlier_deadline_ms = state.write_deadline_ms
        late_ms = round(1000 * _LATE_WRITE_TIMEOUTS * session.worker.config.shop_timeout)
        state.has_written = True
        state.write_deadline_ms = now_ms() + late_ms
        await session.save()
        # Reading a product again settles the overrides of any write that is not confirmed.
        self._catalog.to_read |= {write.item.product_id for write in writes}
        try:
            results = await self._platform.write_prices(writes)
        except ShopError as error:
            if error.fault not in ("bad_answer", "unreachable"):  # the shop has refused it unread
                state.has_written = had_written
                state.write_deadline_ms = earlier_deadline_ms
                raise
            self._refuse([*owners], str(error))  # the batch itself may be the cause
            if error.fault == "unreachable":
                raise
            return
        state.write_deadline_ms = earlier_deadline_ms
        for item, _, _ in writes:
            result = results.get(item.id, "The shop did not say what became of it.")
            if isinstance(result, str):
                self._refuse([item.id], result)
                continue
            self._catalog.take_written(item, result, owners[item.id])
            self._check({item.id})
            if item.id in self.unwritten:
                self._refuse([item.id], "The shop stored another value than the one written.")
        state.unwritten_prices = len(self.unwritten)
        await session.save()

    def _refuse(self, ids: Sequence[str], cause: str) -> None:
        """Have each of these items that is still unwritten wait, for longer after each refusal."""
        for item_id in self.unwritten.keys() & ids:
            count = self.refusals[item_id].attempts + 1 if item_id in self.refusals else 1
            polls = min(2 ** (count - 1), _LONGEST_PAUSE_POLLS)
            pause = polls * self._session.worker.config.shop_poll_seconds
            self.refusals[item_id] = _Refusal(self.unwritten[item_id], cause, count, time.monotonic() + pause)


def _keeps_own_prices(view: ShelfView) -> bool:
    """Tell whether the shop must have none but its owner's prices, whatever is posted."""
    return view.shelf.settings.only_proposes or view.connection is None or view.connection.is_disconnecting


def _as_text(price: float, decimals: int) -> str:
    """Write a price with the shop's decimals, or with more if it needs them."""
    whole, fraction = f"{price:.{MONEY_DECIMALS}f}".split(".")
    return f"{whole}.{fraction.rstrip('0').ljust(decimals, '0')}".removesuffix(".")
