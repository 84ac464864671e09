"""The route that gives a shelf's posted prices, their history, and files for a shop's importer."""

from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from shelfwise.api.admin.reports.prices import PriceQuery, price_report
from shelfwise.api.admin.schemas.prices import PriceReport
from shelfwise.api.dependencies import Services, ServicesDep, ShelfPath
from shelfwise.api.openapi import text_answer
from shelfwise.api.storefront.quotes import Chain, no_price_list_error
from shelfwise.errors import Conflict, Invalid
from shelfwise.files.formats.registry import PRICE_WRITERS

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
