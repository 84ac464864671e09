"""Shopify's product export, under its classic headers or the newer ones, and the file that it imports.

A product's first row holds what its variants share. Further rows are variants, or only images.
"""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from itertools import compress

import numpy as np
import polars as pl

from shelfwise.errors import Conflict, first_few
from shelfwise.files.catalogs.availability import sellable_flags
from shelfwise.files.formats.shop_format import (
    FIXED,
    PriceFile,
    PriceRow,
    ShopFormat,
    joined,
    keep_origin,
    lowered,
    mark_as_used,
    refuse_unless_forced,
    replace_role,
)
from shelfwise.files.tables.table import Table

_HANDLES = ("handle", "urlhandle")
_TRACKERS = ("variantinventorytracker", "inventorytracker")
_OPTIONS = (1, 2, 3)
_ACTIVE = {"Status": "active", "Published": "true"}
_ALIASES = {
    "id": "variantsku sku",
    "title": "title",
    "group": " ".join(_HANDLES),
    "price": "variantprice price",
    "regular_price": "variantcompareatprice compareatprice",
    "cost": "costperitem variantcost",
    "taxable": "varianttaxable chargetax",
    "stock": "variantinventoryqty inventoryquantity",
    "backorders": "variantinventorypolicy continuesellingwhenoutofstock",
    "available": "status published publishedononlinestore",
}
_FEATURES = {"brand": "vendor", "category": "type producttype productcategory"}
_OF_PRODUCT = (
    "title status published publishedononlinestore vendor type producttype productcategory tags giftcard "
    "option1name option2name option3name"
)


def _matches(keys: Collection[str]) -> bool:
    is_newer = "urlhandle" in keys and "price" in keys and "id" not in keys
    return is_newer or ("variantprice" in keys and any(key in keys for key in _HANDLES))


def _prepare(table: Table) -> None:
    handle = next(key for key in _HANDLES if key in table.headers)
    table.required(handle)
    shared = [key for key in table.headers if key in _OF_PRODUCT.split() or "productmetafields" in key]
    table.cells = table.cells.with_columns(pl.col(shared).forward_fill().over(handle))
    of_variant = (table.text(key).is_null() for key in ("option1value", *map(table.key_for, ("id", "price"))))
    table.skip(pl.select(pl.all_horizontal(of_variant)).to_series(), "a further image of a product")

    options = [_option(table, number) for number in _OPTIONS]
    title = table.text(table.key_for("title"))
    keep_origin(table, _origin(table, handle))
    _set_ids(table, handle, joined([table.cells[handle], *options], ":"))
    replace_role(
        table, "title", joined([title, joined(options, " / ")], " - "), table.key_for("title") or handle
    )
    _set_stock(table)
    table.rewrite(FIXED, lowered(table, "giftcard") == "true")
    parts = (f"option{number}{part}" for number in _OPTIONS for part in ("name", "value"))
    mark_as_used(table, dict.fromkeys(parts, "part of a variant's name"))
    mark_as_used(table, {"giftcard": "a gift card's price never moves"})


def _option(table: Table, number: int) -> pl.Series:
    values = table.text(f"option{number}value")
    return values.set((values.str.to_lowercase() == "default title").fill_null(False), None)


def _set_ids(table: Table, handle: str, fallback: pl.Series) -> None:
    """Use the SKU as the id. Variants may share one, and then the first that can be sold keeps it."""
    skus = _without_apostrophe(table.text(table.key_for("id")))
    sellable = sellable_flags(table)
    order = np.arange(len(skus)) if sellable is None else np.argsort(~sellable.fill_null(True), kind="stable")
    is_repeat = ~skus.gather(order).is_first_distinct().gather(np.argsort(order)) & skus.is_not_null()
    if is_repeat.any():
        rows = first_few("Row", table.rows[is_repeat.to_numpy()].tolist())
        table.notes.append(f"{rows}: another variant has the same SKU, so the id is the handle and options.")
    replace_role(
        table, "id", fallback.zip_with(is_repeat | skus.is_null(), skus), table.key_for("id") or handle
    )


