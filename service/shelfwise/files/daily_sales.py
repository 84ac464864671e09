"""Reading an export of orders as each item's order lines on each day, for a replay."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import polars as pl

from shelfwise.catalog.fields import MAX_TEXT
from shelfwise.catalog.local_time import DAY_MS
from shelfwise.choice.arrays import Floats, Indices
from shelfwise.errors import Invalid
from shelfwise.files.order_totals import amounts_of, assign_roles, times_of
from shelfwise.files.orders import CANCELLED, ORDERS, items_of, quantities_of, statuses_of
from shelfwise.files.tables import cells
from shelfwise.files.tables.options import Source
from shelfwise.files.tables.roles import read_as
from shelfwise.files.tables.table import Table


class DailySales(NamedTuple):
    """A shop's order lines. The last two fields have an entry for each line, and the others for each item."""

    ids: list[str]
    titles: list[str | None]
    prices: Floats  # the median, or NaN if the file has none
    quantities: Floats  # the median in one line
    items: Indices
    days: Indices  # from 0

    @property
    def day_count(self) -> int:
        return int(self.days.max()) + 1

    def lines_of(self, items: Indices, first_day: int, days: int) -> Indices:
        """Count these items' lines on these days, as an array shaped (days, items)."""
        columns = np.full(len(self.ids), len(items))
        columns[items] = np.arange(len(items))
        within = (first_day <= self.days) & (self.days < first_day + days)
        counts = np.zeros((days, len(items) + 1), np.int64)
        np.add.at(counts, (self.days[within] - first_day, columns[self.items[within]]), 1)
        return counts[:, :-1]


def read_daily_sales(
    source: Source, titles: Mapping[str, str | None], now_ms: float
) -> tuple[DailySales, Table]:
    """Read the lines that sold something. If `titles` has a catalogue's ids, other items are skipped."""
    table = read_as(ORDERS, source, titles)
    assign_roles(table, source)
    if (placed := table.key_for("placed_at") or table.key_for("time")) is None:
        raise Invalid("a replay needs a column for placed_at; name it as --orders-column HEADER=placed_at")
    if not titles and not (table.key_for("price") or table.key_for("total")):
        raise Invalid("a replay needs prices; give --catalog, or name them as --orders-column HEADER=price")
    if order := table.key_for("order_id"):  # Shopify gives the time on an order's first line alone
        table.cells = table.cells.with_columns(pl.col(placed).forward_fill().backward_fill().over(order))
    table.skip(statuses_of(table).is_in(CANCELLED), "part of an order that was cancelled")
    id_key = table.roles["item_id"][0]
    table.derive("#item", items_of(table, titles) if titles else table.cells[id_key], id_key)
    table.skip(
        table.cells["#item"].is_null(), "an item that is not in the catalogue" if titles else "no item"
    )

    key = table.key_for("quantity")
    quantities = quantities_of(table, key) if key else pl.repeat(1.0, len(table.rows), eager=True)
    prices = amounts_of(table, "price").fill_null(amounts_of(table, "total") / quantities)
    lines = pl.DataFrame(
        {
            "item": table.cells["#item"],
            "title": table.text(table.key_for("title")),
            "price": prices,
            "quantity": quantities,
            "day": times_of(table, placed, now_ms) // DAY_MS,
        }
    )
    is_no_sale = (quantities <= 0) | (prices <= 0).fill_null(not titles)
    table.skip(is_no_sale, "a return, or a line with no price")
    return _daily_sales(lines.filter(~is_no_sale)), table


def _daily_sales(lines: pl.DataFrame) -> DailySales:
    items = (
        lines.group_by("item")
        .agg(pl.col("title").drop_nulls().first(), pl.col("price", "quantity").median())
        .sort("item")
    )
    return DailySales(
        items["item"].to_list(),
        cells.one_line(items["title"], MAX_TEXT).to_list(),
        items["price"].to_numpy(),
        items["quantity"].to_numpy(),
        lines["item"].rank("dense").to_numpy().astype(np.int64) - 1,
        lines.select(pl.col("day") - pl.col("day").min()).to_series().to_numpy(),
    )
