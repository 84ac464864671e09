"""A shelf's posted prices and their history, as JSON or CSV."""

import asyncio
import math
from collections import defaultdict
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel, Field
from starlette.responses import Response

from shelfwise.api.dependencies import Services, json_response
from shelfwise.api.storefront.quotes import Chain, no_price_list_error, timestamp
from shelfwise.catalog.fields import MAX_ITEMS, MAX_TEXT
from shelfwise.catalog.outcomes import LIST_PRICE
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import Floats, Indices, find, take_or
from shelfwise.errors import NotFound, quoted
from shelfwise.files.formats.registry import PRICE_WRITERS
from shelfwise.files.writing import write_table
from shelfwise.pricing.history import PriceChanges, PriceHistory, history_of, lowest_under
from shelfwise.pricing.lists import PricingInputs
from shelfwise.store.repositories.price_lists import read_changes

_JSON_LIMIT = 1_000
_PriceFormat = Literal["json", "csv", *PRICE_WRITERS]  # type: ignore[valid-type]


class PriceQuery(BaseModel):
    """These options select the prices, and the form that they are given in."""

    format: _PriceFormat | None = Field(
        None,
        description="By default, what the Accept header asks. A shop's name gives a file to import.",
    )
    force: bool = Field(False, description="For Shopify, leave out the products that lack some variants.")
    history: bool = Field(False, description="In CSV, give a row for each change instead of for each item.")
    item_id: str | None = Field(None, max_length=MAX_TEXT, description="Give only this item.")
    limit: int | None = Field(
        None, ge=0, le=MAX_ITEMS, description="The most items. JSON has 1,000 by default."
    )
    offset: int = Field(0, ge=0, le=MAX_ITEMS, description="The number of items to skip.")


async def price_report(services: Services, chain: Chain, query: PriceQuery, as_csv: bool) -> Response:
    """Report a page of the prices of the first shelf in the chain."""
    shelf = chain[0][1].lookup.shelf
    changes, prices, now_ms = await _listed(services, chain)
    if (quote := services.storefront.quotes.quote(chain)).prices is None:
        raise no_price_list_error()
    rows = np.flatnonzero(~np.isnan(prices))
    if query.item_id is not None:
        if query.item_id not in shelf.row_of:
            raise NotFound(f"the shelf has no item {quoted(query.item_id)}")
        rows = rows[rows == shelf.row_of[query.item_id]]
    page = rows[query.offset :][: _JSON_LIMIT if query.limit is None and not as_csv else query.limit]

    def answer() -> Response:
        history = history_of(changes, shelf.keys[page], prices[page], now_ms)
        if as_csv:
            table = (
                _history(shelf, history.changes) if query.history else _table(shelf, page, prices, history)
            )
            return Response(write_table(table), media_type="text/csv")
        return json_response(
            {
                "valid_from": timestamp(quote.valid_from),
                "valid_until": timestamp(quote.valid_until),
                "currency": shelf.settings.currency,
                "total": len(rows),
                "prices": _as_rows(_table(shelf, page, prices, history)),
                "history": _by_moment(_history(shelf, history.changes)),
            }
        )

    return await asyncio.to_thread(answer)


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
