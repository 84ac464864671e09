"""Reading an export of orders as whole orders with their amounts, for the shop's totals."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import polars as pl

from shelfwise.catalog.fields import MAX_MONEY, MAX_ORDER_LINES, MAX_QUANTITY, MAX_TEXT
from shelfwise.catalog.outcomes import LIST_PRICE
from shelfwise.catalog.shelf import Shelf
from shelfwise.errors import Invalid, first_few
from shelfwise.files.orders import CANCELLED, ORDERS, items_of, quantities_of, skip_other_events, statuses_of
from shelfwise.files.tables import cells
from shelfwise.files.tables.currencies import currencies_of
from shelfwise.files.tables.options import Source
from shelfwise.files.tables.roles import assign, read_as
from shelfwise.files.tables.table import Table
from shelfwise.files.tables.times import local_seconds

_NO_ID = "(no id)"  # stands for a line that names no item, such as a custom one
_YEAR_1990 = 6.3e8


class PastLine(NamedTuple):
    """This is one line of an order. Its total is after discounts, and without tax."""

    item: str  # the stored id
    quantity: int
    total: float


@dataclass
class PastOrder:
    """This is one order of an export. Money is without tax or shipping."""

    order_id: str
    placed_at: int  # in milliseconds since 1970
    is_cancelled: bool
    lines: list[PastLine] = field(default_factory=list)
    refunded: float = 0.0
    returned: Counter[str] = field(default_factory=Counter)


def read_past_orders(source: Source, shelf: Shelf, now_ms: float) -> tuple[list[PastOrder], Table]:
    """Read orders. Every line counts, whether or not the shelf has its item."""
    titles = {item_id: shelf.title_of(row) for row, item_id in enumerate(shelf.ids)}
    table = read_as(ORDERS, source, titles)
    assign_roles(table, source)
    order = table.key_for("transaction_id") or table.key_for("order_id")
    placed = table.key_for("placed_at") or table.key_for("time")
    if order is None or placed is None:
        role, need = (
            ("order_id", "each order counts once") if order is None else ("placed_at", "it has a day")
        )
        raise Invalid(
            f"totals: the file needs a column for {role}, so that {need}; name it as column=HEADER={role}"
        )
    table.rewrite(order, table.required(order).str.replace(r"^#?(.*?)([.,]0+)?$", "${1}"))
    # Shopify gives what belongs to the whole order on its first line alone.
    of_order = [
        placed,
        *filter(None, map(table.key_for, ("order_discount", "order_total", "order_refunded"))),
    ]
    table.cells = table.cells.with_columns(pl.col(of_order).forward_fill().backward_fill().over(order))
    _check_currency(table, source)

    written = cells.one_line(table.cells[table.roles["item_id"][0]], MAX_TEXT).fill_null(_NO_ID)
    items = [*map(shelf.present_id, items_of(table, titles).fill_null(written))]
    rows = pl.Series([*map(shelf.row_of.get, items)], dtype=pl.Int64)
    quantities = _whole_quantities(table)
    lines = pl.DataFrame(
        {
            "order": table.cells[order],
            "placed_at": times_of(table, placed, now_ms),
            "status": statuses_of(table),
            "item": [*map(shelf.stored_id, items)],
            "quantity": quantities,
            "total": _totals(table, order, shelf, rows, quantities),
            "refunded_share": _refunded_shares(table),
            "row": table.rows,
        }
    )
    if unknown := table.rows[rows.is_null().to_numpy()].tolist():
        table.notes.append(f"{first_few('Row', unknown)}: not in the catalogue, so counted with no cost.")
    return [*_orders_in(lines, table)], table


def assign_roles(table: Table, source: Source) -> None:
    """Give the columns their roles, and skip the rows that are not purchases.

    A column called "Total" is the order's if the file has a subtotal.
    """
    role = "order_total" if {"subtotal", "lineitemprice"} & table.headers.keys() else "total"
    assign(table, {**ORDERS.aliases, role: f"{ORDERS.aliases[role]} total"}, source.mapping)
    table.format = "orders"
    skip_other_events(table)


def _check_currency(table: Table, source: Source) -> None:
    currencies = currencies_of(table, filter(None, map(table.key_for, ("currency", "price", "total"))))
    if source.currency and source.currency not in currencies:
        table.suspicions.append(f"its amounts are not in {source.currency}, which is the shelf's currency")


def times_of(table: Table, key: str, now_ms: float) -> pl.Series:
    """Return when each line was placed, in milliseconds since 1970."""
    seconds = local_seconds(table.required(key), table.timezone)
    table.refuse(key, ~(seconds > _YEAR_1990).fill_null(False), "{} is not a time such as 2026-03-31 14:05")
    table.refuse(key, seconds > now_ms / 1000 + 2 * 86_400, "{} is in the future")
    return (seconds * 1000).round().cast(pl.Int64)


def _whole_quantities(table: Table) -> pl.Series:
    if (key := table.key_for("quantity")) is None:
        return pl.repeat(1, len(table.rows), dtype=pl.Int64, eager=True)
    quantities = quantities_of(table, key)
    is_wrong = (quantities % 1 != 0) | (quantities.abs() > MAX_QUANTITY)
    table.refuse(key, is_wrong, f"{{}} is not a whole number up to {MAX_QUANTITY:,}")
    return quantities.cast(pl.Int64)


def amounts_of(table: Table, role: str) -> pl.Series:
    """Return the money in the column with this role, or nulls if there is none."""
    if (key := table.key_for(role)) is None:
        return table.text(None).cast(pl.Float64)
    amounts = cells.money(table, key)
    table.refuse(key, amounts.abs() > MAX_MONEY, f"{{}} is more than {MAX_MONEY:g}")
    return amounts


def _totals(table: Table, order: str, shelf: Shelf, rows: pl.Series, quantities: pl.Series) -> pl.Series:
    """Return each line's total without tax. It is negative for a return.

    A stated total is taken as it is. A price includes tax as the shelf's prices do, and is before discounts.
    """
    stated = amounts_of(table, "total")
    prices = amounts_of(table, "price")
    if unpriced := table.rows[(stated.is_null() & prices.is_null()).to_numpy()].tolist():
        table.warnings.append(
            f"{first_few('Row', unpriced)}: there is no amount, so today's list price counts."
        )
    prices = prices.fill_null(pl.Series(shelf.table[LIST_PRICE]).gather(rows)).fill_null(0)
    own, whole = (amounts_of(table, role).abs().fill_null(0) for role in ("discount", "order_discount"))
    frame = pl.DataFrame(
        {"order": table.cells[order], "paid": prices * quantities - own, "own": own, "whole": whole}
    )
    # The order's discount includes its lines' own. The rest is shared out by value.
    rest = (pl.col("whole").max() - pl.col("own").sum()).clip(0) / pl.col("paid").sum()
    paid = frame.select(pl.col("paid") * (1 - rest.fill_nan(0).clip(0, 1).over("order"))).to_series()
    factors = pl.Series(shelf.tax_factors).gather(rows).fill_null(1 + shelf.settings.tax_rate)
    totals = stated.fill_null(paid / factors).clip(-MAX_MONEY, MAX_MONEY)
    return (-totals.abs()).zip_with(quantities < 0, totals)


def _refunded_shares(table: Table) -> pl.Series:
    """Return the share of each line's order that was refunded. Both amounts include tax and shipping."""
    refunded = amounts_of(table, "order_refunded").abs()
    shares = (refunded / amounts_of(table, "order_total")).fill_nan(0).clip(0, 1)
    if unknown := table.rows[((refunded > 0) & shares.is_null()).fill_null(False).to_numpy()].tolist():
        table.warnings.append(
            f"{first_few('Row', unknown)}: a refund needs the order_total too, so it was left out."
        )
    return shares.fill_null(0)


