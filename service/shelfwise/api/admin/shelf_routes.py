"""Routes that define shelves and load them with data."""

import asyncio
import random
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request
from starlette.responses import Response

from shelfwise.api.admin import editing
from shelfwise.api.bodies import SMALL_BYTES, Body, read_json_body, read_upload
from shelfwise.api.openapi import CSV_BODY, json_body
from shelfwise.api.services import Services, Shared, ShelfPath, json_response
from shelfwise.catalog.settings import ItemEdit, ShelfSpec, parse
from shelfwise.errors import Overloaded, ShelfwiseError
from shelfwise.files.archives import is_packed
from shelfwise.files.options import Hints
from shelfwise.store import parts, shelves
from shelfwise.store.journal import retained_entries
from shelfwise.store.shelves import Stored

router = APIRouter(prefix="/shelves", tags=["shelves"])

_MAX_ATTEMPTS = 20
_LEARNING_WAIT_SECONDS = 10
_BUSY = "the shelf is being changed by too many others at once"

FileHints = Annotated[Hints, Query()]


@router.get("")
async def list_shelves(services: Shared) -> Response:
    return json_response({"shelves": await shelves.existing_shelves(services.link)})


@router.put("/{shelf}", openapi_extra=json_body(ShelfSpec))
async def put_shelf(shelf: ShelfPath, request: Request, services: Shared) -> Response:
    """Create a shelf, or replace its settings and items. Nothing learned is lost."""
    async with read_upload(request.scope, request.receive) as body:
        return await _edit(services, shelf, body, partial(editing.put_shelf, body), may_create=True)


@router.get("/{shelf}")
async def get_shelf(shelf: ShelfPath, services: Shared) -> Response:
    base = await shelves.load_definition(services.link, shelf)
    return json_response(await asyncio.to_thread(editing.describe, base))


@router.delete("/{shelf}", status_code=204)
async def delete_shelf(shelf: ShelfPath, services: Shared) -> None:
    """Delete a shelf with its model, totals and open decisions."""
    await shelves.delete_shelf(services.link, shelf)


@router.put("/{shelf}/catalog", openapi_extra=CSV_BODY)
async def put_catalog(shelf: ShelfPath, hints: FileHints, request: Request, services: Shared) -> Response:
    """Replace the items from a file: `id, price[, min_price, max_price, cost, features...]`."""
    async with read_upload(request.scope, request.receive) as body:
        return await _edit(services, shelf, body, partial(editing.put_catalog, body, hints))


@router.patch("/{shelf}/items/{item_id:path}", openapi_extra=json_body(ItemEdit))
async def patch_item(shelf: ShelfPath, item_id: str, request: Request, services: Shared) -> Response:
    edit = parse(ItemEdit, await read_json_body(request.scope, request.receive))
    return await _edit(services, shelf, b"", partial(editing.patch_item, item_id, edit))


@router.post("/{shelf}/history", openapi_extra=CSV_BODY)
async def post_history(shelf: ShelfPath, hints: FileHints, request: Request, services: Shared) -> Response:
    """Learn from past sales: `decision_id, item_id, price, chosen[, features...]`. All or nothing."""
    async with read_upload(request.scope, request.receive) as body:
        status, position, summary = await _import(services, shelf, body, hints)
    return json_response({"status": status, **summary, "learned": await _learned(services, shelf, position)})


@router.get("/{shelf}/history", response_class=Response, responses={200: {"content": {"text/csv": {}}}})
async def get_history(shelf: ShelfPath, services: Shared) -> Response:
    """The retained outcomes, as a history file."""
    entries = await retained_entries(services.link, shelf)
    job = partial(editing.export_history, entries, await shelves.load_definition(services.link, shelf))
    return Response(
        await services.helpers.run(job, sum(map(len, entries)) > SMALL_BYTES), media_type="text/csv"
    )


def _is_large(body: Body, base: Stored | None) -> bool:
    return (
        not isinstance(body, bytes) or is_packed(body) or (base is not None and len(base.items) > SMALL_BYTES)
    )


async def _edit(
    services: Services,
    shelf: str,
    body: Body,
    change: Callable[..., editing.Edited],
    may_create: bool = False,
) -> Response:
    """Read, change, and save only if no other worker has saved in between."""
    load = shelves.find_definition if may_create else shelves.load_definition
    async with services.edit_locks.setdefault(shelf, asyncio.Lock()):
        for attempt in range(_MAX_ATTEMPTS):
            base = await load(services.link, shelf)
            revision, answer = await services.helpers.run(partial(change, base), _is_large(body, base))
            if await shelves.save_definition(services.link, shelf, base, revision):
                with suppress(ShelfwiseError):
                    await services.storefront.shelves.current(shelf)
                return json_response(answer)
            await asyncio.sleep(random.random() * 0.01 * attempt)
    raise Overloaded(_BUSY)


async def _import(
    services: Services, shelf: str, body: Body, hints: Hints
) -> tuple[str, int, dict[str, Any]]:
    """Edits may go on during a long read. It is repeated only if one of them has added a category."""
    prepared = None
    for _ in range(_MAX_ATTEMPTS):
        base = await shelves.load_definition(services.link, shelf)
        upload = prepared and await asyncio.to_thread(prepared.upload_onto, base)
        if prepared is None or upload is None:
            job = partial(editing.prepare_history, body, hints, base)
            prepared = await services.helpers.run(job, _is_large(body, base))
        elif added := await shelves.add_history(services.link, shelf, base, upload):
            return *added, prepared.summary
    raise Overloaded(_BUSY)


async def _learned(services: Services, shelf: str, position: int) -> bool:
    deadline = time.monotonic() + _LEARNING_WAIT_SECONDS
    with suppress(ShelfwiseError):
        while time.monotonic() < deadline:
            if (await parts.read(services.link, shelf, ())).meta.learned_position >= position:
                await services.storefront.shelves.current(shelf)
                return True
            await asyncio.sleep(0.05)
    return False
