"""Routes that take a shop's catalogue and orders as files, and take them back."""

from functools import partial
from typing import Annotated

from fastapi import APIRouter, Query, Request
from starlette.responses import Response

from shelfwise.api.dependencies import ServicesDep, ShelfPath, json_response
from shelfwise.api.openapi import CSV_BODY
from shelfwise.editing import catalog_uploads
from shelfwise.editing.dry_run import DryRun, make_change
from shelfwise.editing.upload_options import CatalogOptions, UploadOptions
from shelfwise.editing.upload_undo import undo_upload
from shelfwise.errors import Conflict
from shelfwise.store.repositories.catalog_uploads import read_undo, read_upload_context

router = APIRouter(prefix="/shelves/{shelf}", tags=["files"])


@router.put("/catalog", openapi_extra=CSV_BODY)
async def put_catalog(
    shelf: ShelfPath, options: Annotated[CatalogOptions, Query()], request: Request, services: ServicesDep
) -> Response:
    """Replace the items from a Shopify or WooCommerce export, a Google Merchant feed, or any other table."""
    async with services.uploads.read(request.scope, request.receive) as body:
        change = partial(
            catalog_uploads.put_catalog, body, options, await read_upload_context(services.redis, shelf)
        )
        may_create = options.settings is not None
        return json_response(
            await make_change(services, shelf, change, options.dry_run, body, may_create=may_create)
        )


@router.post("/orders", openapi_extra=CSV_BODY)
async def post_orders(
    shelf: ShelfPath, options: Annotated[UploadOptions, Query()], request: Request, services: ServicesDep
) -> Response:
    """Set every item's `recent_sales` from an export of orders."""
    async with services.uploads.read(request.scope, request.receive) as body:
        change = partial(
            catalog_uploads.put_orders, body, options, await read_upload_context(services.redis, shelf)
        )
        return json_response(await make_change(services, shelf, change, options.dry_run, body))


@router.post("/catalog/undo")
async def undo_last_upload(shelf: ShelfPath, services: ServicesDep, dry_run: DryRun = False) -> Response:
    """Take back the last catalogue or orders. Later edits stay. A second call takes back the first."""
    about, undo = await read_undo(services.redis, shelf)
    if not about or not undo:
        raise Conflict("the shelf has had no catalogue or orders that could be taken back")
    change = partial(undo_upload, about, undo, await read_upload_context(services.redis, shelf))
    return json_response(await make_change(services, shelf, change, dry_run, undo))
