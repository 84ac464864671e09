"""Analytics events, a row for each item of an event, as Google Analytics 4 exports them.

Each view of a list is a decision. A purchase goes to that customer's latest view that showed the item or
another variant of its product.
"""

from collections.abc import Collection, Mapping

import polars as pl

from shelfwise.catalog.fields import MAX_OFFER
from shelfwise.errors import Invalid, quoted
from shelfwise.files.histories.other_currencies import skip_other_currencies
from shelfwise.files.repeated_purchases import skip_repeated_purchases
from shelfwise.files.tables.roles import FileSchema
from shelfwise.files.tables.table import IGNORE, Table
from shelfwise.files.tables.times import seconds_of

ALIASES = {
    "event": "eventname event eventtype",
    "time": "eventtimestamp timestamp eventtime time",
    "customer_id": "userpseudoid anonymousid clientid visitorid userid customerid",
    "session_id": "gasessionid sessionid",
    "list_name": "itemlistname itemlistid listname listid",
    "item_id": "itemid itemsitemid productid sku",
    "price": "price itemsprice itemprice",
    "position": "itemlistindex index position",
    "currency": "currency currencycode",
    "transaction_id": "transactionid ecommercetransactionid",
}
_EVENTS = FileSchema(("event", "time", "item_id", "price"), ALIASES, {})
_VIEWS = ("viewitemlist", "productlistviewed", "listview", "impression")
_PURCHASES = ("purchase", "ordercompleted", "transaction")
_LONGEST_WAIT = 86_400  # seconds from a view to its purchase


def are_events(keys: Collection[str], mapping: Mapping[str, str]) -> bool:
    """Tell whether a header has the columns of analytics events."""
    return not _EVENTS.missing(keys, mapping)


def to_decisions(table: Table, groups: Mapping[str, str]) -> None:
    """Rewrite the table as a row for each item of each list view, marking those that were bought."""
    table.format = "events"
    (event,) = table.roles["event"]
    (time,) = table.roles["time"]
    if not (who := [*filter(None, map(table.key_for, ("customer_id", "session_id")))]):
        raise Invalid(
            "events need a column for the customer_id or the session_id, to tell whose purchase it is"
        )
    item = table.roles["item_id"][0]
    price = table.roles["price"][0]
    for key in (item, price, *who, *table.roles.get("position", ())):
        table.rewrite(key, table.cells[key].replace("(not set)", None))
    table.rewrite("#kind", table.cells[event].str.to_lowercase().str.replace_all(r"[\W_]", ""))
    if not table.cells["#kind"].is_in(_VIEWS).any():
        raise Invalid(
            f"the column {quoted(table.headers[event])} has no view_item_list event, so nothing says "
            "what was shown. Send purchases alone as orders, which become recent_sales"
        )
    table.skip(~table.cells["#kind"].is_in([*_VIEWS, *_PURCHASES]).fill_null(False), "another kind of event")
    table.skip(table.cells[item].is_null(), "naming no item")
    table.skip(table.cells.select(pl.all_horizontal(pl.col(who).is_null())).to_series(), "naming no customer")
    table.skip(table.cells["#kind"].is_in(_VIEWS) & table.cells[price].is_null(), "a view with no price")
    visitor = pl.concat_str([pl.col(key).fill_null("") for key in who], separator=" ")
    skip_other_currencies(table, table.cells.select(visitor).to_series())
    skip_repeated_purchases(table, table.cells["#kind"].is_in(_PURCHASES))
    seconds = seconds_of(table.required(time))
    table.refuse(time, seconds.is_null(), "{} is not a time such as 2026-03-31 14:05, or a number")

    listing = table.text(table.key_for("list_name")).fill_null("").str.to_lowercase()
    table.cells = table.cells.with_columns(visitor.alias("#visitor"), seconds.alias("#seconds"))
    table.derive("#decision", table.cells["#visitor"] + " " + table.cells[time] + " " + listing, event)
    _skip_odd_views(table, item)
    _credit_purchases(table, item, groups)
    table.roles |= {"decision_id": ["#decision"], "chosen": ["#chosen"]}
    for key in [key for key in table.headers if not table.use_of(key)]:
        table.use(key, IGNORE, "it is not needed")


def _skip_odd_views(table: Table, item: str) -> None:
    is_view = pl.col("#kind").is_in(_VIEWS)
    repeats = is_view & ~pl.struct("#decision", item, "#kind").is_first_distinct()
    table.skip(table.cells.select(repeats).to_series(), "a repeat of an item in one view")
    is_long = is_view & (is_view.sum().over("#decision") > MAX_OFFER)
    table.skip(table.cells.select(is_long).to_series(), f"a list of more than {MAX_OFFER} items")


def _credit_purchases(table: Table, item: str, groups: Mapping[str, str]) -> None:
    events = (
        table.cells.select("#visitor", "#seconds", "#kind", item=item).with_row_index("row").sort("#seconds")
    )
    is_view = pl.col("#kind").is_in(_VIEWS)
    events = events.with_columns(product=pl.col("item").replace(dict(groups)))
    credited = events.filter(~is_view)
    for key in ("item", "product"):
        found = {f"{key}_view": pl.col("row"), f"{key}_seconds": pl.col("#seconds")}
        credited = credited.join_asof(
            events.filter(is_view).select("#seconds", "#visitor", key, **found),
            on="#seconds",
            by=["#visitor", key],
            tolerance=_LONGEST_WAIT,
            check_sortedness=False,
        )
    # The latest view may have shown several variants, and then the one that was bought counts.
    is_in_latest = pl.col("item_seconds") == pl.col("product_seconds")
    credited = credited.with_columns(view=pl.when(is_in_latest).then("item_view").otherwise("product_view"))
    uncredited = credited.filter(pl.col("view").is_null())["row"].to_numpy()
    table.note_skipped(
        table.rows[uncredited], "a purchase of an item that no list had shown to that customer"
    )
    is_chosen = pl.int_range(len(table.rows), eager=True).is_in(credited["view"].drop_nulls().to_list())
    table.derive("#chosen", is_chosen.cast(pl.String), table.roles["event"][0])
    if not len(views := events.filter(is_view)["row"].sort().to_numpy()):
        raise Invalid(f"no view of a list is left. {' '.join(table.notes)}")
    table.take(views)
