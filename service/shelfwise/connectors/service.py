"""Connecting and disconnecting shops, and receiving their webhooks. Routes call this."""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable, Mapping, Sequence
from contextlib import asynccontextmanager, suppress
from functools import partial
from typing import Any

from msgspec import json
from msgspec.structs import replace

from shelfwise.connectors.downloaded_prices import overrides_from_downloads
from shelfwise.connectors.encryption import decrypt, encrypt
from shelfwise.connectors.leases import run_syncs
from shelfwise.connectors.order_sync import count_order, first_order_ms
from shelfwise.connectors.platform import Credentials, Patience, Platform, ShopError, ShopSettings
from shelfwise.connectors.registry import PLATFORMS
from shelfwise.connectors.requests import ConnectionRequest
from shelfwise.connectors.session import Session, Worker, now_ms
from shelfwise.connectors.shop_http import checked_address
from shelfwise.connectors.sync import ShopSync
from shelfwise.editing.requests import SettingsEdit
from shelfwise.editing.shelf_editor import BUSY
from shelfwise.editing.shop_updates import REQUIRED_SETTINGS
from shelfwise.editing.suggested_settings import FOR_A_NEW_SHELF, FOR_A_NEW_SHOP
from shelfwise.errors import Conflict, NotFound, Overloaded, ShelfwiseError, quoted
from shelfwise.store.codecs.connection import Connection
from shelfwise.store.codecs.sales_history import Charge
from shelfwise.store.connection.client import MAX_ATTEMPTS
from shelfwise.store.repositories import connections, shelves
from shelfwise.validation import parse

_logger = logging.getLogger("shelfwise.connector")

_SUGGESTED_RULES = {"price_range": {"min": 0.85, "max": 1.15}, "min_margin": 0.0}
_PROPOSING = {"price_approval": "propose_only"}
_RETRIES_A_POLL = 60  # so a request is first retried after a second, by default


