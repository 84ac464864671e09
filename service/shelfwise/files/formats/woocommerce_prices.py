"""The file that gives posted prices to WooCommerce's product importer.

The importer leaves a field alone if the file lacks its column, and clears it if the cell is empty. The shop
charges the sale price only within the sale's dates, and deletes one that is not below the regular price. So
the file has no dates, and the posted price goes into whichever field the shop charges.
"""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import polars as pl

from shelfwise.catalog.timed_sales import ENDED_SALE_PRICE
from shelfwise.errors import first_few
from shelfwise.files.catalogs.prices import Sales
from shelfwise.files.formats.shop_format import PriceFile, PriceRow, refuse_unless_forced

_SALE_IS_UNKNOWN = "an earlier release did not keep the sale price. Upload a new export from the shop."
_ENDS_THE_SALE = "the posted price would delete the shop's sale, which must be below the regular price."


class _Prices(NamedTuple):
    regular: str
    sale: str | None


def sale_origin(sales: Sales) -> dict[str, pl.Series]:
    """Return what a download must know of each sale, beyond the item's own fields."""
    return {ENDED_SALE_PRICE: sales.prices.set(~sales.has_ended, None).cast(pl.String)}


def write_prices(rows: Sequence[PriceRow], force: bool) -> PriceFile:
    """Build the import file. With `force`, an item that cannot take its posted price gets its list price."""
    faults = defaultdict[str, list[str]](list)
    lines = []
    is_included = []
    for row in map(_with_stored_regular_price, rows):
        if fault := _fault_of(row):
            faults[fault].append(row.item_id)
        is_included.append(fault is None)
        if fault != _SALE_IS_UNKNOWN:
            prices = _prices_for(row, row.list_price if fault else row.price)
            lines.append((row.origin.get("ID"), _sku_of(row), *prices))
    doubts = [f"{first_few('Item', ids)}: {fault}" for fault, ids in faults.items()]
    refuse_unless_forced(doubts, force, "those items keep the shop's own prices")
    headers = "ID", "SKU", "Regular price", "Sale price"
    columns = {header: [line[position] for line in lines] for position, header in enumerate(headers)}
    if all(columns["ID"]) and any(re.search("[&<>]", sku or "") for sku in columns["SKU"]):
        del columns["SKU"]  # the importer would rewrite these as HTML, and it needs only the ID
    return PriceFile(columns, is_included)


def _sku_of(row: PriceRow) -> str | None:
    """Return the SKU without the apostrophe that the exporter adds, because the importer would keep it."""
    sku = row.origin.get("SKU") if "ID" in row.origin else row.item_id
    return sku and re.sub(r"^'(?=[=+\-@])", "", sku)


def _with_stored_regular_price(row: PriceRow) -> PriceRow:
    """Storage format 2 kept the regular price of any item that had a sale price in its origin."""
    stored = row.origin.get("Regular price", "")
    is_on_sale = stored.replace(".", "", 1).isdecimal() and float(row.list_price) < float(stored)
    return row._replace(regular_price=stored) if is_on_sale else row


def _fault_of(row: PriceRow) -> str | None:
    """Say why importing the posted price would harm the shop, or would not make it the price charged."""
    if "Regular price" in row.origin and not row.regular_price:
        return _SALE_IS_UNKNOWN
    if row.price == row.list_price:
        return None
    is_between = _number(row.planned_sale_price, -1) < float(row.price) < _number(row.regular_price, math.inf)
    return None if is_between or not _keeps_its_sale(row) else _ENDS_THE_SALE


def _keeps_its_sale(row: PriceRow) -> bool:
    """Tell whether the item has a sale. A list price that was edited past the sale's other price ends it."""
    return _prices_for(row, row.list_price).sale is not None


def _prices_for(row: PriceRow, price: str) -> _Prices:
    if row.regular_price and float(price) < float(row.regular_price):
        return _Prices(row.regular_price, price)
    sale = row.planned_sale_price or row.origin.get(ENDED_SALE_PRICE)
    return _Prices(price, sale if _number(sale, math.inf) < float(price) else None)


def _number(text: str | None, otherwise: float) -> float:
    """Parse a number. An origin can be set through the API, so it may hold any text."""
    try:
        return float(text or otherwise)
    except ValueError:
        return otherwise
