"""Writing posted prices as a file that a shop's own system imports."""

from decimal import Decimal
from itertools import compress
from typing import Literal

import numpy as np
from msgspec import Struct, json

from shelfwise.catalog.outcomes import LIST_PRICE
from shelfwise.choice.arrays import Floats, Indices, find, take_or
from shelfwise.errors import Conflict, first_few
from shelfwise.files.formats import shopify, woocommerce
from shelfwise.files.writing import write_table
from shelfwise.store.codecs.definition import StoredDefinition
from shelfwise.store.repositories.catalog_uploads import DownloadedPrices

ShopFormat = Literal["shopify", "woocommerce"]


class _Origin(Struct):
    origin: dict[str, str] | None = None


def for_shop(
    shop: ShopFormat, keys: Indices, posted: Floats, force: bool, base: StoredDefinition
) -> tuple[bytes, DownloadedPrices]:
    shelf = base.shelf()
    documents = base.documents()
    prices = take_or(posted, find(shelf.keys, keys), np.nan)
    rows = np.flatnonzero(~np.isnan(prices)).tolist()
    origins = [json.decode(documents[shelf.ids[row]], type=_Origin).origin or {} for row in rows]
    if shop == "shopify":
        is_whole = shopify.whole_products(origins)
        _check_whole([shelf.ids[row] for row in rows], is_whole, force)
        rows = [*compress(rows, is_whole)]
        origins = [*compress(origins, is_whole)]
    amounts = [_written(price, shelf.settings.minor_unit) for price in prices[rows].tolist()]
    if shop == "shopify":
        table = shopify.import_table(origins, amounts)
    else:
        table = woocommerce.import_table([shelf.ids[row] for row in rows], origins, amounts)
    moved = [row for row in rows if prices[row] != shelf.table[LIST_PRICE, row]]
    return write_table(table), DownloadedPrices(
        shelf.keys[moved], prices[moved], shelf.table[LIST_PRICE, moved]
    )


def _check_whole(ids: list[str], is_whole: list[bool], force: bool) -> None:
    if not any(is_whole):
        raise Conflict(
            "Shopify finds a variant by its handle and options, and no whole product here has those; "
            "upload Shopify's product export as the catalogue"
        )
    if not all(is_whole) and not force:
        named = first_few(
            "item", [item_id for item_id, whole in zip(ids, is_whole, strict=True) if not whole]
        )
        doubt = f"{named}: the shelf lacks some of the product's variants, which an import could delete."
        raise Conflict(f"{doubt} With force=true those products are left out", doubts=[doubt])


def _written(price: float, minor_unit: float) -> str:
    exact = Decimal(repr(price)).normalize()
    unit = Decimal(repr(minor_unit)).normalize()
    return f"{exact if exact % unit else exact.quantize(unit):f}"
