"""The product export of Magento 2 and Adobe Commerce.

A configurable product has a row of its own, which lists its variants. A product may also have a further row
for each store view in which it differs.
"""

import re
from collections.abc import Collection

import polars as pl

from shelfwise.files.catalogs.availability import sellable_flags
from shelfwise.files.formats.shop_format import ShopFormat, lowered, mark_as_used, replace_role, restrict
from shelfwise.files.tables.table import Table

_ALIASES = {
    "id": "sku",
    "title": "name",
    "price": "price",
    "sale_price": "specialprice",
    "sale_starts": "specialpricefromdate",
    "sale_ends": "specialpricetodate",
    "cost": "cost",
    "tax_class": "taxclassname",
    "stock": "qty",
    "backorders": "allowbackorders",
    "available": "productonline isinstock",
}
_FEATURES = {"brand": "manufacturer brand", "category": "categories"}
_SHORT_DATE = r"^(\d\d?)([/.])(\d\d?)[/.](?:20)?(\d\d)\b"
_OWN_COLUMNS = {
    "storeviewcode": "rows of store views are skipped",
    "producttype": "parents are skipped",
    "visibility": "an item is offered if it or its parent is in the catalogue",
    "configurablevariations": "the variants of a product",
    "managestock": "stock is counted only where it is managed",
    "useconfigmanagestock": "stock is counted only where it is managed",
}


def _matches(keys: Collection[str]) -> bool:
    own = {"productonline", "attributesetcode", "useconfigmanagestock"}
    return "sku" in keys and "price" in keys and not own.isdisjoint(keys)


def _prepare(table: Table) -> None:
    ids = table.text(table.key_for("id"))
    is_view = table.text("storeviewcode").is_not_null()
    table.skip(is_view & ids.is_in(ids.filter(~is_view).to_list()), "a store view of a product")
    for key, two in (("productonline", "0"), ("allowbackorders", "1")):  # disabled; allowed with a notice
        if key in table.headers:
            table.rewrite(key, table.cells[key].str.replace(r"^2([.,]0+)?$", two))
    if "categories" in table.headers:  # of several paths, the first counts, and its root says nothing
        table.rewrite("categories", table.cells["categories"].str.extract(r"^(?:[^/,]*/)?([^,]+)"))
    _untrack_unmanaged_stock(table)
    _spell_out_dates(table)
    _inherit(table)
    mark_as_used(table, _OWN_COLUMNS)
    is_parent = lowered(table, "producttype").is_in(["configurable", "grouped", "bundle"])
    table.skip(is_parent, "a parent, whose variants or parts are the items")


def _untrack_unmanaged_stock(table: Table) -> None:
    """Blank the stock of the items that the shop sells whatever their count.

    An item may defer to the shop's setting, which the file lacks. It is unmanaged if it is in stock at 0.
    """

    def is_zero(key: str) -> pl.Series:
        return table.text(key).str.contains(r"^0([.,]0+)?$").fill_null(False)

    decides_itself = is_zero("useconfigmanagestock") | table.text("useconfigmanagestock").is_null()
    is_unmanaged = is_zero("managestock") & (decides_itself | (is_zero("qty") & ~is_zero("isinstock")))
    for key in table.headers.keys() & {"qty", "isinstock"}:
        table.rewrite(key, table.cells[key].set(is_unmanaged, None))


def _spell_out_dates(table: Table) -> None:
    """Rewrite sale dates such as 6/23/26, if the file shows whether the day or the month comes first."""
    keys = [key for key in map(table.key_for, ("sale_starts", "sale_ends")) if key]
    dates = pl.concat(map(table.text, [*keys, "createdat", "updatedat"])).drop_nulls().unique()
    first, mark, second, _ = dates.str.extract_groups(_SHORT_DATE).struct.unnest().drop_nulls()
    day_is_first = (first.cast(pl.Int64) > 12).any() or (mark == ".").any()
    month_is_first = (second.cast(pl.Int64) > 12).any() or dates.str.contains("[AP]M$").any()
    if day_is_first or month_is_first:
        iso = "20${4}-${3}-${1}" if day_is_first else "20${4}-${1}-${3}"
        for key in keys:
            table.rewrite(key, table.cells[key].str.replace(_SHORT_DATE, iso))


def _inherit(table: Table) -> None:
    """Give variants their group, their category and their visibility, which are their parent's."""
    ids = table.text(table.key_for("id"))
    parent_of = {
        sku: row
        for row, listed in enumerate(table.text("configurablevariations"))
        for sku in re.findall(r"(?:^|\|)sku=([^,|]+)", listed or "")
    }
    parents = pl.Series([parent_of.get(each) for each in ids], dtype=pl.Int64)
    if parent_of and "group" not in table.roles:
        replace_role(table, "group", ids.gather(parents), "configurablevariations")
    if "categories" in table.headers:
        table.rewrite(
            "categories", table.cells["categories"].fill_null(table.cells["categories"].gather(parents))
        )
    is_listed = ~lowered(table, "visibility").str.contains("^(not visible.*|search|1|3)$").fill_null(False)
    sellable = sellable_flags(table)
    is_shown = is_listed if sellable is None else is_listed & sellable.fill_null(True)
    restrict(table, is_listed | is_shown.gather(parents).fill_null(False))


MAGENTO = ShopFormat("magento", _matches, _ALIASES, _FEATURES, prepare=_prepare)
