"""Choosing which columns of a catalogue become features."""

import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import polars as pl

from shelfwise.catalog.encoding.attributes import Attribute
from shelfwise.catalog.fields import MAX_TEXT
from shelfwise.errors import quoted
from shelfwise.files.catalogs.availability import holds_states
from shelfwise.files.formats.shop_format import ShopFormat
from shelfwise.files.tables import cells, feature_columns
from shelfwise.files.tables.feature_columns import CATEGORY, FEATURE
from shelfwise.files.tables.table import IGNORE, Table, column_key

# by column key: a feature that the shelf has, or the name of a new one
Wanted = Mapping[str, Attribute | str]

# A column whose key has one of these parts may say whether an item is for sale, or which price applies.
_MAY_GOVERN_SALE = (
    "status|state$|visib|hidden|publi|activ|aktiv|enabled|disabled|online|avail|stock|inventory|quantity|qty"
    "|sold|sale|discount|special|promo|price|preis|prix|preci|prezz|prijs|preço|lager|bestand|verfügbar|disponib"
)


class Feature(NamedTuple):
    """This is one feature, with the column that it was read from."""

    name: str
    key: str
    values: pl.Series


def features_of(table: Table, shop_format: ShopFormat, wanted: Wanted) -> Iterator[Feature]:
    """Yield the features, and record in the table how each column was used."""
    renamed = _renamed_by_format(table, shop_format, wanted)
    fields = _fields_in(table)
    for key in [key for key in table.headers if not key.startswith("#")]:
        name = renamed.get(key) or feature_columns.feature_name(table.headers[key])
        asked = None if key in table.roles.get(IGNORE, ()) else wanted.get(column_key(name))
        if (values := _values(table, shop_format, key, asked, key in renamed)) is None:
            continue
        name = asked.name if isinstance(asked, Attribute) else asked or name
        if key not in fields:
            is_category = key in table.roles.get(CATEGORY, ()) and values.dtype == pl.String
            table.use(key, CATEGORY if is_category else FEATURE, feature_columns.described(name, values))
            is_chosen = asked or is_category or key in renamed or key in table.roles.get(FEATURE, ())
            if not is_chosen and (re.search(_MAY_GOVERN_SALE, key) or _are_states(values)):
                table.warnings.append(
                    f"The column {quoted(table.headers[key])} was read as a feature. If it says whether an "
                    "item is for sale, or which price applies, map it to that role."
                )
        yield Feature(name, key, values)


def _are_states(values: pl.Series) -> bool:
    return values.dtype == pl.String and holds_states(
        values.filter(~values.str.contains("(?i)^(none|both)$"))
    )


def _fields_in(table: Table) -> set[str]:
    """Return the columns that have already been read as an item's fields."""
    uses = ((key, table.use_of(key)) for key in table.headers)
    return {key for key, use in uses if use and use.read_as not in (FEATURE, CATEGORY, IGNORE)}


def _renamed_by_format(table: Table, shop_format: ShopFormat, wanted: Wanted) -> dict[str, str]:
    """Map a column to the feature name that the format gives it, as Shopify's "Vendor" becomes "brand"."""
    renamed: dict[str, str] = {}
    for name, keys in shop_format.features.items():
        filled = [key for key in keys.split() if table.text(key).is_not_null().any()]
        renamed |= {
            key: name
            for key in filled[:1]
            if column_key(table.headers[key]) not in wanted and name not in table.headers
        }
    return renamed


def _values(
    table: Table, shop_format: ShopFormat, key: str, asked: Attribute | str | None, is_own: bool
) -> pl.Series | None:
    if is_own:
        table.rewrite(key, cells.one_line(table.cells[key], MAX_TEXT))
    if isinstance(asked, Attribute):
        return feature_columns.known_feature(table, key, asked)
    use = table.use_of(key)
    if use and use.read_as not in (FEATURE, CATEGORY) and not asked:
        return None
    if is_own or (use and use.read_as == CATEGORY):
        return feature_columns.categories(table, key)
    if asked or use:
        return feature_columns.new_feature(table, key)
    if shop_format.is_closed:
        table.use(key, IGNORE, "it is not needed")
        return None
    return feature_columns.usable_feature(table, key)
