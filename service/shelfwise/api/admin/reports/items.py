"""A shelf's items with their sales and estimates, searched, sorted and paged."""

import asyncio
from functools import partial
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, Field

from shelfwise.api.dependencies import Services
from shelfwise.catalog.fields import MAX_ITEMS, MAX_TEXT, MONEY_DECIMALS
from shelfwise.catalog.outcomes import LIST_PRICE
from shelfwise.choice.arrays import ABSENT, Floats, Indices
from shelfwise.choice.confidence_widths import utility_variances
from shelfwise.choice.model import expected_demand
from shelfwise.policies.decider import Decider
from shelfwise.store.repositories.item_totals import read_item_totals, read_stock
from shelfwise.store.repositories.shop_totals import read_shop_items

_OF_SALES = ("shown", "sold", "revenue", "profit", "returned", "refunded")
_OF_SHOP = ("shop_units", "shop_net_revenue", "shop_net_profit")
_SORTED_BY = (
    "id",
    "title",
    "price",
    "posted_price",
    "change",
    "appeal",
    "sensitivity",
    "eliminated",
    *_OF_SALES,
    *_OF_SHOP,
)
Order = Annotated[str, Field(pattern=f"^-?({'|'.join(_SORTED_BY)})$")]
_Columns = dict[str, NDArray[Any]]


class ItemQuery(BaseModel):
    """These options select a page of items."""

    limit: int = Field(100, ge=0, le=10_000, description="The most items to return.")
    offset: int = Field(0, ge=0, le=MAX_ITEMS, description="The number of items to skip.")
    sort: Order | None = Field(None, description="The field to sort by. A leading '-' reverses the order.")
    q: str = Field("", max_length=MAX_TEXT, description="Part of an id or a title, in any letter case.")


async def item_report(services: Services, shelf: str, query: ItemQuery) -> dict[str, Any]:
    """Return one page of items. Sales are read for all items only if they decide the order."""
    live, quote = await services.storefront.quotes.anonymous(shelf)
    found = await asyncio.to_thread(_matching, live.decider, quote.prices, query.q)
    sort = (query.sort or "").lstrip("-")
    catalog = live.decider.shelf
    source = catalog.settings.catalog_from or shelf
    readers = {_OF_SALES: partial(_sales, services, shelf), _OF_SHOP: partial(_shop_sales, services, source)}
    for names, read in readers.items():
        if sort in names:
            found |= await read([*map(catalog.stored_id, found["id"])])
    order = await asyncio.to_thread(_order, found, query.sort)
    page = _taken(found, order[query.offset : query.offset + query.limit])
    stored_ids = [*map(catalog.stored_id, page["id"])]
    for names, read in readers.items():
        if sort not in names:
            page |= await read(stored_ids)
    page["stock"] = np.array(await read_stock(services.redis, source, stored_ids), object)
    values = zip(*(column.tolist() for column in page.values()), strict=True)
    return {"total": len(order), "items": [dict(zip(page, each, strict=True)) for each in values]}


def _matching(decider: Decider, prices: Floats | None, sought: str) -> _Columns:
    table = _estimates(decider)
    posted = np.full(len(table["id"]), np.nan) if prices is None else prices
    table["change"] = np.round(posted / table["price"] - 1, MONEY_DECIMALS)
    table["posted_price"] = posted
    return _taken(table, np.flatnonzero(decider.shelf.search(sought))) if sought else table


def _order(table: _Columns, sort: str | None) -> Indices:
    if sort is None:
        return np.arange(len(table["id"]))
    column = table[name := sort.lstrip("-")]
    if name == "title":
        column = np.array(
            [(title or each).casefold() for title, each in zip(column, table["id"], strict=True)], object
        )
    ranks = np.unique(column, return_inverse=True)[1]
    return np.argsort(-ranks if sort.startswith("-") else ranks, kind="stable")


def _taken(table: _Columns, rows: Indices) -> _Columns:
    return {name: column[rows] for name, column in table.items()}


async def _sales(services: Services, shelf: str, ids: list[str]) -> _Columns:
    totals = await read_item_totals(services.redis, shelf, ids)
    totals["profit"] = totals["revenue"] - totals["cost"]
    counts = {name: totals[name].astype(np.int64) for name in ("shown", "sold", "returned")}
    return counts | {name: totals[name] / 10**MONEY_DECIMALS for name in ("revenue", "profit", "refunded")}


async def _shop_sales(services: Services, source: str, ids: list[str]) -> _Columns:
    totals = await read_shop_items(services.redis, source, ids)
    return {
        "shop_units": np.array([each.units for each in totals], np.int64),
        "shop_net_revenue": np.array([each.net_revenue for each in totals], float),
        "shop_net_profit": np.array([each.net_profit for each in totals], float),
    }


def _estimates(decider: Decider) -> _Columns:
    shelf = decider.shelf
    count = len(decider.shelf.ids)
    items = decider.items(decider.anonymous)._replace(rows=np.arange(count), min_sensitivity=-np.inf)
    appeal, sensitivity, _ = expected_demand(items, decider.model)
    minimum, curvature, centre = utility_variances(items, decider.model)
    list_price = shelf.table[LIST_PRICE]
    unit = shelf.encoder.price_unit or 1.0

    dropped_by = np.full(count, ABSENT)
    left = shelf.in_stock
    for bin_, rows in decider.survivors_by_level:
        dropped_by[np.setdiff1d(left, rows, assume_unique=True)] = bin_
        left = rows
    return {
        "id": np.array(shelf.ids, object),
        "title": np.array(shelf.titles or [None] * count, object),
        "price": list_price,
        "min_price": shelf.low,
        "max_price": shelf.high,
        "has_cost": shelf.has_cost,
        "available": shelf.available,
        "pinned": shelf.pinned,
        "appeal": appeal - sensitivity * list_price,
        "appeal_error": np.sqrt(minimum + curvature * (list_price - centre) ** 2),
        "sensitivity": sensitivity * items.scale / unit,
        "sensitivity_error": np.sqrt(curvature) * items.scale / unit,
        "eliminated": dropped_by != ABSENT,
        "eliminated_by_bin": np.where(dropped_by == ABSENT, np.array(None), dropped_by),
    }
