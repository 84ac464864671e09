"""Routes for a shelf's posted prices: the present ones with their history, and the next list."""

import asyncio
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from shelfwise.api.admin.reports.next_prices import NextPricesQuery, next_prices_document
from shelfwise.api.admin.reports.prices import PriceQuery, price_report
from shelfwise.api.admin.schemas.prices import NextPrices, PriceReport
from shelfwise.api.dependencies import DryRun, Services, ServicesDep, ShelfPath, json_response
from shelfwise.api.openapi import json_body, text_answer
from shelfwise.api.request_bodies import read_json_body
from shelfwise.api.storefront.quotes import Chain, no_price_list_error
from shelfwise.editing import price_approval
from shelfwise.editing.requests import Approval
from shelfwise.errors import Conflict, Invalid
from shelfwise.files.formats.registry import PRICE_WRITERS
from shelfwise.validation import parse

router = APIRouter(tags=["shelves"])


@router.get("/shelves/{shelf}/prices", response_model=PriceReport, responses=text_answer("text/csv"))
async def get_posted_prices(
    shelf: ShelfPath, query: Annotated[PriceQuery, Query()], request: Request, services: ServicesDep
) -> Response:
    """Get the posted prices, each item's lowest price in 30 days, and the history of changes."""
    chain = await services.storefront.quotes.chain(shelf, await services.storefront.shelves.current(shelf))
    if query.format in PRICE_WRITERS:
        return Response(await _download(services, chain, query), media_type="text/csv")
    as_csv = query.format == "csv" or (not query.format and "text/csv" in request.headers.get("accept", ""))
    return await price_report(services, chain, query, as_csv)


@router.get("/shelves/{shelf}/prices/next", response_model=NextPrices)
async def get_next_prices(
    shelf: ShelfPath, query: Annotated[NextPricesQuery, Query()], services: ServicesDep
) -> Response:
    """Get the next price list before it starts, with the reason for each price."""
    await services.compiled.wait()
    known = (await services.storefront.shelves.current(shelf)).parts
    found = await price_approval.find_next_list(services.redis, services.executor, shelf, known)
    return json_response(await asyncio.to_thread(next_prices_document, found, query))


@router.post(
    "/shelves/{shelf}/prices/next/approve", response_model=NextPrices, openapi_extra=json_body(Approval)
)
async def approve_next_prices(
    shelf: ShelfPath, request: Request, services: ServicesDep, dry_run: DryRun = False
) -> Response:
    """Approve the next price list, and hold some items at their present prices. A repeat is safe."""
    approval = parse(Approval, await read_json_body(request.scope, request.receive))
    await services.compiled.wait()
    known = (await services.storefront.shelves.current(shelf)).parts
    found = await price_approval.approve(
        services.redis, shelf, known, approval.list_id, approval.hold, dry_run
    )
    return json_response(
        await asyncio.to_thread(next_prices_document, found, NextPricesQuery.model_validate({}))
    )


async def _download(services: Services, chain: Chain, query: PriceQuery) -> bytes:
    if len(chain) > 1 and chain[0][1].lookup.shelf.settings.catalog_from:
        chain = chain[1:]  # the shop's next export goes to the source, which must recognise these prices
    shelf, cached = chain[0]
    if (prices := services.storefront.quotes.quote(chain).prices) is None:
        raise no_price_list_error()
    if query.history or query.item_id or query.limit is not None or query.offset:
        raise Invalid(
            "format: a shop's file holds the whole list, so it takes no history, item_id, limit or offset"
        )
    if any(each.lookup.shelf.settings.pricing == "per_customer" for _, each in chain):
        raise Conflict("a shop's file has one price for everyone, and pricing is 'per_customer'")
    keys = cached.lookup.shelf.keys
    return await services.shelf_editor.download_prices(shelf, str(query.format), keys, prices, query.force)
