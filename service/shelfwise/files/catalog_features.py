"""A catalogue's features: those that the shelf or the user asks for, the format's own, and any others."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import polars as pl

from shelfwise.catalog.attributes import Attribute
from shelfwise.catalog.settings import MAX_TEXT
from shelfwise.files import cells, features
from shelfwise.files.features import CATEGORY, FEATURE
from shelfwise.files.formats.shop import Shop
from shelfwise.files.table import IGNORE, Table, key_of

Wanted = Mapping[str, Attribute | str]  # by key: a feature that the shelf has, or the name of one to be


class Feature(NamedTuple):
    name: str
    key: str
    values: pl.Series


def features_of(table: Table, shop: Shop, wanted: Wanted) -> Iterator[Feature]:
    renamed, fields = _formats_own(table, shop, wanted), _fields_in(table)
    for key in [key for key in table.headers if not key.startswith("#")]:
        name = renamed.get(key) or features.feature_name(table.headers[key])
        asked = None if key in table.roles.get(IGNORE, ()) else wanted.get(key_of(name))
        if (values := _values(table, shop, key, asked, key in renamed)) is None:
            continue
        name = asked.name if isinstance(asked, Attribute) else asked or name
        if key not in fields:
            is_category = key in table.roles.get(CATEGORY, ()) and values.dtype == pl.String
            table.use(key, CATEGORY if is_category else FEATURE, features.described(name, values))
        yield Feature(name, key, values)


def _fields_in(table: Table) -> set[str]:
    """The columns that have been read as something else."""
    uses = ((key, table.use_of(key)) for key in table.headers)
    return {key for key, use in uses if use and use.read_as not in (FEATURE, CATEGORY, IGNORE)}


def _formats_own(table: Table, shop: Shop, wanted: Wanted) -> dict[str, str]:
    """From a column to the name that it goes by, as from Shopify's vendor to brand."""
    renamed: dict[str, str] = {}
    for name, keys in shop.features.items():
        filled = [key for key in keys.split() if table.text(key).is_not_null().any()]
        renamed |= {key: name for key in filled[:1] if key not in wanted and name not in table.headers}
    return renamed


def _values(
    table: Table, shop: Shop, key: str, asked: Attribute | str | None, is_own: bool
) -> pl.Series | None:
    if is_own:
        table.rewrite(key, cells.one_line(table.cells[key], MAX_TEXT))
    if isinstance(asked, Attribute):
        return features.known_feature(table, key, asked)
    use = table.use_of(key)
    if use and use.read_as not in (FEATURE, CATEGORY) and not asked:
        return None
    if is_own or (use and use.read_as == CATEGORY):
        return features.categories(table, key)
    if asked or use:
        return features.new_feature(table, key)
    if shop.is_closed:
        table.use(key, IGNORE, "it is not needed")
        return None
    return features.usable_feature(table, key)