def _orders_in(lines: pl.DataFrame, table: Table) -> Iterator[PastOrder]:
    orders: dict[str, PastOrder] = {}
    refunded_shares: dict[str, float] = {}
    unmatched = []
    # Returns come last, so that each finds the sale that it takes back.
    is_return = (pl.col("quantity") <= 0) | (pl.col("total") < 0)
    for name, placed_at, status, item, quantity, total, share, row in lines.sort(
        is_return, "placed_at", "row"
    ).iter_rows():
        if quantity > 0 and total >= 0:
            order = orders.setdefault(name, PastOrder(name, placed_at, status in CANCELLED))
            order.lines.append(PastLine(item, quantity, total))
            refunded_shares[name] = 1.0 if status == "refunded" else share
            if len(order.lines) > MAX_ORDER_LINES:
                raise Invalid(f"row {row}: its order has more than {MAX_ORDER_LINES:,} lines; check order_id")
        elif name in orders and total <= 0:
            orders[name].refunded -= total
            orders[name].returned[item] += max(-quantity, 0)
        else:
            unmatched.append(row)
    table.note_skipped(
        pl.Series(unmatched, dtype=pl.Int64).to_numpy(), "a return or a charge with no sale in its order"
    )
    for name, order in orders.items():
        order.refunded = max(order.refunded, refunded_shares[name] * sum(line.total for line in order.lines))
        order.returned = +order.returned
        yield order
