"""What the catalogue's reader must know of one shop's format."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import polars as pl

from shelfwise.files.tables.raw_table import IsHeader
from shelfwise.files.tables.roles import Aliases
from shelfwise.files.tables.table import Table

# A format may add these columns to a table.
ORIGIN = "origin."  # the prefix of the fields that a price download needs
FIXED = "#fixed"  # flags the items whose price must not move


class ShopFormat(NamedTuple):
    name: str
    matches: IsHeader
    aliases: Aliases
    features: Aliases  # by the name that each gets
    is_closed: bool = True  # no other column is a feature, unless the user says so
    prepare: Callable[[Table], None] = lambda table: None  # leaves a row for each item, whole in itself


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
