"""The service that edits a shelf's settings and items.

An edit reads the definition, computes a revision, and saves it only if no other process has saved in between.
Otherwise it starts again. It returns its answer as JSON.
"""

import asyncio
import random
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Collection
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from functools import partial
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

from msgspec import json

from shelfwise.catalog.edits import Edits
from shelfwise.catalog.events import Event
from shelfwise.catalog.settings import Settings
from shelfwise.choice.arrays import Floats, Indices
from shelfwise.editing import (
    catalog_uploads,
    events,
    order_uploads,
    patches,
    placements,
    shop_updates,
    upload_undo,
    whole_shelf,
)
from shelfwise.editing.body import Body, is_large
from shelfwise.editing.downloads import price_file
from shelfwise.editing.dry_run import with_changes
from shelfwise.editing.executor import Executor
from shelfwise.editing.requests import ItemEdit, ItemsEdit, SettingsEdit
from shelfwise.editing.upload_options import CatalogOptions, OrdersOptions
from shelfwise.editing.whole_shelf import EditResult, PlacementSpec
from shelfwise.errors import Conflict, Invalid, NotFound, Overloaded, ShelfwiseError, first_few, quoted
from shelfwise.store.codecs.definition import ARRAYS, StoredDefinition, bucket_of
from shelfwise.store.connection.client import MAX_ATTEMPTS, RedisClient
from shelfwise.store.repositories import connections, item_totals, shelves
from shelfwise.store.repositories.catalog_uploads import read_undo, read_upload_context, record_download
from shelfwise.store.repositories.shop_totals import read_shop_days
from shelfwise.validation import parse

BUSY = "the shelf is being changed by too many others at once"
_MAX_QUEUE_SECONDS = 10
_URGENT_QUEUE_SECONDS = 0.5

# This is called with a shelf's name after its items change, so that no customer waits for it to load.
Reload = Callable[[str], Awaitable[object]]


class _Edit(NamedTuple):
    apply: Callable[[Any], EditResult | PlacementSpec]  # takes the stored definition, or None for a new shelf
    body: Body = b""
    # This names the parts to read besides the edits, given those edits once they are known. None means all.
    parts_needed: Callable[[Edits | None], Collection[str] | None] = lambda edits: None
    may_create: bool = False
    is_urgent: bool = False  # it does not wait long for the edits before it
    suits_placement: bool = False  # it leaves the items as the source has them
    suits_shop: bool = False  # it may change what a connected shop decides
    source: StoredDefinition | None = None  # whose items it copies


class _Saved(NamedTuple):
    base: StoredDefinition | None
    result: EditResult
    version: bytes | None  # None if there was nothing to save
    is_whole: bool  # the whole definition was read


