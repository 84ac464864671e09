"""Reading whether an item can be sold, from the many words that shops use for it."""

import polars as pl

from shelfwise.errors import first_few, quoted
from shelfwise.files.tables import cells
from shelfwise.files.tables.table import Table, column_key

_SELLABLE = (
    "instock available active published publish enabled live visible catalog preorder presale backorder "
    "onbackorder availablefororder limitedavailability lowstock onlineonly checked both "
    "catalogsearch"
)
_NOT_SELLABLE = (
    "outofstock soldout unavailable notavailable inactive draft archived unlisted unpublished private "
    "pending disabled hidden search discontinued deleted trash staging none nowhere "
    "notvisible notvisibleindividually"
)
_STATES = {**dict.fromkeys(_SELLABLE.split(), True), **dict.fromkeys(_NOT_SELLABLE.split(), False)}
_UNLIMITED = r"(?i)^(unlimited|infinite|infinity|∞|untracked|not tracked|no limit)$"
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
        return has_fractions or not (cells.looks_numeric(values) | values.str.contains(_UNLIMITED)).any()
    if role in ("unavailable", "on_sale"):
        return not cells.are_flags(values)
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
    columns += [~cells.flags(table, key) for key in table.roles.get("unavailable", ())]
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
        if table.format == "table":
            table.refuse_rows(key, column.is_in(unclear), cause)
        # A shop may have added a state since this was written.
        named = first_few("value", sorted(unclear))
        warning = (
            f"The column {quoted(table.headers[key])} has the unknown {named}. Those items are not offered."
        )
        table.warnings += [warning] if warning not in table.warnings else []
        meaning |= dict.fromkeys(unclear, False)
    return column.replace_strict(meaning, default=None, return_dtype=pl.Boolean)


def holds_only_states(column: pl.Series) -> bool:
    """Tell whether a column has words such as "in stock", and no counts."""
    return holds_states(column) and not column.str.contains("^[0-9]*[2-9][0-9]*$|^[0-9]{2,}$").any()


def stock_counts(table: Table, key: str) -> tuple[pl.Series, pl.Series]:
    """Return each item's whole units, and flags for the items that have stock which nobody counts.

    A shop's count is negative once it has oversold, which is read as 0.
    """
    column = table.cells[key]
    words = column.filter(~cells.looks_numeric(column)).unique()
    states = column.replace_strict(
        {word: _state_of(word) for word in words}, default=None, return_dtype=pl.Boolean
    )
    is_unlimited = (column.str.contains(_UNLIMITED) | states).fill_null(False)
    table.derive("#units", column.set(is_unlimited, None).set(~states.fill_null(True), "0"), key)
    counts = cells.numbers(table, "#units")
    table.drop("#units")
    if (is_fraction := (counts % 1 != 0).fill_null(False)).any():
        note = f"{first_few('Row', table.rows[is_fraction.to_numpy()].tolist())}: the stock was rounded down."
        table.notes += [note] if note not in table.notes else []
    return counts.clip(0).floor().cast(pl.Int64), is_unlimited


def takes_backorders(table: Table) -> pl.Series:
    """Flag the items that can be sold even with a stock of 0."""
    if (key := table.key_for("backorders")) is None:
        return table.text(None).is_not_null()
    column = table.cells[key].str.to_lowercase()
    meaning = column.replace_strict(cells.FLAGS | _BACKORDERS, default=None, return_dtype=pl.Boolean)
    table.refuse_rows(
        key, column.is_not_null() & meaning.is_null(), "{} is neither yes or continue, nor no or deny"
    )
    return meaning.fill_null(False)
