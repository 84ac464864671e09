"""The interface of a shop's format, and helpers for implementing one."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import polars as pl

from shelfwise.files.tables.raw_table import IsHeader
from shelfwise.files.tables.roles import Aliases
from shelfwise.files.tables.table import Table

# A format may add these columns to a table.
ORIGIN = "origin."  # the prefix of the fields that a price download needs
FIXED = "#fixed"  # flags the items whose price must not move


class PriceRow(NamedTuple):
    """This is one item's posted price, as it is written for a shop."""

    item_id: str
    origin: Mapping[str, str]
    price: str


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
    prepare: Callable[[Table], None] = lambda table: None  # leaves one complete row for each item
    write_prices: Callable[[Sequence[PriceRow], bool], PriceFile] | None = None  # takes the rows and `force`


def replace_role(table: Table, role: str, cells: pl.Series, source: str) -> None:
    """Give a role to a column that was derived from `source`."""
    table.derive(f"#{role}", cells, source)
    table.roles[role] = [f"#{role}"]


def keep_origin(table: Table, fields: Mapping[str, pl.Series]) -> None:
    """Keep fields that a price download will need, as each item's `origin`."""
    for name, cells in fields.items():
        table.rewrite(ORIGIN + name, cells)


def lowered(table: Table, key: str | None) -> pl.Series:
    """Return a column in lower case."""
    return table.text(key).str.to_lowercase()
