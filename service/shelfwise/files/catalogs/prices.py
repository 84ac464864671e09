"""Reading what each item of a catalogue sells for today, with its sale, its price limits and its cost."""

import time
from typing import NamedTuple

import polars as pl

from shelfwise.errors import first_few
from shelfwise.files.tables import cells
from shelfwise.files.tables.table import Table
from shelfwise.files.tables.times import as_datetimes, local_seconds

MONEY = ("price", "regular_price", "sale_price", "min_price", "max_price", "cost")


class Sales(NamedTuple):
    """This is each item's sale. The price is null where there is none, and a time where it is open."""

    prices: pl.Series
    starts: pl.Series  # in seconds since 1970
    ends: pl.Series

    @property
    def is_planned(self) -> pl.Series:
        return self.prices.is_not_null() & (self.starts > time.time()).fill_null(False) & ~self.has_ended

    @property
    def has_ended(self) -> pl.Series:
        return self.prices.is_not_null() & (self.ends <= time.time()).fill_null(False)

    @property
    def is_on(self) -> pl.Series:
        return self.prices.is_not_null() & ~self.is_planned & ~self.has_ended


def sales_of(table: Table) -> Sales:
    """Read the sales. A sale price counts only if it is below the usual price, and is not switched off."""
    usual = cells.money(table, table.roles["price"][0])
    key = table.key_for("sale_price")
    if key is None:
        return Sales(*[table.text(None).cast(pl.Float64)] * 3)
    prices = cells.money(table, key)
    is_sale = usual.is_null() | (prices < usual)
    if switch := table.key_for("on_sale"):
        is_sale &= cells.flags(table, switch).fill_null(False)
    return Sales(prices.set(~is_sale.fill_null(False), None), *_sale_times(table))


def amounts_of(table: Table) -> dict[str, pl.Series]:
    """Read the money columns, and the times of sales, as the fields of items.

    A sale that is on gives the list price, since that is what customers pay. The usual price then becomes the
    `regular_price`.
    """
    amounts = {role: cells.money(table, key) for role in MONEY if (key := table.key_for(role))}
    if amounts.pop("sale_price", None) is not None:
        sales = sales_of(table)
        sales = sales._replace(prices=sales.prices.set((sales.prices <= 0).fill_null(False), None))
        is_on = sales.is_on
        usual = amounts["price"]
        amounts["price"] = sales.prices.zip_with(is_on, usual)
        amounts["regular_price"] = usual.zip_with(
            is_on, amounts.get("regular_price", usual.clear(len(usual)))
        )
        amounts["planned_sale_price"] = sales.prices.set(~sales.is_planned, None)
        will_start = sales.is_planned & (sales.starts < sales.ends).fill_null(True)
        amounts["sale_starts"] = as_datetimes(sales.starts.set(~will_start, None))
        amounts["sale_ends"] = as_datetimes(sales.ends.set(~(is_on | will_start), None))
        if is_on.any():
            rows = first_few("Row", table.rows[is_on.to_numpy()].tolist())
            table.notes.append(f"{rows}: the sale price is on, and was taken as the list price.")
    if (regular := amounts.get("regular_price")) is not None:
        amounts["regular_price"] = regular.set((regular <= amounts["price"]).fill_null(False), None)
    return amounts


def _sale_times(table: Table) -> tuple[pl.Series, pl.Series]:
    """Return when each sale starts and ends. One that ends on a date without a time includes that day."""
    if key := table.key_for("sale_dates"):  # start/end
        ends = table.cells[key].str.extract_groups(r"^(?<sale_starts>.*?)\s*/\s*(?<sale_ends>[^/]*)$")
        table.refuse_rows(
            key, table.cells[key].is_not_null() & ends.struct[0].is_null(), "{} is not start/end"
        )
        for role in ends.struct.fields:
            table.derive(f"#{role}", ends.struct[role].replace("", None), key)
            table.roles[role] = [f"#{role}"]
    return _seconds_in(table, "sale_starts"), _seconds_in(table, "sale_ends")


def _seconds_in(table: Table, role: str) -> pl.Series:
    key = table.key_for(role)
    text = table.text(key)
    if key is None:
        return text.cast(pl.Float64)
    seconds = local_seconds(text, table.timezone, is_end=role == "sale_ends")
    table.refuse_rows(key, text.is_not_null() & seconds.is_null(), "{} is not a date such as 2026-03-31")
    return seconds
