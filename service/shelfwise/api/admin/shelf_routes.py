"""Routes that define shelves and their items."""

import asyncio
from functools import partial
from typing import Annotated

from fastapi import APIRouter, Query, Request
from starlette.responses import Response

from shelfwise.api.admin import editing, patching
from shelfwise.api.admin.item_list import ItemQuery, list_items
from shelfwise.api.admin.rehearsal import DryRun, make_change
from shelfwise.api.bodies import read_json_body
from shelfwise.api.openapi import json_body
from shelfwise.api.services import Shared, ShelfPath, json_response
from shelfwise.catalog.settings import ItemEdit, ItemsEdit, SettingsEdit, ShelfSpec, parse
from shelfwise.store import books, shelves

router = APIRouter(prefix="/shelves", tags=["shelves"])


@router.get("")
async def list_shelves(services: Shared) -> Response:
    return json_response({"shelves": await shelves.existing_shelves(services.link)})


@router.put("/{shelf}", openapi_extra=json_body(ShelfSpec))
async def put_shelf(
    shelf: ShelfPath, request: Request, services: Shared, dry_run: DryRun = False
) -> Response:
    """Create a shelf, or replace its settings and items. Nothing learned is lost."""
    async with services.uploads.read(request.scope, request.receive) as body:
        change = partial(editing.put_shelf, body)
        return json_response(await make_change(services, shelf, change, dry_run, body, may_create=True))


@router.patch("/{shelf}", openapi_extra=json_body(SettingsEdit))
async def patch_settings(
    shelf: ShelfPath, request: Request, services: Shared, dry_run: DryRun = False
) -> Response:
    """Change the given settings alone."""
    body = await read_json_body(request.scope, request.receive)
    given = parse(SettingsEdit, body).model_dump(exclude_unset=True)
    change, needs = partial(patching.patch_settings, given), partial(patching.parts_for_settings, given)
    return json_response(await make_change(services, shelf, change, dry_run, needs=needs))


@router.get("/{shelf}")
async def get_shelf(shelf: ShelfPath, services: Shared) -> Response:
    base = await shelves.load_definition(services.link, shelf)
    stock = await books.all_stock(services.link, shelf)
    return json_response(await asyncio.to_thread(editing.describe, base, stock))


@router.delete("/{shelf}", status_code=204)
async def delete_shelf(shelf: ShelfPath, services: Shared) -> None:
    """Delete a shelf with its model, totals and open decisions."""
    await shelves.delete_shelf(services.link, shelf)


@router.get("/{shelf}/items")
async def get_items(shelf: ShelfPath, query: Annotated[ItemQuery, Query()], services: Shared) -> Response:
    """Each item's sales, stock and estimates, and whether `supcb` has eliminated it."""
    return json_response(await list_items(services, shelf, query))


@router.patch("/{shelf}/items", openapi_extra=json_body(ItemsEdit))
async def patch_items(
    shelf: ShelfPath, request: Request, services: Shared, dry_run: DryRun = False
) -> Response:
    """Add, change and remove items: all of it, or nothing."""
    async with services.uploads.read(request.scope, request.receive) as body:
        change = partial(patching.patch_items, body)
        if not isinstance(body, bytes):  # too large to be parsed here
            return json_response(await make_change(services, shelf, change, dry_run, body))
        needs = partial(patching.parts_for_items, patching.ids_in(parse(ItemsEdit, body)))
        return json_response(await make_change(services, shelf, change, dry_run, needs=needs))


@router.patch("/{shelf}/items/{item_id:path}", openapi_extra=json_body(ItemEdit))
async def patch_item(
    shelf: ShelfPath, item_id: str, request: Request, services: Shared, dry_run: DryRun = False
) -> Response:
    edit = parse(ItemEdit, await read_json_body(request.scope, request.receive))
    change, needs = partial(patching.patch_item, item_id, edit), partial(patching.parts_for_items, [item_id])
    answer = await make_change(services, shelf, change, dry_run, needs=needs)
    if dry_run and "stock" in edit.model_fields_set:
        return json_response(answer)
    (left,) = await books.read_stock(services.link, shelf, [item_id])
    return json_response(editing.with_stock(answer, left))
