"""Reading what each item of a catalogue sells for today, with its price limits and cost."""

import time

import numpy as np
import polars as pl

from shelfwise.errors import first_few
from shelfwise.files.histories.position_and_time import seconds_of
from shelfwise.files.tables import cells
from shelfwise.files.tables.table import Table

MONEY = ("price", "sale_price", "min_price", "max_price", "cost")
_DAY = 86_400


def amounts_of(table: Table) -> dict[str, pl.Series]:
    """Read the money columns.

    An active sale price becomes the list price, since that is what customers see.
    """
    amounts = {role: cells.money(table, key) for role in MONEY if (key := table.key_for(role))}
    if (sale := amounts.pop("sale_price", None)) is None:
        return amounts
    usual = amounts["price"]
    is_on = ((sale > 0) & (usual.is_null() | (sale < usual)) & _is_within_sale_dates(table)).fill_null(False)
    amounts["price"] = sale.zip_with(is_on, usual)
    if (floor := amounts.get("min_price")) is not None:
        amounts["min_price"] = sale.zip_with((is_on & (floor > sale)).fill_null(False), floor)
    if is_on.any():
        rows = first_few("Row", table.rows[np.flatnonzero(is_on.to_numpy())].tolist())
        table.notes.append(f"{rows}: the sale price is on, and was taken as the list price.")
    return amounts


def _is_within_sale_dates(table: Table) -> pl.Series:
    now = time.time()
    is_within = table.text(None).is_null()
    if key := table.key_for("sale_dates"):  # start/end
        ends = table.cells[key].str.extract_groups(r"^(?<sale_starts>.*?)\s*/\s*(?<sale_ends>[^/]*)$")
        table.refuse(key, table.cells[key].is_not_null() & ends.struct[0].is_null(), "{} is not start/end")
        for role in ends.struct.fields:
            table.derive(f"#{role}", ends.struct[role].replace("", None), key)
            table.roles[role] = [f"#{role}"]
    for role in ("sale_starts", "sale_ends"):
        if key := table.key_for(role):
            text = table.cells[key]
            seconds = seconds_of(text)
            table.refuse(key, text.is_not_null() & seconds.is_null(), "{} is not a date such as 2026-03-31")
            last_day = (~text.str.contains(":")).cast(pl.Int64) * _DAY
            is_within &= (seconds <= now if role == "sale_starts" else seconds + last_day > now).fill_null(
                True
            )
    return is_within