class Connector:
    """This manages the connections of all shelves."""

    def __init__(self, worker: Worker) -> None:
        self._worker = worker
        self._redis = worker.redis
        self._passphrase = worker.config.secret_key or worker.config.admin_key
        self._patience = Patience(
            worker.config.shop_timeout, worker.config.shop_poll_seconds / _RETRIES_A_POLL
        )

    async def run(self) -> None:
        """Sync each connected shop that no other process syncs, until cancelled."""
        await run_syncs(self._worker, self._sync)

    async def connect(self, shelf: str, request: ConnectionRequest) -> None:
        """Check the key, and connect the shop. A shelf that is connected already only gets the new key."""
        address = checked_address("address", request.address)
        public_url = request.public_url and checked_address("public_url", request.public_url)
        credentials = Credentials(request.key.strip(), request.secret.strip())
        platform = PLATFORMS[request.platform](address, credentials, self._patience)
        if not self._passphrase:
            raise Conflict(
                "the shop's key is stored encrypted, so set SHELFWISE_SECRET_KEY on every replica first"
            )
        base = await shelves.definition_if_any(self._redis, shelf, may_lack=True, parts=())
        old = (await connections.read_connection(self._redis, shelf)).connection if base else None
        if old and _site_of(old.address) != _site_of(address):
            raise Conflict(f"this shelf is connected to {old.address}; disconnect it first")
        if base and base.edits().settings.catalog_from:
            raise Conflict("this shelf is a placement; connect the shelf that it takes its items from")
        if base and not old and base.edits().item_count and not request.replace_items:
            raise Conflict(
                "this shelf has items, which the shop's would replace; to allow that, set replace_items "
                "(or --replace-items)"
            )
        await self._check_no_other_shelf(shelf, address)
        try:
            shop = await platform.settings()
        finally:
            await platform.close()

        given = request.settings.model_dump(exclude_unset=True) if request.settings else {}
        encrypted = await asyncio.to_thread(encrypt, credentials, self._passphrase, address)
        if old:
            await self._patch_settings(shelf, given)
            await self._change(
                shelf, partial(replace, address=address, credentials=encrypted, public_url=public_url)
            )
            return
        await self._prepare_shelf(shelf, shop, given, is_new=base is None)
        connection = Connection(request.platform, address, encrypted, now_ms(), public_url)
        overrides = await overrides_from_downloads(self._redis, shelf)
        if not await connections.save_connection(self._redis, shelf, b"", connection, overrides):
            raise Conflict("this shelf has been connected meanwhile")
        try:  # two requests may both have passed the first check
            await self._check_no_other_shelf(shelf, address)
        except Conflict:
            await self._change(shelf, lambda _: None)
            raise
        _logger.info("connected a shop", extra={"shelf": shelf, "address": address})

    async def sync_now(self, shelf: str) -> None:
        """Have the whole catalogue read again, and every failed step retried at once."""
        await self._change(shelf, lambda connection: replace(connection, requests=connection.requests + 1))

    async def disconnect(self, shelf: str, force: bool) -> None:
        """Have the owner's prices restored, and the connection ended then. With `force`, end it at once."""
        await self._change(shelf, lambda connection: replace(connection, is_disconnecting=True))
        if force:
            await self._end(shelf)

    async def receive_webhook(self, shelf: str, headers: Mapping[str, str], body: bytes) -> None:
        """Count the order in a signed webhook. If that fails, the next poll counts it."""
        catalog, _, connection = await self._worker.shelves.view(shelf, False)
        if connection is None:
            raise not_connected(shelf)
        with suppress(ShopError):
            async with self._platform_of(connection) as platform:
                order = await platform.order_in_webhook(headers, body)
            if order is None:
                return
            await connections.note_webhook(self._redis, shelf, now_ms())
            # An order keeps the costs that it was first counted with, so a new item must be read before it.
            has_known_items = all(each in catalog.row_of for each in order.item_ids)
            if has_known_items and order.placed_ms > first_order_ms(connection):
                await count_order(self._worker, shelf, order)

    async def _prepare_shelf(
        self, shelf: str, shop: ShopSettings, given: dict[str, Any], is_new: bool
    ) -> None:
        settings = _PROPOSING | given | shop.settings | REQUIRED_SETTINGS
        for name in (each for each in given if given[each] != settings[each]):
            raise Conflict(
                f"settings.{name}: a connected shop makes it {json.encode(settings[name]).decode()}"
            )
        if not is_new:
            await self._patch_settings(shelf, settings)
            return
        suggested = FOR_A_NEW_SHELF | FOR_A_NEW_SHOP | _SUGGESTED_RULES
        if not shop.price_decimals and "price_ending" not in given:
            suggested["price_step"] = 1.0
        await self._worker.editor.put_shelf(shelf, json.encode(suggested | settings))

    async def _patch_settings(self, shelf: str, settings: dict[str, Any]) -> None:
        if settings:
            await self._worker.editor.patch_settings(shelf, parse(SettingsEdit, json.encode(settings)))

    async def _check_no_other_shelf(self, shelf: str, address: str) -> None:
        for other in set(await shelves.existing_shelves(self._redis)) - {shelf}:
            with suppress(NotFound):
                connection = (await connections.read_connection(self._redis, other)).connection
                if connection and _site_of(connection.address) == _site_of(address):
                    raise Conflict(
                        f"the shelf {quoted(other)} is connected to that shop; add a placement instead"
                    )

    async def _change(
        self, shelf: str, change: Callable[[Connection], Connection | None], charges: Sequence[Charge] = ()
    ) -> None:
        for _ in range(MAX_ATTEMPTS):
            version, connection = await connections.read_connection(self._redis, shelf)
            if connection is None:
                raise not_connected(shelf)
            new = change(connection)
            if await connections.save_connection(self._redis, shelf, version, new, charges=charges):
                return
        raise Overloaded(BUSY)

    @asynccontextmanager
    async def _platform_of(self, connection: Connection) -> AsyncIterator[Platform]:
        credentials = await asyncio.to_thread(
            decrypt, connection.credentials, self._passphrase or "", connection.address
        )
        platform = PLATFORMS[connection.platform](connection.address, credentials, self._patience)
        try:
            yield platform
        finally:
            await platform.close()

    async def _sync(self, shelf: str, holder: str) -> None:
        state, _ = await connections.read_sync_state(self._redis, shelf)
        session = Session(
            self._worker, shelf, holder, state, await connections.read_overrides(self._redis, shelf)
        )
        connection = (await session.view()).connection
        if connection is None:
            return
        try:
            async with self._platform_of(connection) as platform:
                is_over = await ShopSync(session, platform, connection).run()
        except ShopError as error:  # the key cannot be decrypted
            is_over = connection.is_disconnecting and not state.has_written
            state.fault = error.fault
            state.cause = str(error)
            state.retry_ms = None
            await session.save()
            while not is_over and (await session.view(is_fresh=False)).connection == connection:
                await asyncio.sleep(1)
        if is_over:
            await self._end(shelf)

    async def _end(self, shelf: str) -> None:
        """Forget the shop and its key. No list applies afterwards, since none would reach the shop."""
        with suppress(ShelfwiseError):  # a full Redis must not keep a shop connected
            await self._patch_settings(shelf, _PROPOSING)
        stored_ids = (await self._worker.shelves.view(shelf, True)).shelf.stored_ids
        await self._change(shelf, lambda _: None, [Charge(each, now_ms(), None) for each in stored_ids])
        _logger.info("disconnected a shop", extra={"shelf": shelf})


def _site_of(address: str) -> str:
    """Return what two addresses of one site have in common."""
    return address.partition("://")[2].removeprefix("www.")


def not_connected(shelf: str) -> NotFound:
    """Build the error for a shelf that has no connection."""
    return NotFound(f"the shelf {quoted(shelf)} is not connected to a shop")
