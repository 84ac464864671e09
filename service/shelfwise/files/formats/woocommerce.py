"""WooCommerce's product export, and the file that it imports.

A variation names its parent by SKU or as `id:10`, and leaves blank what it inherits.
"""

from collections.abc import Collection, Sequence

import polars as pl

from shelfwise.files.catalogs.availability import sellable_flags, takes_backorders
from shelfwise.files.formats.shop_format import (
    FIXED,
    PriceFile,
    PriceRow,
    ShopFormat,
    keep_origin,
    lowered,
    replace_role,
)
from shelfwise.files.tables import cells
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
    "stock": "stock",
    "backorders": "backordersallowed",
    "available": "published instock visibilityincatalog",
}
_FEATURES = {"brand": "brands", "category": "categories"}
_INHERITED = ("brands", "categories", "costofgoods", "metawccogcost", "name")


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
    for key in {
        "categories",
        "brands",
    } & table.headers.keys():  # the first of several; a name's own comma is \,
        first = table.cells[key].str.extract(r"^((?:\\,|[^,])+)")
        table.rewrite(key, first.str.replace_all("\\,", ",", literal=True))
    ids = table.text(table.key_for("id")).fill_null(table.text("id"))
    replace_role(table, "id", ids, table.key_for("id") or "id")
    _inherit(table)

    is_external = lowered(table, "type").str.contains("external").fill_null(False)
    table.rewrite(FIXED, is_external)
    _restrict(table, ~is_external)
    usual = cells.money(table, table.roles["price"][0]).cast(pl.String)
    was_on_sale = table.text(table.key_for("sale_price")).is_not_null()
    keep_origin(
        table,
        {"ID": table.text("id"), "SKU": table.text("sku"), "Regular price": usual.set(~was_on_sale, None)},
    )
    details = {
        "type": "parents are skipped, and external products never offered",
        "id": "where there is no SKU",
    }
    for key in details.keys() & table.headers.keys():
        if not table.use_of(key):
            table.use(key, "variant", details[key])
    table.skip(
        lowered(table, "type").str.contains("variable|grouped"), "a parent, whose variations are the items"
    )


def _inherit(table: Table) -> None:
    rows = {f"id:{number}": row for row, number in enumerate(table.text("id"))}
    rows |= {sku: row for row, sku in enumerate(table.text("sku")) if sku}
    parents = pl.Series([rows.get(each) for each in table.text("parent")], dtype=pl.Int64)
    for key in table.headers.keys() & _INHERITED:
        table.rewrite(key, table.cells[key].fill_null(table.cells[key].gather(parents)))
    if (sellable := sellable_flags(table)) is not None:
        _restrict(table, sellable.gather(parents))
    if stock := table.key_for("stock"):
        # Variations that share their parent's count cannot each have it.
        is_shared = (lowered(table, stock) == "parent").fill_null(False)
        table.rewrite(stock, table.cells[stock].set(is_shared, None))
        is_gone = (cells.units(table, stock) == 0) & ~takes_backorders(table)
        _restrict(table, ~(is_shared & is_gone.gather(parents)))


def _restrict(table: Table, may_sell: pl.Series) -> None:
    if not may_sell.all():
        key = f"#available{len(table.headers)}"
        table.derive(key, may_sell.cast(pl.String).replace("true", None), table.roles["price"][0])
        table.roles.setdefault("available", []).append(key)


def _write_prices(rows: Sequence[PriceRow], force: bool) -> PriceFile:
    """Build the import file. A sale price would override the regular one, so it is never left as it was.

    If the item was on sale and the posted price is below its regular price, the posted price is written as
    the sale price. Otherwise it is written as the regular price, and the sale price is cleared.
    """
    lines = []
    for item_id, origin, price in rows:
        regular = origin.get("Regular price", "")
        is_sale = regular.replace(".", "", 1).isdecimal() and float(price) < float(regular)
        sku = origin.get("SKU") if "ID" in origin else item_id
        lines.append((origin.get("ID"), sku, regular if is_sale else price, price if is_sale else None))
    headers = "ID", "SKU", "Regular price", "Sale price"
    columns = {header: [line[position] for line in lines] for position, header in enumerate(headers)}
    return PriceFile(columns, [True] * len(rows))


WOOCOMMERCE = ShopFormat(
    "woocommerce",
    _matches,
    _ALIASES,
    _FEATURES,
    derives_ids=lambda keys: "id" in keys,
    prepare=_prepare,
    write_prices=_write_prices,
)
