"""Leaving out purchase events that were sent twice, as happens when a confirmation page is reloaded."""

import polars as pl

from shelfwise.files.tables.table import Table

_NO_ID = ["(not set)", "undefined", "null", "0"]


def skip_repeated_purchases(table: Table, is_purchase: pl.Series) -> None:
    """Keep each item of a transaction only from the first event that has it.

    One event may have several rows for an item, such as its variants. Only an exact copy of those is skipped.
    """
    if (transaction := table.key_for("transaction_id")) is None:
        return
    has_id = is_purchase & ~table.cells[transaction].is_in(_NO_ID)
    line = ["#is_purchase", transaction, table.roles["item_id"][0]]
    is_repeat = ~pl.struct(pl.all()).is_first_distinct()
    if time := table.key_for("time"):
        is_repeat |= pl.col(time) != pl.col(time).min().over(line)
    repeats = table.cells.with_columns(is_purchase.alias("#is_purchase")).select(is_repeat).to_series()
    table.skip(has_id & repeats, "a purchase that was sent twice")
