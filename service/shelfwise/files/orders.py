"""Reading an export of orders, which has a row for each line, as the units sold of each item."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import polars as pl

from shelfwise.catalog.fields import MAX_NUMBER, MAX_TEXT
from shelfwise.errors import Invalid, quoted
from shelfwise.files.repeated_purchases import skip_repeated_purchases
from shelfwise.files.tables import cells
from shelfwise.files.tables.options import Source
from shelfwise.files.tables.roles import FileSchema, assign, read_as
from shelfwise.files.tables.table import Table, column_key

ORDERS = FileSchema(
    ("item_id",),
    {
        "item_id": "lineitemsku itemid sku variantsku productvariantsku productid stockcode",
        "title": "lineitemname itemname productname producttitle description",
        "quantity": "lineitemquantity quantity qty netquantity itemssold unitssold units chosen",
        "order_id": "orderid ordernumber invoiceno name",
        "status": "financialstatus orderstatus status",
        "cancelled": "cancelledat canceledat",
        "event": "eventname",
        "transaction_id": "transactionid ecommercetransactionid",
        "time": "eventtimestamp",
        # These are read only for the shop's totals.
        "placed_at": "createdat orderdate datecreated dateplaced placedat invoicedate purchasedate date "
        "day timestamp",
        "price": "lineitemprice unitprice itemprice itemsprice price",
        "total": "linetotal lineitemtotal itemtotal netsales netrevenue",
        "discount": "lineitemdiscount",
        "order_discount": "discountamount",
        "order_total": "ordertotal ordertotalamount",
        "order_refunded": "refundedamount orderrefundamount",
        "currency": "currency ordercurrency",
    },
    {"item_id": "sku code article artikel product item"},
)
CANCELLED = ("cancelled", "canceled", "voided", "failed", "expired", "draft", "checkout-draft", "trash")
_FOR_UNITS = (
    "item_id",
    "title",
    "quantity",
    "order_id",
    "status",
    "cancelled",
    "event",
    "transaction_id",
    "time",
)


class Orders(NamedTuple):
    """These are the units sold, with the table that says how the file was read."""

    units: dict[str, float]  # of every item in the catalogue
    table: Table


def read_orders(source: Source, titles: Mapping[str, str | None]) -> Orders:
    """Read orders.

    `titles` maps each of the catalogue's ids to its title, by which a line with no known id is matched.
    """
    table = read_as(ORDERS, source, titles)
    assign(table, {role: ORDERS.aliases[role] for role in _FOR_UNITS}, source.mapping)
    table.format = "orders"
    status = statuses_of(table)
    table.skip(status.is_in([*CANCELLED, "refunded"]), "part of an order that was cancelled or refunded")
    skip_other_events(table)
    table.derive("#item", items_of(table, titles), id_key := table.roles["item_id"][0])
    if table.cells["#item"].is_null().all():
        example = quoted(table.cells[id_key].drop_nulls().first())
        raise Invalid(f"no line names an item of the catalogue: the first id is {example}")
    table.skip(table.cells["#item"].is_null(), "an item that is not in the catalogue")

    key = table.key_for("quantity")
    if key is None:
        table.notes.append("No column gives a quantity, so each line counted as one unit.")
    lines = table.cells.select(item="#item", units=quantities_of(table, key) if key else 1.0)
    sold = dict(lines.group_by("item").agg(pl.col("units").sum().clip(0, MAX_NUMBER)).iter_rows())
    return Orders({item_id: sold.get(item_id, 0.0) for item_id in titles}, table)


def quantities_of(table: Table, key: str) -> pl.Series:
    """Return each line's quantity, which is negative for a return."""
    if key == "chosen":
        return cells.flags(table, key).cast(pl.Float64).fill_null(0)
    table.required(key)
    return cells.numbers(table, key)


def statuses_of(table: Table) -> pl.Series:
    """Return the status of each line's order, in lower case."""
    of_order = [*filter(None, map(table.key_for, ("status", "cancelled")))]
    if order := table.key_for("order_id"):  # Shopify gives these on an order's first line alone
        table.cells = table.cells.with_columns(pl.col(of_order).forward_fill().over(order))
    status = table.text(table.key_for("status")).str.to_lowercase().str.strip_prefix("wc-")
    return status.set(table.text(table.key_for("cancelled")).is_not_null(), "cancelled")


def skip_other_events(table: Table) -> None:
    """Of analytics events, keep only the purchases, and each of those once."""
    table.skip(table.text(table.key_for("event")).str.to_lowercase() != "purchase", "another kind of event")
    if table.key_for("event") or table.key_for("time"):  # analytics events
        skip_repeated_purchases(table, table.text(None).is_null())


def items_of(table: Table, titles: Mapping[str, str | None]) -> pl.Series:
    """Return the catalogue's id for each line, or null if neither its id nor its title is known."""
    ids = cells.as_known(table, cells.one_line(table.cells[table.roles["item_id"][0]], MAX_TEXT + 1), titles)
    by_title: dict[str, str | None] = {}
    for item_id, title in titles.items():
        by_title[column_key(title or "")] = None if not title or column_key(title) in by_title else item_id
    named = table.text(table.key_for("title"))
    found = {title: by_title.get(column_key(title)) for title in named.drop_nulls().unique()}
    fallback = named.replace_strict(found, default=None, return_dtype=pl.String)
    return ids.zip_with(ids.is_in([*titles]).fill_null(False), fallback)


def looks_like_orders(headers: Collection[str]) -> bool:
    """Tell whether these headers name an item and a quantity."""
    keys = set(map(column_key, headers))
    return not ORDERS.missing(keys, {}) and not keys.isdisjoint(ORDERS.aliases["quantity"].split()[:-1])
