"""A catalogue file: id and price, then any of an item's other fields, and features."""

from collections.abc import Collection
from typing import Any, NamedTuple

import polars as pl

from shelfwise.catalog.attributes import Attribute
from shelfwise.catalog.settings import MAX_ITEMS, Item, parse
from shelfwise.errors import Invalid, quoted
from shelfwise.files import cells
from shelfwise.files.options import Source
from shelfwise.files.table import key_of, read_table

_TOTALS = ("total", "totals", "grandtotal", "sum", "summe", "gesamt")
_FIELDS = {
    "price": cells.numbers,
    "min_price": cells.numbers,
    "max_price": cells.numbers,
    "cost": cells.numbers,
    "pinned": cells.flags,
    "available": cells.flags,
    "recent_sales": cells.numbers,
    "stock": cells.units,
    "group": cells.names,
}
_ONCE_FEATURES = {"recentsales", "stock", "group"}  # an earlier release read these columns so


class Catalog(NamedTuple):
    items: list[Item]
    notes: list[str]


def read_catalog(
    source: Source,
    features: Collection[Attribute] = (),
    known_words: Collection[str] = (),
    required: Collection[str] = (),
    named: Collection[str] = (),
) -> Catalog:
    """A column that matches one of the shelf's `features` takes that one's name and kind.

    The user has `named` some features, of which the file must hold those that are `required`.
    """
    table = read_table(source, [("id", "item_id"), ("price",)], known_words)
    if len(table.rows) > MAX_ITEMS:
        raise Invalid(f"the file has {len(table.rows):,} items, and a shelf holds at most {MAX_ITEMS:,}")
    id_key = "id" if "id" in table.headers else "itemid"
    table.refuse(id_key, ~table.required(id_key).is_first_distinct(), "the id {} is in an earlier row too")
    table.required("price")
    fields = {"id": cells.names(table, id_key)}
    known = {key_of(attribute.name): attribute for attribute in features}
    present = table.headers.keys() - ({*known, *map(key_of, (*required, *named))} & _ONCE_FEATURES)
    if "stock" in present and not _may_be_counts(table.cells["stock"]):
        present.remove("stock")
    fields |= {name: read(table, key_of(name)) for name, read in _FIELDS.items() if key_of(name) in present}

    if len(table.rows) > 1 and key_of(fields["id"][-1]) in _TOTALS:
        raise table.error(-1, id_key, "this looks like a row of totals, not an item; remove it")

    for name in [name for name in required if key_of(name) not in table.headers][:1]:
        raise Invalid(
            f"the header has no column for the shelf's feature {quoted(name)}; add one, even a blank one, "
            "or take the feature out of the shelf's settings"
        )
    columns: dict[str, pl.Series] = {}
    for key, header in table.headers.items():
        if key in known:
            columns[known[key].name] = cells.feature(table, key, known[key])
        elif key not in (id_key, *map(key_of, fields)):
            columns[cells.feature_name(header)] = cells.feature(table, key)

    items = []
    feature_rows = pl.DataFrame(columns).to_dicts() if columns else [{}] * len(table.rows)
    for row, values, feature_values in zip(
        table.rows, pl.DataFrame(fields).to_dicts(), feature_rows, strict=True
    ):
        try:
            items.append(parse(Item, {**_filled(values), "features": _filled(feature_values)}))
        except Invalid as error:
            raise Invalid(
                f"row {row}, column {error}" if ":" in str(error) else f"row {row}: {error}"
            ) from None
    return Catalog(items, table.notes)


def _may_be_counts(column: pl.Series) -> bool:
    """Words such as "low" and "plenty" are a feature."""
    return column.is_null().all() or cells.looks_numeric(column).any()


def _filled(values: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}