class ShelfEditor:
    """This applies edits, or with `dry_run` only says what they would change."""

    def __init__(self, redis: RedisClient, executor: Executor, reload: Reload | None = None) -> None:
        self._redis = redis
        self._executor = executor
        self._reload = reload
        self._locks = WeakValueDictionary[str, asyncio.Lock]()

    async def put_shelf(self, shelf: str, body: Body, dry_run: bool = False) -> bytes:
        """Create a shelf from a `ShelfSpec`, or replace its settings and items."""
        edit = _Edit(partial(whole_shelf.put_shelf, body), body, may_create=True, suits_placement=True)
        return await self._run(shelf, edit, dry_run)

    async def patch_settings(self, shelf: str, settings: SettingsEdit, dry_run: bool = False) -> bytes:
        """Change the settings that were given."""
        given = settings.model_dump(exclude_unset=True)
        needed = partial(patches.parts_for_settings, given)
        edit = _Edit(
            partial(patches.patch_settings, given),
            b"",
            needed,
            is_urgent=bool(given.get("paused")),
            suits_placement=True,
        )
        return await self._run(shelf, edit, dry_run)

    async def patch_item(self, shelf: str, item_id: str, fields: ItemEdit, dry_run: bool = False) -> bytes:
        """Change the given fields of one item."""
        needed = partial(patches.parts_for_items, [item_id])
        answer = await self._run(
            shelf, _Edit(partial(patches.patch_item, item_id, fields), b"", needed), dry_run
        )
        if dry_run and "stock" in fields.model_fields_set:
            return answer
        (left,) = await item_totals.read_stock(
            self._redis, shelf, [json.decode(answer)["first_id"] or item_id]
        )
        return whole_shelf.with_stock(answer, left)

    async def patch_items(self, shelf: str, body: Body, dry_run: bool = False) -> bytes:
        """Add, change and remove items, as an `ItemsEdit` says."""
        edit = _Edit(partial(patches.patch_items, body), body)
        if isinstance(body, bytes):  # a larger body is parsed only in the subprocess
            ids = patches.ids_in(parse(ItemsEdit, body))
            edit = _Edit(edit.apply, b"", partial(patches.parts_for_items, ids))
        return await self._run(shelf, edit, dry_run)

    async def upload_catalog(self, shelf: str, body: Body, options: CatalogOptions) -> bytes:
        """Replace the items from a file. If the options give settings, the shelf need not exist."""
        context = await read_upload_context(self._redis, shelf)
        apply = partial(catalog_uploads.put_catalog, body, options, context)
        edit = _Edit(apply, body, may_create=options.settings is not None)
        return await self._run(shelf, edit, options.dry_run)

    async def upload_orders(self, shelf: str, body: Body, options: OrdersOptions) -> bytes:
        """Set every item's `recent_sales` from an export of orders, and add them to the totals if asked."""
        context = await read_upload_context(self._redis, shelf)
        days = await read_shop_days(self._redis, shelf) if options.totals else {}
        unnamed = {day for day, totals in days.items() if totals.unnamed_orders}
        edit = _Edit(partial(order_uploads.put_orders, body, options, context, unnamed), body)
        return await self._run(shelf, edit, options.dry_run)

    async def apply_timed_sales(self, shelf: str, ids: list[str], now_ms: float) -> None:
        """Start and end those sales of these items that are due."""
        needed = partial(patches.parts_for_items, ids)
        edit = _Edit(partial(patches.apply_timed_sales, ids, now_ms), b"", needed, suits_shop=True)
        await self._run(shelf, edit, False)

    async def put_event(self, shelf: str, event_id: str, event: Event, dry_run: bool = False) -> bytes:
        """Add or replace an event."""
        return await self._run(
            shelf, _Edit(partial(events.put_event, event_id, event, time.time() * 1000)), dry_run
        )

    async def delete_event(self, shelf: str, event_id: str, dry_run: bool = False) -> bytes:
        return await self._run(
            shelf, _Edit(partial(events.delete_event, event_id, time.time() * 1000)), dry_run
        )

    async def apply_freezes(self, shelf: str, now_ms: float) -> None:
        """Start and end the freezes that are due."""
        await self._run(shelf, _Edit(partial(events.apply_freezes, now_ms)), False)

    async def update_from_shop(self, shelf: str, update: shop_updates.ShopUpdate) -> None:
        """Apply what has changed in the connected shop."""
        needed = partial(shop_updates.parts_for_update, update)
        edit = _Edit(partial(shop_updates.apply_update, update), b"", needed, suits_shop=True)
        await self._run(shelf, edit, False)

    async def reset_prices(self, shelf: str, ids: list[str]) -> None:
        """Return these items to their list prices until another list is posted."""
        edit = _Edit(partial(shop_updates.reset_prices, ids), b"", lambda _: set(map(bucket_of, ids)))
        await self._run(shelf, edit, False)

    async def update_placement(self, placement: str, source: str) -> None:
        """Copy the source's items to a placement, if it lacks any edit of them."""
        theirs = await shelves.load_definition(self._redis, source)
        edit = _Edit(partial(placements.copy_catalog, theirs, source), suits_placement=True, source=theirs)
        await self._run(placement, edit, False)

    async def delete_shelf(self, shelf: str) -> None:
        """Delete a shelf, unless it has placements or is connected to a shop."""
        if await connections.is_connected(self._redis, shelf):
            raise Conflict(
                "this shelf is connected to a shop; disconnect it first, so that its prices are restored"
            )
        if found := await shelves.placements_of(self._redis, shelf):
            raise Conflict(
                f"this shelf holds the items, stock and orders of {first_few('placement', found)}; delete "
                "those first, or clear their catalog_from"
            )
        source = await shelves.source_of(self._redis, shelf)
        await shelves.delete_shelf(self._redis, shelf)
        await self._leave(source, shelf)

    async def undo_upload(self, shelf: str, dry_run: bool = False) -> bytes:
        """Undo the last upload of a catalogue or of orders."""
        last, undo = await read_undo(self._redis, shelf)
        if not last or not undo:
            raise Conflict("the shelf has had no catalogue or orders that could be taken back")
        context = await read_upload_context(self._redis, shelf)
        return await self._run(
            shelf, _Edit(partial(upload_undo.undo_upload, last, undo, context), undo), dry_run
        )

    async def download_prices(
        self, shelf: str, shop_format: str, keys: Indices, prices: Floats, force: bool
    ) -> bytes:
        """Write prices as a file for a shop, and remember them so that they do not return as list prices."""
        base = await shelves.load_definition(self._redis, shelf)
        job = partial(price_file, shop_format, keys, prices, force, base)
        file, downloaded = await self._executor.run(job, is_large(b"", base))
        await record_download(self._redis, shelf, downloaded)
        return file

    async def _run(self, shelf: str, edit: _Edit, dry_run: bool) -> bytes:
        if dry_run:
            base = await shelves.definition_if_any(self._redis, shelf, edit.may_create)
            return await with_changes(self._redis, shelf, base, await self._apply(shelf, edit, base, True))
        async with self._lock(shelf, edit.is_urgent):
            saved = await self._save(shelf, edit)
            await self._update_placements(shelf, saved, edit.is_urgent)
        with suppress(ShelfwiseError):  # the edit is saved, whatever becomes of these
            revision = saved.result.revision
            if self._reload and (saved.is_whole or (revision and revision.changed_items)):
                await self._reload(shelf)
            await self._drop_old_totals(shelf)
        if saved.result.orders is not None:
            return await order_uploads.add_to_totals(
                self._redis, shelf, saved.result.orders, saved.result.answer
            )
        return saved.result.answer

    async def _save(self, shelf: str, edit: _Edit) -> _Saved:
        for attempt in range(MAX_ATTEMPTS):
            base, is_whole = await self._read(shelf, edit)
            result = await self._apply(shelf, edit, base, is_whole)
            if result.revision is None:
                return _Saved(base, result, None, is_whole)
            old_source = base and base.edits().settings.catalog_from
            source = result.revision.settings.catalog_from
            if source and is_whole:  # first, so that no crash leaves a placement unlisted
                await shelves.set_placement(self._redis, source, shelf, True)
            if version := await shelves.save_definition(self._redis, shelf, base, result.revision):
                await self._leave(old_source if old_source != source else None, shelf)
                return _Saved(base, result, version, is_whole)
            await asyncio.sleep(random.random() * 0.01 * attempt)
        raise Overloaded(BUSY)

    async def _leave(self, source: str | None, placement: str) -> None:
        if source:
            with suppress(ShelfwiseError):  # a name that stays listed does no harm
                await shelves.set_placement(self._redis, source, placement, False)

    async def _update_placements(self, shelf: str, saved: _Saved, is_urgent: bool) -> None:
        """Pass an edit on to the shelf's placements. If that fails, a worker soon does it again."""
        base, (revision, *_), version, _ = saved
        if not base or not revision or not version:
            return
        for placement in base.placements:
            with suppress(ShelfwiseError):
                if await shelves.source_of(self._redis, placement) != shelf:
                    continue
                if (changed := revision.changed_items) is not None:
                    copy = partial(
                        placements.copy_changes, changed, revision.settings, (base.version, version)
                    )
                    needed = partial(patches.parts_for_items, [*changed])
                    if (await self._save(placement, _Edit(copy, b"", needed, suits_placement=True))).version:
                        continue
                if not is_urgent:
                    await self.update_placement(placement, shelf)

    async def _read(self, shelf: str, edit: _Edit) -> tuple[StoredDefinition | None, bool]:
        """Read the parts that the edit needs. Also return whether they are the whole definition."""
        names = edit.parts_needed(None)
        while True:
            base = await shelves.definition_if_any(self._redis, shelf, edit.may_create, names)
            if base is None or names is None:
                return base, True
            needed = edit.parts_needed(base.edits())
            if needed is not None and set(needed) <= set(names):
                return base, False
            names = needed

    async def _apply(
        self, shelf: str, edit: _Edit, base: StoredDefinition | None, is_whole: bool
    ) -> EditResult:
        old = base.edits().settings if base else None
        if old and old.catalog_from and not edit.suits_placement:
            raise Conflict(
                f"this shelf is a placement, so its items are changed on {quoted(old.catalog_from)}"
            )
        is_slow = is_whole and (is_large(edit.body, base) or is_large(b"", edit.source))
        apply = edit.apply
        if base and base.is_connected and not edit.suits_shop:
            apply = partial(shop_updates.agreeing_with_shop, apply)
        result = await self._executor.run(partial(apply, base), is_slow)
        if isinstance(result, PlacementSpec):
            result = await self._make_placement(shelf, result, base)
        if (
            result.revision
            and (leader := result.revision.settings.leader)
            and not (old and old.leader == leader)
        ):
            await self._check_leader(shelf, result.revision.settings)
        return result

    async def _make_placement(
        self, shelf: str, spec: PlacementSpec, base: StoredDefinition | None
    ) -> EditResult:
        name = spec.settings.catalog_from or ""
        if name == shelf:
            raise Invalid("catalog_from: a shelf cannot be a placement of itself")
        if found := await shelves.placements_of(self._redis, shelf):
            raise Invalid(f"catalog_from: this shelf is the source of {first_few('placement', found)}")
        if (source := await shelves.definition_if_any(self._redis, name, may_lack=True)) is None:
            raise Invalid(f"catalog_from: there is no shelf {quoted(name)}")
        job = partial(placements.make_placement, spec, source, base)
        return await self._executor.run(job, is_large(b"", source) or is_large(b"", base))

    async def _check_leader(self, shelf: str, settings: Settings) -> None:
        """Refuse a leader that leads to no price list, to another currency, or back to this shelf."""
        chain = [shelf]
        field = "catalog_from" if settings.catalog_from else "prices_from"
        while (leader := settings.leader) is not None:
            if leader in chain:
                raise Invalid(f"{field}: that would close a circle: {' → '.join([*chain, leader])}")
            try:
                theirs = (await shelves.load_definition(self._redis, leader, ())).edits().settings
            except NotFound:
                raise Invalid(f"{field}: there is no shelf {quoted(leader)}") from None
            if field == "prices_from" and not theirs.has_price_lists and not theirs.leader:
                raise Invalid(
                    f"prices_from: {quoted(leader)} has no price lists, since its pricing is 'per_decision'"
                )
            if theirs.currency and settings.currency not in (None, theirs.currency):
                raise Invalid(f"{field}: the prices of {quoted(leader)} are in {theirs.currency}")
            chain.append(leader)
            settings = theirs

    async def _drop_old_totals(self, shelf: str) -> None:
        if await item_totals.has_too_many_item_totals(self._redis, shelf):
            definition = await shelves.load_definition(self._redis, shelf, [ARRAYS])
            present = await asyncio.to_thread(lambda: set(definition.shelf().stored_ids))
            await item_totals.drop_removed(self._redis, shelf, present)

    @asynccontextmanager
    async def _lock(self, shelf: str, is_urgent: bool) -> AsyncIterator[None]:
        """Queue this process's edits of one shelf, so that they do not make each other start again.

        An urgent edit soon leaves the queue and goes ahead.
        """
        lock = self._locks.setdefault(shelf, asyncio.Lock())
        async with AsyncExitStack() as held:
            try:
                async with asyncio.timeout(_URGENT_QUEUE_SECONDS if is_urgent else _MAX_QUEUE_SECONDS):
                    await held.enter_async_context(lock)
            except TimeoutError:
                if not is_urgent:
                    raise Overloaded(f"{BUSY}; nothing of this change was saved") from None
            yield
