"""Reading whether an item can be sold, from the many words that shops use for it."""

import polars as pl

from shelfwise.errors import quoted
from shelfwise.files.tables import cells
from shelfwise.files.tables.table import Table, column_key

_SELLABLE = (
    "instock available active published publish enabled live visible catalog preorder presale backorder "
    "onbackorder availablefororder limitedavailability lowstock onlineonly checked"
)
_NOT_SELLABLE = (
    "outofstock soldout unavailable notavailable inactive draft archived unlisted unpublished private "
    "pending disabled hidden search discontinued deleted trash"
)
_STATES = {**dict.fromkeys(_SELLABLE.split(), True), **dict.fromkeys(_NOT_SELLABLE.split(), False)}
_BACKORDERS = {"continue": True, "notify": True, "allow": True, "deny": False}


def _state_of(cell: str) -> bool | None:
    return _STATES.get(column_key(cell.rpartition("/")[2]))  # schema.org's are links


def holds_states(column: pl.Series) -> bool:
    """Tell whether any cell is a word such as "in stock" or "draft"."""
    return any(_state_of(cell) is not None for cell in column.drop_nulls().unique().head(1_000))


def means_another_thing(table: Table, key: str, role: str, is_feature: bool) -> bool:
    """Tell whether a column's values contradict its header.

    A status of "used", or a stock of "plenty", is a feature.
    """
    values = table.cells[key].drop_nulls().unique()
    if not len(values) or key == "available":
        return False
    if role == "stock":
        has_fractions = key != "stock" and values.str.contains(r"\.\d*[1-9]$").any()
        return has_fractions or not cells.looks_numeric(values).any()
    if role == "backorders":
        return not all(each.lower() in cells.FLAGS | _BACKORDERS for each in values)
    if role != "available":
        return False
    if not holds_states(values):
        return key == "status" or not (cells.are_flags(values) or values.str.contains("^[0-9]+$|^#").all())
    states = {cells.FLAGS.get(each.lower(), _state_of(each)) for each in values}
    return None in states and (is_feature or (key == "status" and False not in states))


def sellable_flags(table: Table) -> pl.Series | None:
    """Flag the items that can be sold.

    Any column can say no, and the result is null where none says anything.
    """
    columns = [_said_by(table, key) for key in table.roles.get("available", ())]
    if not columns:
        return None
    return pl.DataFrame({str(n): column for n, column in enumerate(columns)}).min_horizontal()


def _said_by(table: Table, key: str) -> pl.Series:
    column = table.cells[key]
    if not holds_states(column):
        if column.str.contains("^[0-9]+$").all():  # a count of units, perhaps
            table.rewrite(key, column.str.replace("^0*[1-9][0-9]*$", "1"))
        ticks = cells.flags(table, key)
        if ticks.has_nulls() and ticks.any() and ticks.all() and table.format == "table":
            table.notes.append(
                f"The column {quoted(table.headers[key])} only ticks, so a blank was read as no."
            )
            return ticks.fill_null(False)
        return ticks
    meaning = {cell: cells.FLAGS.get(cell.lower(), _state_of(cell)) for cell in column.drop_nulls().unique()}
    if unclear := [cell for cell, state in meaning.items() if state is None]:
        cause = (
            "{} says neither that the item is available, as 'in stock' or 'active' would, nor that it is not"
        )
        table.refuse(key, column.is_in(unclear), cause)
    return column.replace_strict(meaning, default=None, return_dtype=pl.Boolean)


def takes_backorders(table: Table) -> pl.Series:
    """Flag the items that can be sold even with a stock of 0."""
    if (key := table.key_for("backorders")) is None:
        return table.text(None).is_not_null()
    column = table.cells[key].str.to_lowercase()
    meaning = column.replace_strict(cells.FLAGS | _BACKORDERS, default=None, return_dtype=pl.Boolean)
    table.refuse(
        key, column.is_not_null() & meaning.is_null(), "{} is neither yes or continue, nor no or deny"
    )
    return meaning.fill_null(False)
