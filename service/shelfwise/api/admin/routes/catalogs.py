"""Routes that take a shop's catalogue and orders as files, and undo such an upload."""

from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from shelfwise.api.admin.schemas.files import CatalogAnswer, OrdersAnswer, UploadUndoAnswer
from shelfwise.api.dependencies import DryRun, ServicesDep, ShelfPath, json_response
from shelfwise.api.openapi import FILE_BODY
from shelfwise.editing.upload_options import CatalogOptions, OrdersOptions

router = APIRouter(prefix="/shelves/{shelf}", tags=["files"])


@router.put("/catalog", response_model=CatalogAnswer, openapi_extra=FILE_BODY)
async def upload_catalog(
    shelf: ShelfPath, options: Annotated[CatalogOptions, Query()], request: Request, services: ServicesDep
) -> Response:
    """Replace the items from a Shopify or WooCommerce export, a Google Merchant feed, or any other table."""
    async with services.uploads.read(request.scope, request.receive) as body:
        return json_response(await services.shelf_editor.upload_catalog(shelf, body, options))


@router.post("/orders", response_model=OrdersAnswer, openapi_extra=FILE_BODY)
async def upload_orders(
    shelf: ShelfPath, options: Annotated[OrdersOptions, Query()], request: Request, services: ServicesDep
) -> Response:
    """Set every item's `recent_sales` from an export of orders, and with `totals` count the orders too."""
    async with services.uploads.read(request.scope, request.receive) as body:
        return json_response(await services.shelf_editor.upload_orders(shelf, body, options))


@router.post("/catalog/undo", response_model=UploadUndoAnswer)
async def undo_upload(shelf: ShelfPath, services: ServicesDep, dry_run: DryRun = False) -> Response:
    """Undo the last upload of a catalogue or of orders. Later edits stay. A second call undoes the first."""
    return json_response(await services.shelf_editor.undo_upload(shelf, dry_run))
