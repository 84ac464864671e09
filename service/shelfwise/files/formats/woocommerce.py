"""WooCommerce's product export.

A variation names its parent by SKU or as `id:10`, and leaves blank what it inherits.
"""

from collections.abc import Collection

import polars as pl

from shelfwise.files.catalogs.availability import sellable_flags, stock_counts, takes_backorders
from shelfwise.files.catalogs.prices import sales_of
from shelfwise.files.formats.shop_format import (
    FIXED,
    ShopFormat,
    keep_origin,
    lowered,
    mark_as_used,
    replace_role,
    restrict,
)
from shelfwise.files.formats.woocommerce_headers import translations
from shelfwise.files.formats.woocommerce_prices import sale_origin, write_prices
from shelfwise.files.tables.table import Table

_ALIASES = {
    "id": "sku",
    "title": "name",
    "group": "parent",
    "price": "regularprice",
    "sale_price": "saleprice",
    "sale_starts": "datesalepricestarts",
    "sale_ends": "datesalepriceends",
    "cost": "costofgoods metawccogcost",
    "taxable": "taxstatus",
    "tax_class": "taxclass",
    "stock": "stock",
    "backorders": "backordersallowed",
    "available": "published instock visibilityincatalog",
}
_FEATURES = {"brand": "brands", "category": "categories"}
_INHERITED = ("brands", "categories", "costofgoods", "metawccogcost", "name", "taxstatus")


def _matches(keys: Collection[str]) -> bool:
    return "regularprice" in keys and "price" not in keys and ("sku" in keys or "id" in keys)


def _prepare(table: Table) -> None:
    # the export puts an apostrophe before a minus sign
    for key in {"published", "stock"} & table.headers.keys():
        table.rewrite(key, table.cells[key].str.strip_prefix("'"))
    if "id" in table.headers:  # a spreadsheet may have made it 10.0
        table.rewrite("id", table.cells["id"].str.replace(r"^(\d+)[.,]0+$", "${1}"))
    if "published" in table.headers:  # 0 is private, -1 a draft, and 2 awaits review
        table.rewrite("published", table.cells["published"].str.replace(r"^(-1|2)([.,]0+)?$", "0"))
    # Of several names, the first counts. A name's own comma is written \,
    for key in {"categories", "brands"} & table.headers.keys():
        first = table.cells[key].str.extract(r"^((?:\\,|[^,])+)")
        table.rewrite(key, first.str.replace_all("\\,", ",", literal=True))
    ids = table.text(table.key_for("id")).fill_null(table.text("id"))
    replace_role(table, "id", ids, table.key_for("id") or "id")
    _inherit(table)

    is_external = lowered(table, "type").str.contains("external").fill_null(False)
    table.rewrite(FIXED, is_external)
    restrict(table, ~is_external)
    sales = sales_of(table)
    keep_origin(table, {"ID": table.text("id"), "SKU": table.text("sku"), **sale_origin(sales)})
    details = {
        "type": "parents are skipped, and external products never offered",
        "id": "where there is no SKU",
    }
    mark_as_used(table, details)
    table.skip(sales.is_on & (sales.prices == 0), "free, with a sale price of 0")
    table.skip(
        lowered(table, "type").str.contains("variable|grouped"), "a parent, whose variations are the items"
    )


def _inherit(table: Table) -> None:
    rows = {f"id:{number}": row for row, number in enumerate(table.text("id"))}
    rows |= {sku: row for row, sku in enumerate(table.text("sku")) if sku}
    parents = pl.Series([rows.get(each) for each in table.text("parent")], dtype=pl.Int64)
    for key in table.headers.keys() & _INHERITED:
        table.rewrite(key, table.cells[key].fill_null(table.cells[key].gather(parents)))
    if "taxclass" in table.headers:  # here a blank is the standard class, and a word says to inherit
        classes = table.cells["taxclass"]
        table.rewrite(
            "taxclass", classes.gather(parents).zip_with((classes == "parent").fill_null(False), classes)
        )
    if (sellable := sellable_flags(table)) is not None:
        restrict(table, sellable.gather(parents))
    if stock := table.key_for("stock"):
        # Variations that share their parent's count cannot each have it.
        is_shared = (lowered(table, stock) == "parent").fill_null(False)
        table.rewrite(stock, table.cells[stock].set(is_shared, None))
        is_gone = (stock_counts(table, stock)[0] == 0) & ~takes_backorders(table)
        restrict(table, ~(is_shared & is_gone.gather(parents)))


WOOCOMMERCE = ShopFormat(
    "woocommerce",
    _matches,
    _ALIASES,
    _FEATURES,
    derives_ids=lambda keys: "id" in keys,
    identity=lambda origin: origin.get("ID"),
    prepare=_prepare,
    translations=translations,
    write_prices=write_prices,
)
