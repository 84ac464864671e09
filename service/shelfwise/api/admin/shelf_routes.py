"""Routes that define shelves and load them with data."""

import asyncio
import time
from contextlib import suppress
from functools import partial
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request
from starlette.responses import Response

from shelfwise.api.admin import editing, patching
from shelfwise.api.admin.item_list import ItemQuery, list_items
from shelfwise.api.admin.saving import BUSY, MAX_ATTEMPTS, is_large, save_change
from shelfwise.api.bodies import SMALL_BYTES, Body, read_json_body, read_upload
from shelfwise.api.openapi import CSV_BODY, json_body
from shelfwise.api.services import Services, Shared, ShelfPath, json_response
from shelfwise.catalog.edits import Edits
from shelfwise.catalog.settings import ItemEdit, ItemsEdit, SettingsEdit, ShelfSpec, parse
from shelfwise.errors import Overloaded, ShelfwiseError
from shelfwise.files.options import Hints
from shelfwise.store import parts, shelves
from shelfwise.store.definition import ARRAYS
from shelfwise.store.journal import retained_entries

router = APIRouter(prefix="/shelves", tags=["shelves"])

_LEARNING_WAIT_SECONDS = 10

FileHints = Annotated[Hints, Query()]


@router.get("")
async def list_shelves(services: Shared) -> Response:
    return json_response({"shelves": await shelves.existing_shelves(services.link)})


@router.put("/{shelf}", openapi_extra=json_body(ShelfSpec))
async def put_shelf(shelf: ShelfPath, request: Request, services: Shared) -> Response:
    """Create a shelf, or replace its settings and items. Nothing learned is lost."""
    async with read_upload(request.scope, request.receive) as body:
        change = partial(editing.put_shelf, body)
        return json_response(await save_change(services, shelf, change, body, may_create=True))


@router.patch("/{shelf}", openapi_extra=json_body(SettingsEdit))
async def patch_settings(shelf: ShelfPath, request: Request, services: Shared) -> Response:
    """Change the given settings alone."""
    body = await read_json_body(request.scope, request.receive)
    given = parse(SettingsEdit, body).model_dump(exclude_unset=True)

    def needs(edits: Edits | None) -> tuple[()] | None:
        return None if edits and patching.is_wholesale(given, edits) else ()

    return json_response(
        await save_change(services, shelf, partial(patching.patch_settings, given), needs=needs)
    )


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
        return json_response(
            await save_change(services, shelf, partial(editing.put_catalog, body, hints), body)
        )


@router.get("/{shelf}/items")
async def get_items(shelf: ShelfPath, query: Annotated[ItemQuery, Query()], services: Shared) -> Response:
    """Each item's estimates, and whether `supcb` has eliminated it for an anonymous customer."""
    decider = (await services.storefront.shelves.current(shelf)).decider
    return json_response(await asyncio.to_thread(list_items, decider, query))


@router.patch("/{shelf}/items", openapi_extra=json_body(ItemsEdit))
async def patch_items(shelf: ShelfPath, request: Request, services: Shared) -> Response:
    """Add, change and remove items: all of it, or nothing."""
    async with read_upload(request.scope, request.receive) as body:
        change = partial(patching.patch_items, body)
        if not isinstance(body, bytes):  # too large to be parsed here
            return json_response(await save_change(services, shelf, change, body))
        needs = partial(patching.parts_for_items, patching.ids_in(parse(ItemsEdit, body)))
        return json_response(await save_change(services, shelf, change, needs=needs))


@router.patch("/{shelf}/items/{item_id:path}", openapi_extra=json_body(ItemEdit))
async def patch_item(shelf: ShelfPath, item_id: str, request: Request, services: Shared) -> Response:
    edit = parse(ItemEdit, await read_json_body(request.scope, request.receive))
    change, needs = partial(patching.patch_item, item_id, edit), partial(patching.parts_for_items, [item_id])
    return json_response(await save_change(services, shelf, change, needs=needs))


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
    job = partial(
        editing.export_history, entries, await shelves.load_definition(services.link, shelf, [ARRAYS])
    )
    return Response(
        await services.helpers.run(job, sum(map(len, entries)) > SMALL_BYTES), media_type="text/csv"
    )


async def _import(
    services: Services, shelf: str, body: Body, hints: Hints
) -> tuple[str, int, dict[str, Any]]:
    """Edits may go on during a long read. It is repeated only if one of them has added a category."""
    prepared = None
    for _ in range(MAX_ATTEMPTS):
        if prepared is None:
            base = await shelves.load_definition(services.link, shelf, [ARRAYS])
            job = partial(editing.prepare_history, body, hints, base)
            prepared = await services.helpers.run(job, is_large(body, base))
        base = await shelves.load_definition(services.link, shelf, ())
        if (upload := await asyncio.to_thread(prepared.upload_onto, base)) is None:
            prepared = None
        elif added := await shelves.add_history(services.link, shelf, base, upload):
            return *added, prepared.summary
    raise Overloaded(BUSY)


async def _learned(services: Services, shelf: str, position: int) -> bool:
    deadline = time.monotonic() + _LEARNING_WAIT_SECONDS
    with suppress(ShelfwiseError):
        while time.monotonic() < deadline:
            if (await parts.read(services.link, shelf, ())).meta.learned_position >= position:
                await services.storefront.shelves.current(shelf)
                return True
            await asyncio.sleep(0.05)
    return False
