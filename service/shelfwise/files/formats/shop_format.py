"""The interface of a shop's format, and helpers for implementing one."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import NamedTuple

import polars as pl

from shelfwise.errors import Conflict
from shelfwise.files.tables.raw_table import IsHeader
from shelfwise.files.tables.roles import Aliases
from shelfwise.files.tables.table import Table

# A format may add these columns to a table.
ORIGIN = "origin."  # the prefix of the fields that a price download needs
FIXED = "#fixed"  # flags the items whose price must not move


class PriceRow(NamedTuple):
    """This is one item's posted price, and what else a shop's file needs. Prices are as they are written."""

    item_id: str
    origin: Mapping[str, str]
    is_available: bool
    price: str
    list_price: str
    regular_price: str | None
    planned_sale_price: str | None


class PriceFile(NamedTuple):
    """This is a file for a shop's importer."""

    columns: dict[str, list[str | None]]
    is_included: list[bool]  # for each of the rows that were given


class ShopFormat(NamedTuple):
    """This is all that reading and writing must know of one format."""

    name: str
    matches: IsHeader
    aliases: Aliases
    features: Aliases  # the columns that are features, by the name that each gets
    # A shop's system wrote the file. Rows may lack a price, and limits that were set in Shelfwise are kept.
    is_export: bool = True
    is_closed: bool = True  # no other column is a feature, unless the user says so
    derives_ids: IsHeader = lambda keys: False  # `prepare` gives ids even if no column has that role
    # Given an item's origin, this returns what the shop knows the item by whatever its SKU, or else None.
    identity: Callable[[Mapping[str, str]], Hashable] = lambda origin: None
    # Given the table and the user's mapping, this recognises an export in another language. It maps the keys
    # that differ to the English ones.
    translations: Callable[[Table, Mapping[str, str]], Mapping[str, str]] = lambda table, mapping: {}
    prepare: Callable[[Table], None] = lambda table: None  # leaves one complete row for each item
    write_prices: Callable[[Sequence[PriceRow], bool], PriceFile] | None = None  # takes the rows and `force`


def replace_role(table: Table, role: str, cells: pl.Series, source: str) -> None:
    """Give a role to a column that was derived from `source`."""
    table.derive(f"#{role}", cells, source)
    table.roles[role] = [f"#{role}"]


def restrict(table: Table, may_sell: pl.Series) -> None:
    """Make the items unavailable where `may_sell` is false."""
    if not may_sell.all():
        key = f"#available{len(table.headers)}"
        table.derive(key, may_sell.cast(pl.String).replace("true", None), table.roles["price"][0])
        table.roles.setdefault("available", []).append(key)


def mark_as_used(table: Table, details: Mapping[str, str]) -> None:
    """Report what the format made of these columns, if the file has them and they have no role."""
    for key, detail in details.items():
        if key in table.headers and not table.use_of(key):
            table.use(key, "variant", detail)


def joined(parts: Sequence[pl.Series], separator: str) -> pl.Series:
    """Join the cells of each row that are not empty."""
    named = [part.alias(str(number)) for number, part in enumerate(parts)]
    return (
        pl.select(pl.concat_str(named, separator=separator, ignore_nulls=True)).to_series().replace("", None)
    )


def refuse_unless_forced(doubts: Sequence[str], force: bool, remedy: str) -> None:
    """Refuse a download that would be wrong for some items. `remedy` says what `force` does with them."""
    if doubts and not force:
        raise Conflict(f"{' '.join(doubts)} With force=true {remedy}", doubts=doubts)


def keep_origin(table: Table, fields: Mapping[str, pl.Series]) -> None:
    """Keep fields that a price download will need, as each item's `origin`."""
    for name, cells in fields.items():
        table.rewrite(ORIGIN + name, cells)


def lowered(table: Table, key: str | None) -> pl.Series:
    """Return a column in lower case."""
    return table.text(key).str.to_lowercase()
