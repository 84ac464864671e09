"""Routes that define shelves and their items."""

import asyncio
from functools import partial
from typing import Annotated

from fastapi import APIRouter, Query, Request
from starlette.responses import Response

from shelfwise.api.admin.item_list import ItemQuery, list_items
from shelfwise.api.dependencies import ServicesDep, ShelfPath, json_response
from shelfwise.api.openapi import json_body
from shelfwise.api.request_bodies import read_json_body
from shelfwise.editing import patches, whole_shelf
from shelfwise.editing.dry_run import DryRun, make_change
from shelfwise.editing.requests import ItemEdit, ItemsEdit, SettingsEdit, ShelfSpec
from shelfwise.store.repositories import item_totals, shelves
from shelfwise.validation import parse

router = APIRouter(prefix="/shelves", tags=["shelves"])


@router.get("")
async def list_shelves(services: ServicesDep) -> Response:
    return json_response({"shelves": await shelves.existing_shelves(services.redis)})


@router.put("/{shelf}", openapi_extra=json_body(ShelfSpec))
async def put_shelf(
    shelf: ShelfPath, request: Request, services: ServicesDep, dry_run: DryRun = False
) -> Response:
    """Create a shelf, or replace its settings and items. Nothing learned is lost."""
    async with services.uploads.read(request.scope, request.receive) as body:
        change = partial(whole_shelf.put_shelf, body)
        return json_response(await make_change(services, shelf, change, dry_run, body, may_create=True))


@router.patch("/{shelf}", openapi_extra=json_body(SettingsEdit))
async def patch_settings(
    shelf: ShelfPath, request: Request, services: ServicesDep, dry_run: DryRun = False
) -> Response:
    """Change the given settings alone."""
    body = await read_json_body(request.scope, request.receive)
    given = parse(SettingsEdit, body).model_dump(exclude_unset=True)
    change = partial(patches.patch_settings, given)
    needs = partial(patches.parts_for_settings, given)
    return json_response(await make_change(services, shelf, change, dry_run, needs=needs))


@router.get("/{shelf}")
async def get_shelf(shelf: ShelfPath, services: ServicesDep) -> Response:
    base = await shelves.load_definition(services.redis, shelf)
    stock = await item_totals.all_stock(services.redis, shelf)
    return json_response(await asyncio.to_thread(whole_shelf.describe, base, stock))


@router.delete("/{shelf}", status_code=204)
async def delete_shelf(shelf: ShelfPath, services: ServicesDep) -> None:
    """Delete a shelf with its model, totals and open decisions."""
    await shelves.delete_shelf(services.redis, shelf)


@router.get("/{shelf}/items")
async def get_items(
    shelf: ShelfPath, query: Annotated[ItemQuery, Query()], services: ServicesDep
) -> Response:
    """Each item's sales, stock and estimates, and whether `supcb` has eliminated it."""
    return json_response(await list_items(services, shelf, query))


@router.patch("/{shelf}/items", openapi_extra=json_body(ItemsEdit))
async def patch_items(
    shelf: ShelfPath, request: Request, services: ServicesDep, dry_run: DryRun = False
) -> Response:
    """Add, change and remove items: all of it, or nothing."""
    async with services.uploads.read(request.scope, request.receive) as body:
        change = partial(patches.patch_items, body)
        if not isinstance(body, bytes):  # too large to be parsed here
            return json_response(await make_change(services, shelf, change, dry_run, body))
        needs = partial(patches.parts_for_items, patches.ids_in(parse(ItemsEdit, body)))
        return json_response(await make_change(services, shelf, change, dry_run, needs=needs))


@router.patch("/{shelf}/items/{item_id:path}", openapi_extra=json_body(ItemEdit))
async def patch_item(
    shelf: ShelfPath, item_id: str, request: Request, services: ServicesDep, dry_run: DryRun = False
) -> Response:
    edit = parse(ItemEdit, await read_json_body(request.scope, request.receive))
    change = partial(patches.patch_item, item_id, edit)
    needs = partial(patches.parts_for_items, [item_id])
    answer = await make_change(services, shelf, change, dry_run, needs=needs)
    if dry_run and "stock" in edit.model_fields_set:
        return json_response(answer)
    (left,) = await item_totals.read_stock(services.redis, shelf, [item_id])
    return json_response(whole_shelf.with_stock(answer, left))
