"""Routes that take a shop's catalogue and orders as files, and take them back."""

from functools import partial
from typing import Annotated

from fastapi import APIRouter, Query, Request
from starlette.responses import Response

from shelfwise.api.admin import catalog_uploads
from shelfwise.api.admin.rehearsal import DryRun, make_change
from shelfwise.api.admin.undoing import undo_upload
from shelfwise.api.admin.upload_options import CatalogOptions, UploadOptions
from shelfwise.api.openapi import CSV_BODY
from shelfwise.api.services import Shared, ShelfPath, json_response
from shelfwise.errors import Conflict
from shelfwise.store.uploads import read_surroundings, read_undo

router = APIRouter(prefix="/shelves/{shelf}", tags=["files"])


@router.put("/catalog", openapi_extra=CSV_BODY)
async def put_catalog(
    shelf: ShelfPath, options: Annotated[CatalogOptions, Query()], request: Request, services: Shared
) -> Response:
    """Replace the items from a Shopify or WooCommerce export, a Google Merchant feed, or any other table."""
    async with services.uploads.read(request.scope, request.receive) as body:
        change = partial(
            catalog_uploads.put_catalog, body, options, await read_surroundings(services.link, shelf)
        )
        may_create = options.settings is not None
        return json_response(
            await make_change(services, shelf, change, options.dry_run, body, may_create=may_create)
        )


@router.post("/orders", openapi_extra=CSV_BODY)
async def post_orders(
    shelf: ShelfPath, options: Annotated[UploadOptions, Query()], request: Request, services: Shared
) -> Response:
    """Set every item's `recent_sales` from an export of orders."""
    async with services.uploads.read(request.scope, request.receive) as body:
        change = partial(
            catalog_uploads.put_orders, body, options, await read_surroundings(services.link, shelf)
        )
        return json_response(await make_change(services, shelf, change, options.dry_run, body))


@router.post("/catalog/undo")
async def undo_last_upload(shelf: ShelfPath, services: Shared, dry_run: DryRun = False) -> Response:
    """Take back the last catalogue or orders. Later edits stay. A second call takes back the first."""
    about, undo = await read_undo(services.link, shelf)
    if not about or not undo:
        raise Conflict("the shelf has had no catalogue or orders that could be taken back")
    change = partial(undo_upload, about, undo, await read_surroundings(services.link, shelf))
    return json_response(await make_change(services, shelf, change, dry_run, undo))
