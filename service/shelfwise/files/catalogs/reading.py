"""Reading a catalogue file, in any shop's format, as items."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from copy import deepcopy
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from shelfwise.catalog.encoding.attributes import Attribute
from shelfwise.catalog.fields import MAX_ITEMS, MAX_TEXT
from shelfwise.catalog.items import Item
from shelfwise.errors import Invalid, first_few, quoted
from shelfwise.files.catalogs import availability
from shelfwise.files.catalogs.features import Wanted, features_of
from shelfwise.files.catalogs.prices import MONEY, amounts_of
from shelfwise.files.catalogs.taxes import taxes_of
from shelfwise.files.formats.plain import ALIASES
from shelfwise.files.formats.registry import format_of, is_shop_header, is_translated_export
from shelfwise.files.formats.shop_format import FIXED, ORIGIN, ShopFormat
from shelfwise.files.tables import cells
from shelfwise.files.tables.currencies import currencies_of
from shelfwise.files.tables.feature_columns import CATEGORY, FEATURE
from shelfwise.files.tables.options import Source
from shelfwise.files.tables.roles import FileSchema, assign, read_as
from shelfwise.files.tables.table import BadRows, Table, column_key
from shelfwise.validation import parse

CATALOG = FileSchema(
    ("id", "price"),
    ALIASES,
    {
        "id": "sku productid variantid code stockcode ref reference article artikel item product",
        "price": "unitprice listprice retailprice price preis prix precio prezzo prijs cena amount",
    },
    (FEATURE, CATEGORY),
)
_TOTALS = ("total", "totals", "grandtotal", "sum", "summe", "gesamt")
_OTHER_FIELDS = {"pinned": cells.flags, "recent_sales": cells.numbers, "group": cells.names}
_NEVER_FEATURES = {"id", "itemid", "price", "minprice", "maxprice", "cost", "pinned", "available"}
# A column that is a feature of the shelf stays one. It can play these roles too, but no other.
_ALSO_FEATURES = ("id", "title", "price", "available", "unavailable", "on_sale")
_MOST_BAD_ROWS = 0.1  # as a share. More of them mean that the file is misread


class Catalog(NamedTuple):
    """This is a catalogue that has been read, with the table that says how."""

    items: list[Item]
    table: Table
    currencies: Collection[str]  # the currencies that its money may be in
    feature_keys: Mapping[str, str]  # the column of each feature
    shop_format: ShopFormat


def read_catalog(
    source: Source,
    known: Collection[Attribute] = (),
    known_words: Collection[str] = (),
    named: Collection[str] = (),
) -> Catalog:
    """Read a catalogue.

    A column that matches a `known` feature takes its name and kind, and a `named` one is a feature. A few
    bad rows are left out of a shop's export or a forced file, so that they do not hold up the other items.
    `BadRows` is raised only if forcing the file would leave them out.
    """
    table = read_as(CATALOG, source, known_words, is_shop_header, is_recognised=is_translated_export)
    shop_format = format_of(table, source.mapping)
    table.format = shop_format.name
    if shop_format.is_export and table.ends_mid_row:
        table.suspicions.append(f"it ends in the middle of row {table.rows[-1]}. Was it cut short?")
    wanted = _wanted(known, named, source.mapping)
    _assign(table, shop_format, source.mapping, wanted)
    faults = list[BadRows]()
    while True:
        try:
            return _catalog_in(deepcopy(table), shop_format, source.mapping, wanted, faults)
        except BadRows as fault:
            is_repeat = str(fault) in map(str, faults)
            faults.append(fault)
            count = len({row for each in faults for row in each.rows})
            if is_repeat or count == len(table.rows) or count > max(1, _MOST_BAD_ROWS * len(table.rows)):
                raise Invalid(str(faults[0])) from None
            if not shop_format.is_export and not source.is_forced:
                raise


def _catalog_in(
    table: Table,
    shop_format: ShopFormat,
    mapping: Mapping[str, str],
    wanted: Wanted,
    faults: Sequence[BadRows],
) -> Catalog:
    # A bad row may hold what its variants inherit, so it loses only its bad cells until they have done so.
    for fault in faults:
        for key in table.headers.keys() & fault.keys:
            harmless = "0" if key in table.roles.get("available", ()) else None
            table.rewrite(key, table.cells[key].set(pl.Series(np.isin(table.rows, fault.rows)), harmless))
    shop_format.prepare(table)
    for fault in faults:
        table.skip(pl.Series(np.isin(table.rows, fault.rows)), "unreadable")
        table.warnings.append(
            f"{first_few('Row', fault.rows)}: left out and not offered, because of {fault}."
        )
    _skip_unpriced(table, may_be_blank=shop_format.is_export or "price" in mapping.values())
    if len(table.rows) > MAX_ITEMS:
        raise Invalid(f"the file has {len(table.rows):,} items, and a shelf holds at most {MAX_ITEMS:,}")

    fields = _fields(table, shop_format)
    currencies = currencies_of(table, filter(None, map(table.key_for, (*MONEY, "currency"))))
    found = [*features_of(table, shop_format, wanted)]
    items = _items(table, fields, {each.name: each.values for each in found})
    return Catalog(items, table, currencies, {each.name: each.key for each in found}, shop_format)


def _wanted(known: Collection[Attribute], named: Collection[str], mapping: Mapping[str, str]) -> Wanted:
    wanted: Wanted = {
        **{column_key(name): name for name in named},
        **{column_key(each.name): each for each in known},
    }
    mapped = {column_key(header) for header, role in mapping.items() if role not in (FEATURE, CATEGORY)}
    return {key: feature for key, feature in wanted.items() if key not in mapped | _NEVER_FEATURES}


def _assign(
    table: Table, shop_format: ShopFormat, mapping: Mapping[str, str], wanted: Collection[str]
) -> None:
    aliases = {
        **{role: column_key(role) for role in ("min_price", "max_price", "cost")},
        **shop_format.aliases,
    }
    if not shop_format.is_export:
        keys = aliases["stock"].split()
        worded = [key for key in keys if availability.holds_only_states(table.text(key))]
        aliases["available"] = " ".join([aliases["available"], *worded])
        aliases["stock"] = " ".join(key for key in keys if key not in worded)
    has_sale_price = any(key in table.headers for key in aliases.get("sale_price", "").split())
    spared = (
        set() if has_sale_price or "sale_price" in mapping.values() else {*aliases.get("on_sale", "").split()}
    )
    for role, key in ((role, key) for role, names in aliases.items() for key in names.split()):
        if key in table.headers and key in wanted and role not in _ALSO_FEATURES:
            table.notes.append(
                f"The column {quoted(table.headers[key])} is a feature of the shelf, and only that."
            )
            spared.add(key)
        elif (
            key in table.headers
            and not shop_format.is_export
            and availability.means_another_thing(table, key, role, key in wanted)
        ):
            spared.add(key)
    assign(table, aliases, mapping, spared)
    has_id = "id" in table.roles or shop_format.derives_ids(table.headers)
    if "price" not in table.roles or not has_id:
        raise Invalid(f"column: the mapping leaves no column for the {'price' if has_id else 'id'}")


def _skip_unpriced(table: Table, may_be_blank: bool) -> None:
    key = table.roles["price"][0]
    sale = table.text(table.key_for("sale_price"))
    if may_be_blank:
        table.skip(table.cells[key].is_null() & sale.is_null(), "having no price")
    else:
        table.required(key)
    table.skip(cells.money(table, key) == 0, "free, with a price of 0")


def _fields(table: Table, shop_format: ShopFormat) -> dict[str, pl.Series]:
    id_key = table.roles["id"][0]
    table.refuse_rows(
        id_key, ~table.required(id_key).is_first_distinct(), "the id {} is in an earlier row too"
    )
    fields = {"id": cells.names(table, id_key), **amounts_of(table), **taxes_of(table)}
    if len(table.rows) > 1 and column_key(fields["id"][-1]) in _TOTALS:
        raise table.error(-1, id_key, "this looks like a row of totals, not an item; remove it")
    fields |= {role: read(table, key) for role, read in _OTHER_FIELDS.items() if (key := table.key_for(role))}
    if key := table.key_for("title"):
        fields["title"] = cells.one_line(table.cells[key], MAX_TEXT)
    if (available := availability.sellable_flags(table)) is not None:
        fields["available"] = available
    if key := table.key_for("stock"):
        fields["stock"], is_unlimited = availability.stock_counts(table, key)
        # In a shop's export a blank means that nobody counts. In any other file it says nothing.
        is_unlimited |= fields["stock"].is_null() & shop_format.is_closed
        fields["#untracked"] = is_unlimited | availability.takes_backorders(table)
    if FIXED in table.cells:
        fields[FIXED] = table.cells[FIXED]
    return fields


def _items(table: Table, fields: Mapping[str, pl.Series], columns: Mapping[str, pl.Series]) -> list[Item]:
    origins = {
        key.removeprefix(ORIGIN): table.cells[key] for key in table.cells.columns if key.startswith(ORIGIN)
    }
    parts = (_rows_of(each, len(table.rows)) for each in (fields, columns, origins))
    items = []
    causes = dict[int, str]()
    for row, values, feature_values, origin in zip(table.rows.tolist(), *parts, strict=True):
        if values.pop("#untracked", False):
            values["stock"] = None
        if values.pop(FIXED, False):
            values["min_price"] = values["max_price"] = values.get("price")
        try:
            items.append(
                parse(Item, {**values, "features": feature_values, **({"origin": origin} if origin else {})})
            )
        except Invalid as error:
            causes[row] = f"row {row}, column {error}" if ":" in str(error) else f"row {row}: {error}"
    if causes:
        fault = BadRows(next(iter(causes.values())))
        fault.rows = [*causes]
        raise fault
    return items


def _rows_of(columns: Mapping[str, pl.Series], count: int) -> Iterator[dict[str, Any]]:
    """Yield each row as a dictionary without its empty cells."""
    rows = pl.DataFrame(dict(columns)).iter_rows() if columns else [()] * count
    return (
        {name: value for name, value in zip(columns, row, strict=True) if value is not None} for row in rows
    )
