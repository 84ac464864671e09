"""Routes that define shelves and their items."""

import asyncio
from typing import Annotated

from fastapi import APIRouter, Path, Query, Request, Response

from shelfwise.api.admin.reports.items import ItemQuery, item_report
from shelfwise.api.admin.schemas.shelves import (
    ItemAnswer,
    ItemList,
    ItemsAnswer,
    SettingsAnswer,
    ShelfAnswer,
    ShelfList,
)
from shelfwise.api.dependencies import DryRun, ServicesDep, ShelfPath, json_response
from shelfwise.api.openapi import json_body
from shelfwise.api.request_bodies import read_json_body
from shelfwise.editing import whole_shelf
from shelfwise.editing.requests import ItemEdit, ItemsEdit, SettingsEdit, ShelfSpec
from shelfwise.store.repositories import item_totals, shelves
from shelfwise.validation import parse

router = APIRouter(prefix="/shelves", tags=["shelves"])


@router.get("", response_model=ShelfList)
async def list_shelves(services: ServicesDep) -> Response:
    """List the names of all shelves."""
    return json_response({"shelves": await shelves.existing_shelves(services.redis)})


@router.put("/{shelf}", response_model=ShelfAnswer, openapi_extra=json_body(ShelfSpec))
async def put_shelf(
    shelf: ShelfPath, request: Request, services: ServicesDep, dry_run: DryRun = False
) -> Response:
    """Create a shelf, or replace its settings and items. Nothing learned is lost."""
    async with services.uploads.read(request.scope, request.receive) as body:
        return json_response(await services.shelf_editor.put_shelf(shelf, body, dry_run))


@router.patch("/{shelf}", response_model=SettingsAnswer, openapi_extra=json_body(SettingsEdit))
async def patch_settings(
    shelf: ShelfPath, request: Request, services: ServicesDep, dry_run: DryRun = False
) -> Response:
    """Change the given settings, and no others."""
    edit = parse(SettingsEdit, await read_json_body(request.scope, request.receive))
    return json_response(await services.shelf_editor.patch_settings(shelf, edit, dry_run))


@router.get("/{shelf}", response_model=ShelfAnswer)
async def get_shelf(shelf: ShelfPath, services: ServicesDep) -> Response:
    """Get a shelf's settings and items."""
    base = await shelves.load_definition(services.redis, shelf)
    stock = await item_totals.all_stock(services.redis, base.edits().settings.catalog_from or shelf)
    return json_response(await asyncio.to_thread(whole_shelf.describe, base, stock))


@router.delete("/{shelf}", status_code=204)
async def delete_shelf(shelf: ShelfPath, services: ServicesDep) -> None:
    """Delete a shelf with its model, totals, orders and open decisions. Its placements must go first."""
    await services.shelf_editor.delete_shelf(shelf)


@router.get("/{shelf}/items", response_model=ItemList)
async def list_items(
    shelf: ShelfPath, query: Annotated[ItemQuery, Query()], services: ServicesDep
) -> Response:
    """List each item's sales, stock and estimates, and whether `supcb` has eliminated it."""
    return json_response(await item_report(services, shelf, query))


@router.patch("/{shelf}/items", response_model=ItemsAnswer, openapi_extra=json_body(ItemsEdit))
async def patch_items(
    shelf: ShelfPath, request: Request, services: ServicesDep, dry_run: DryRun = False
) -> Response:
    """Add, change and remove items, all at once or not at all."""
    async with services.uploads.read(request.scope, request.receive) as body:
        return json_response(await services.shelf_editor.patch_items(shelf, body, dry_run))


@router.patch("/{shelf}/items/{item_id:path}", response_model=ItemAnswer, openapi_extra=json_body(ItemEdit))
async def patch_item(
    shelf: ShelfPath,
    item_id: Annotated[str, Path(description="The item's id.")],
    request: Request,
    services: ServicesDep,
    dry_run: DryRun = False,
) -> Response:
    """Change the given fields of one item, and no others."""
    edit = parse(ItemEdit, await read_json_body(request.scope, request.receive))
    return json_response(await services.shelf_editor.patch_item(shelf, item_id, edit, dry_run))
