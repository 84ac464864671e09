"""Writing posted prices as a file that a shop's own system imports."""

from decimal import Decimal
from functools import cache, partial
from itertools import compress

import numpy as np
from msgspec import Struct, json

from shelfwise.catalog.outcomes import LIST_PRICE
from shelfwise.choice.arrays import Floats, Indices, find, take_or
from shelfwise.files.formats.registry import PRICE_WRITERS
from shelfwise.files.formats.shop_format import PriceRow
from shelfwise.files.writing import write_import_file
from shelfwise.store.codecs.definition import StoredDefinition
from shelfwise.store.repositories.catalog_uploads import DownloadedPrices


class _StoredItem(Struct):
    price: float
    available: bool = True
    regular_price: float | None = None
    planned_sale_price: float | None = None
    origin: dict[str, str] | None = None


def price_file(
    shop_format: str, keys: Indices, posted: Floats, force: bool, base: StoredDefinition
) -> tuple[bytes, DownloadedPrices]:
    """Write the posted prices of the items with these keys. Also return those that are not list prices."""
    shelf = base.shelf()
    documents = base.documents()
    prices = take_or(posted, find(shelf.keys, keys), np.nan)
    written = cache(partial(_written, minor_unit=shelf.settings.minor_unit))  # many items share a price

    def price_row(row: int) -> PriceRow:
        item = json.decode(documents[shelf.ids[row]], type=_StoredItem)
        posted = written(float(prices[row]))
        listed = written(item.price)
        regular = written(item.regular_price) if item.regular_price else None
        planned = written(item.planned_sale_price) if item.planned_sale_price else None
        return PriceRow(shelf.ids[row], item.origin or {}, item.available, posted, listed, regular, planned)

    rows = np.flatnonzero(~np.isnan(prices)).tolist()
    columns, is_included = PRICE_WRITERS[shop_format]([*map(price_row, rows)], force)
    moved = [row for row in compress(rows, is_included) if prices[row] != shelf.table[LIST_PRICE, row]]
    downloaded = DownloadedPrices(shelf.keys[moved], prices[moved], shelf.table[LIST_PRICE, moved])
    return write_import_file(columns), downloaded


def _written(price: float, minor_unit: float) -> str:
    exact = Decimal(repr(price)).normalize()
    unit = Decimal(repr(minor_unit)).normalize()
    return f"{exact if exact % unit else exact.quantize(unit):f}"