def _without_apostrophe(skus: pl.Series) -> pl.Series:
    """Remove the apostrophe that keeps Excel from dropping a SKU's leading zeros."""
    return skus.str.replace(r"^'(\d)", "${1}")


def _set_stock(table: Table) -> None:
    tracker = next((key for key in _TRACKERS if key in table.headers), None)
    if (key := table.key_for("stock")) and tracker:
        table.use(tracker, "variant", "stock is counted only where this is filled")
        table.rewrite(key, table.cells[key].set(table.cells[tracker].is_null(), None))


def _origin(table: Table, handle: str) -> dict[str, pl.Series]:
    fields = {
        "Handle": table.cells[handle],
        "Title": table.text("title"),
        "Variant SKU": _without_apostrophe(
            table.text("variantsku" if "variantsku" in table.headers else "sku")
        ),
        "variants": table.cells.select(pl.len().over(handle).cast(pl.String)).to_series(),
    }
    fields["Status"] = lowered(table, "status")
    fields["Published"] = lowered(
        table, "published" if "published" in table.headers else "publishedononlinestore"
    )
    for number in _OPTIONS:
        for part in ("Name", "Value"):
            fields[f"Option{number} {part}"] = table.text(f"option{number}{part.lower()}")
    return fields


def _identity(origin: Mapping[str, str]) -> tuple[str, ...] | None:
    """Return what Shopify knows a variant by, which is its handle and its options."""
    options = (origin.get(f"Option{number} Value", "Default Title") for number in _OPTIONS)
    return (origin["Handle"], *options) if "Handle" in origin else None


def _whole_products(origins: Sequence[Mapping[str, str]]) -> list[bool]:
    """Flag the variants whose product is complete.

    Shopify may delete variants that an imported product lacks.
    """
    found = Counter(each.get("Handle") for each in origins)
    return ["Handle" in each and str(found[each["Handle"]]) == each.get("variants") for each in origins]


def _import_table(rows: Sequence[PriceRow]) -> dict[str, list[str | None]]:
    """Build the import file.

    Shopify keeps most columns that a file leaves out. But it needs the options to find a variant, and is
    reported to activate a product that comes without a status.
    """
    options = [f"Option{number} {part}" for number in _OPTIONS for part in ("Name", "Value")]
    states = [header for header in _ACTIVE if any(header in row.origin for row in rows)]
    headers = ["Handle", "Title", *options, "Variant SKU", "Variant Price", *states]
    table: dict[str, list[str | None]] = {header: [] for header in headers}
    products: dict[str, list[dict[str, str]]] = {}
    for row in rows:
        defaults = {"Option1 Name": "Title", "Option1 Value": "Default Title", "Variant Price": row.price}
        products.setdefault(row.origin["Handle"], []).append(_ACTIVE | defaults | dict(row.origin))
    for variants in products.values():
        for position, variant in enumerate(variants):
            for header, column in table.items():
                is_of_product = header in ("Title", *states) or header.endswith("Name")
                column.append(None if position and is_of_product else variant.get(header))
    return table


def _write_prices(rows: Sequence[PriceRow], force: bool) -> PriceFile:
    is_whole = _whole_products([row.origin for row in rows])
    if not any(is_whole):
        raise Conflict(
            "Shopify finds a variant by its handle and options, and no whole product here has those; "
            "upload Shopify's product export as the catalogue"
        )
    if partial := [row.item_id for row, whole in zip(rows, is_whole, strict=True) if not whole]:
        cause = "the shelf lacks some of the product's variants, which an import could delete"
        refuse_unless_forced(
            [f"{first_few('item', partial)}: {cause}."], force, "those products are left out"
        )
    # A product that is not for sale needs no price, and without its status an import could activate it.
    is_safe = {row.origin.get("Handle") for row in rows if row.is_available or "Status" in row.origin}
    is_included = [
        whole and row.origin["Handle"] in is_safe for row, whole in zip(rows, is_whole, strict=True)
    ]
    return PriceFile(_import_table([*compress(rows, is_included)]), is_included)


SHOPIFY = ShopFormat(
    "shopify",
    _matches,
    _ALIASES,
    _FEATURES,
    derives_ids=lambda keys: True,
    identity=_identity,
    prepare=_prepare,
    write_prices=_write_prices,
)
