"""A shelf's posted prices and their history, as JSON or CSV."""

import asyncio
import math
import operator
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel, Field
from starlette.responses import Response

from shelfwise.api.admin.reports.reasons import explanations
from shelfwise.api.dependencies import Services, json_response
from shelfwise.api.storefront.quotes import Chain, no_price_list_error, timestamp
from shelfwise.catalog.fields import MAX_ITEMS, MAX_TEXT
from shelfwise.catalog.outcomes import LIST_PRICE
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import ABSENT, Floats, Indices, find
from shelfwise.errors import NotFound, first_few, quoted
from shelfwise.files.formats.registry import PRICE_WRITERS
from shelfwise.files.writing import write_table
from shelfwise.pricing.drafts import Draft
from shelfwise.pricing.history import LABEL_DAYS, PriceChanges, PriceHistory
from shelfwise.pricing.lists import PricingInputs, prices_under
from shelfwise.pricing.lookup import PriceLookup
from shelfwise.pricing.sources import served_history
from shelfwise.store.repositories.drafts import draft_of

_JSON_LIMIT = 1_000
_PriceFormat = Literal["json", "csv", *PRICE_WRITERS]  # type: ignore[valid-type]


class PriceQuery(BaseModel):
    """These options select the prices, and the form that they are given in."""

    format: _PriceFormat | None = Field(
        None,
        description="By default, what the Accept header asks. A shop's name gives a file to import.",
    )
    force: bool = Field(False, description="Write a shop's file even if some items cannot take their prices.")
    history: bool = Field(False, description="In CSV, give a row for each change instead of for each item.")
    item_id: str | None = Field(None, max_length=MAX_TEXT, description="Give only this item.")
    limit: int | None = Field(
        None, ge=0, le=MAX_ITEMS, description="The most items. JSON has 1,000 by default."
    )
    offset: int = Field(0, ge=0, le=MAX_ITEMS, description="The number of items to skip.")


async def price_report(services: Services, chain: Chain, query: PriceQuery, as_csv: bool) -> Response:
    """Report a page of the prices of the first shelf in the chain."""
    name, cached = chain[0]
    shelf = cached.lookup.shelf
    records = await services.storefront.quotes.records(name, cached)
    now_ms = int(max(map(services.storefront.ledger.now_ms, records))) + 1
    if (quote := services.storefront.quotes.quote(chain)).prices is None:
        raise no_price_list_error()
    rows = np.flatnonzero(~np.isnan(quote.prices))
    if query.item_id is not None:
        if query.item_id not in shelf.row_of:
            raise NotFound(f"the shelf has no item {quoted(query.item_id)}")
        rows = rows[rows == shelf.row_of[query.item_id]]
    page = rows[query.offset :][: _JSON_LIMIT if query.limit is None and not as_csv else query.limit]
    lookups = [] if as_csv else [(owner, each.lookup) for owner, each in chain]
    drafts = [(each, await draft_of(services.redis, name, each.posted.at(now_ms))) for name, each in lookups]

    def answer() -> Response:
        history = served_history(name, records, shelf.keys[page], now_ms)
        if as_csv:
            table = _history(shelf, history.changes) if query.history else _table(shelf, page, history)
            return Response(write_table(table), media_type="text/csv")
        explained = _explained(shelf.keys[page], drafts, now_ms)
        prices = [*map(operator.or_, _as_rows(_table(shelf, page, history)), explained)]
        return json_response(
            {
                "valid_from": timestamp(quote.valid_from),
                "valid_until": timestamp(quote.valid_until),
                "currency": shelf.settings.currency,
                "total": len(rows),
                "prices": prices,
                "history": _by_moment(_history(shelf, history.changes)),
                "warnings": [*_warnings(shelf, page, history)],
            }
        )

    return await asyncio.to_thread(answer)


def _explained(
    keys: Indices, chain: Sequence[tuple[PriceLookup, Draft | None]], now_ms: int
) -> list[dict[str, Any]]:
    """Explain each item's price by the last shelf of the chain that lists it, whose price it is."""
    found: list[dict[str, Any]] = [{}] * len(keys)
    for lookup, draft in chain:
        shelf = lookup.shelf
        rows = find(keys, shelf.keys)
        places = np.flatnonzero((rows != ABSENT) & shelf.settings.has_price_lists)
        reasons: list[dict[str, Any]] = [{}] * len(places)
        if shelf.settings.pricing == "posted":
            prices = prices_under(lookup.posted.at(now_ms), PricingInputs.of(shelf))[0]
            reasons = explanations(shelf, draft, prices, rows[places])
        for place, reason in zip(places.tolist(), reasons, strict=True):
            found[place] = reason
    return found


def _table(shelf: Shelf, rows: Indices, history: PriceHistory) -> dict[str, list[Any]]:
    return {
        "item_id": [shelf.ids[row] for row in rows.tolist()],
        "price": history.prices.tolist(),
        "list_price": shelf.table[LIST_PRICE, rows].tolist(),
        "since": [ms and timestamp(ms) for ms in _known(history.since)],
        "lowest_price": history.lowest.tolist(),
        "prior_price": _known(history.prior),
        "title": [*map(shelf.title_of, rows.tolist())],
        "lowest_price_days": history.lowest_days.tolist(),
        "prior_price_days": history.prior_days.tolist(),
    }


def _warnings(shelf: Shelf, rows: Indices, history: PriceHistory) -> Iterator[str]:
    is_short = np.where(np.isnan(history.since), history.lowest_days, history.prior_days) < LABEL_DAYS
    if is_short.any():
        named = first_few("Item", [shelf.ids[row] for row in rows[is_short].tolist()])
        yield (
            f"{named}: fewer than {LABEL_DAYS} days of earlier prices are known. Check the shop's own "
            "records before you show a former price."
        )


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
