"""Squarespace's product export. A product's first row holds what its variants share."""

from collections.abc import Collection

import polars as pl

from shelfwise.files.formats.plain import ALIASES
from shelfwise.files.formats.shop_format import FIXED, ShopFormat, joined, lowered, mark_as_used, replace_role
from shelfwise.files.tables.table import Table

_TYPE = "producttypenoneditable"
_OPTIONS = [f"optionvalue{number}" for number in range(1, 7)]


def _matches(keys: Collection[str]) -> bool:
    has_own = _TYPE in keys or {"title", "saleprice", "onsale", "visible"} <= {*keys}
    return has_own and "sku" in keys and "price" in keys


def _prepare(table: Table) -> None:
    title = table.key_for("title")
    if title is None:
        return
    # A further variant has no title, or repeats its product's.
    starts = table.cells[title].is_not_null()
    names = table.text("producturl").fill_null(table.cells[title]).set(~starts, None).forward_fill()
    shared = [key for key in (title, _TYPE, "visible", "categories") if key in table.headers]
    table.cells = table.cells.with_columns(pl.col(shared).forward_fill().over(starts.cum_sum()))
    if "group" not in table.roles and names.is_duplicated().any():
        replace_role(table, "group", names, title)
    options = joined([*map(table.text, _OPTIONS)], " / ")
    replace_role(table, "title", joined([table.cells[title], options], " - "), title)
    if "categories" in table.headers:
        table.rewrite("categories", table.cells["categories"].str.extract(r"^/?([^,]+)"))
    table.rewrite(FIXED, lowered(table, _TYPE).str.contains("gift").fill_null(False))
    mark_as_used(table, dict.fromkeys(_OPTIONS, "part of a variant's name"))
    mark_as_used(table, {_TYPE: "a gift card's price never moves"})


SQUARESPACE = ShopFormat("squarespace", _matches, ALIASES, {"category": "categories"}, prepare=_prepare)
