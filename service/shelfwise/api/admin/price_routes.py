"""The route that gives a shelf's posted prices and their history."""

import asyncio
import math
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import Annotated, Any, Literal

import numpy as np
from fastapi import APIRouter, Query, Request
from pydantic import BaseModel, Field
from starlette.responses import Response

from shelfwise.api.dependencies import Services, ServicesDep, ShelfPath, json_response
from shelfwise.api.storefront.quotes import Chain, no_price_list_error, timestamp
from shelfwise.catalog.fields import MAX_ITEMS, MAX_TEXT
from shelfwise.catalog.outcomes import LIST_PRICE
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import Floats, Indices, find, take_or
from shelfwise.editing.downloads import price_file
from shelfwise.editing.shelf_editor import is_large
from shelfwise.errors import Conflict, Invalid, NotFound, quoted
from shelfwise.files.writing import write_table
from shelfwise.pricing.history import PriceChanges, PriceHistory, history_of, lowest_under
from shelfwise.pricing.lists import PricingInputs
from shelfwise.store.codecs.definition import StoredDefinition
from shelfwise.store.repositories.catalog_uploads import DownloadedPrices, record_download
from shelfwise.store.repositories.price_lists import read_changes
from shelfwise.store.repositories.shelves import load_definition

router = APIRouter(tags=["shelves"])
_JSON_LIMIT = 1_000


class PriceQuery(BaseModel):
    format: Literal["json", "csv", "shopify", "woocommerce"] | None = Field(
        None, description="By default, as the Accept header asks. The last two are what those shops import."
    )
    force: bool = Field(False, description="For Shopify: leave out the products that lack some variants.")
    history: bool = Field(False, description="In CSV: a row for each change, not for each item.")
    item_id: Annotated[str, Field(max_length=MAX_TEXT)] | None = None
    limit: Annotated[int, Field(ge=0, le=MAX_ITEMS)] | None = Field(None, description="In JSON, 1,000 items.")
    offset: Annotated[int, Field(ge=0, le=MAX_ITEMS)] = 0


@router.get("/shelves/{shelf}/prices", responses={200: {"content": {"text/csv": {}}}})
async def get_prices(
    shelf: ShelfPath, query: Annotated[PriceQuery, Query()], request: Request, services: ServicesDep
) -> Response:
    """The posted list, each item's lowest price in 30 days, and the history of changes."""
    quotes = services.storefront.quotes
    live = await services.storefront.shelves.current(shelf)
    chain = await quotes.chain(shelf, live)
    items = live.lookup.shelf
    changes, prices, now_ms = await _listed(services, chain)
    if (quote := quotes.quote(chain)).prices is None:
        raise no_price_list_error()
    if query.format == "shopify" or query.format == "woocommerce":
        if query.history or query.item_id or query.limit is not None or query.offset:
            raise Invalid(
                "format: a shop's file holds the whole list, so it takes no history, item_id, limit or offset"
            )
        return await _download(
            services, shelf, chain, partial(price_file, query.format, items.keys, quote.prices, query.force)
        )
    is_csv = query.format == "csv" or (not query.format and "text/csv" in request.headers.get("accept", ""))
    rows = np.flatnonzero(~np.isnan(prices))
    if query.item_id is not None:
        if query.item_id not in items.row_of:
            raise NotFound(f"the shelf has no item {quoted(query.item_id)}")
        rows = rows[rows == items.row_of[query.item_id]]
    page = rows[query.offset :][: _JSON_LIMIT if query.limit is None and not is_csv else query.limit]

    def answer() -> Response:
        history = history_of(changes, items.keys[page], prices[page], now_ms)
        if is_csv:
            table = (
                _history(items, history.changes) if query.history else _table(items, page, prices, history)
            )
            return Response(write_table(table), media_type="text/csv")
        return json_response(
            {
                "valid_from": timestamp(quote.valid_from),
                "valid_until": timestamp(quote.valid_until),
                "currency": items.settings.currency,
                "total": len(rows),
                "prices": _as_rows(_table(items, page, prices, history)),
                "history": _by_moment(_history(items, history.changes)),
            }
        )

    return await asyncio.to_thread(answer)


async def _download(
    services: Services,
    shelf: str,
    chain: Chain,
    write: Callable[[StoredDefinition], tuple[bytes, DownloadedPrices]],
) -> Response:
    if any(live.lookup.shelf.settings.pricing == "per_customer" for _, live in chain):
        raise Conflict("a shop's file has one price for everyone, and pricing is 'per_customer'")
    base = await load_definition(services.redis, shelf)
    file, download = await services.executor.run(partial(write, base), is_large(b"", base))
    await record_download(services.redis, shelf, download)
    return Response(file, media_type="text/csv")


async def _listed(services: Services, chain: Chain) -> tuple[PriceChanges, Floats, int]:
    """Return the price changes, each item's lowest price now, and the time.

    A shared item's come from its leader.
    """
    (name, live), *leaders = chain
    shelf = live.lookup.shelf
    changes = await read_changes(services.redis, name)
    now_ms = int(services.storefront.ledger.now_ms(name)) + 1
    prices = np.full(len(shelf.ids), math.nan)
    if shelf.settings.has_price_lists:
        prices = await asyncio.to_thread(lowest_under, live.lookup.posted.at(now_ms), PricingInputs.of(shelf))
    if leaders:
        theirs, their_prices, _ = await _listed(services, leaders)
        shared = take_or(their_prices, find(shelf.keys, leaders[0][1].lookup.shelf.keys), math.nan)
        keys = shelf.keys[~np.isnan(shared)]
        prices = np.where(np.isnan(shared), prices, shared)
        changes = PriceChanges.joined(
            [changes.taken(~np.isin(changes.keys, keys)), theirs.taken(np.isin(theirs.keys, keys))]
        )
    return changes, prices, now_ms


def _table(shelf: Shelf, rows: Indices, prices: Floats, history: PriceHistory) -> dict[str, list[Any]]:
    return {
        "item_id": [shelf.ids[row] for row in rows.tolist()],
        "price": prices[rows].tolist(),
        "list_price": shelf.table[LIST_PRICE, rows].tolist(),
        "since": [ms and timestamp(ms) for ms in _known(history.since)],
        "lowest_price": history.lowest.tolist(),
        "prior_price": _known(history.prior),
        "title": [*map(shelf.title_of, rows.tolist())],
    }


def _history(shelf: Shelf, changes: PriceChanges) -> dict[str, list[Any]]:
    rows = find(changes.keys, shelf.keys)
    order = np.lexsort((rows, changes.times))
    return {
        "valid_from": [*map(timestamp, changes.times[order].tolist())],
        "item_id": [shelf.ids[row] for row in rows[order].tolist()],
        "price": _known(changes.new[order]),
        "previous_price": _known(changes.old[order]),
    }


def _by_moment(history: dict[str, list[Any]]) -> list[dict[str, Any]]:
    moments = defaultdict(list)
    for change in _as_rows(history):
        moments[change.pop("valid_from")].append(change)
    return [{"valid_from": moment, "prices": prices} for moment, prices in moments.items()]


def _as_rows(table: dict[str, list[Any]]) -> list[dict[str, Any]]:
    return [dict(zip(table, values, strict=True)) for values in zip(*table.values(), strict=True)]


def _known(values: Floats) -> list[float | None]:
    return [None if math.isnan(value) else value for value in values.tolist()]
