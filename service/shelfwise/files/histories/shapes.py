"""Converting a history of any shape, under any headers, to the long shape with Shelfwise's own headers."""

from collections.abc import Collection
from functools import partial

from shelfwise.errors import Invalid
from shelfwise.files.histories import events, wide
from shelfwise.files.orders import looks_like_orders
from shelfwise.files.tables.options import Source
from shelfwise.files.tables.roles import FileSchema, assign, read_as
from shelfwise.files.tables.table import IGNORE, Table, column_key

_NEEDED = ("decision_id", "item_id", "price", "chosen")
_OWN = {role: column_key(role) for role in (*_NEEDED, "list_price", "cost", "position", "time")}
_OF_EVENTS = ("event", "customer_id", "session_id", "list_name")
HISTORY = FileSchema(
    _NEEDED,
    _OWN,
    {
        "decision_id": "chid obsid choiceid situation impression request search visit session case obs id",
        "item_id": "alt altid alternative sku product item prop brand option",
        "price": "unitprice price preis prix precio amount cost",
        "chosen": "choice chosen bought purchase booking booked order sold selected clicked y",
    },
    (*_OF_EVENTS, "feature.", "context."),
)
AS_ORDERS = (
    "send the orders to /shelves/{shelf}/orders, or give them as --orders, and they become recent_sales"
)


def read_long(source: Source, known_words: Collection[str]) -> Table:
    """Read a long table, a wide table or analytics events, and return a row for each item shown."""
    mapping = source.mapping
    choices = [*wide.CHOICES, *(column_key(header) for header, role in mapping.items() if role == "chosen")]
    is_wide = partial(wide.is_wide, choices=choices)
    are_events = partial(events.are_events, mapping=mapping)
    try:
        table = read_as(HISTORY, source, known_words, is_wide, are_events)
    except Invalid as error:
        if looks_like_orders(error.details.get("headers", ())):
            raise Invalid(
                f"{error}. But if it holds orders alone, it has no visit without a purchase: {AS_ORDERS}",
                **error.details,
            ) from None
        raise
    if not HISTORY.missing(table.headers, mapping):
        assign(table, {role: _OWN[role] for role in _NEEDED}, mapping)
    elif are_events(table.headers):
        assign(table, events.ALIASES, mapping)
        events.to_decisions(table)
    else:
        assign(table, {"decision_id": "decisionid", "chosen": " ".join(wide.CHOICES)}, mapping)
        if "chosen" not in table.roles:
            raise Invalid("column: the mapping leaves no column for what was chosen")
        wide.to_long(table, known_words)
    _rename(table)
    return table


def _rename(table: Table) -> None:
    """Rename the columns after their roles, replacing any column that has a role's name but not that role."""
    moves = {
        column_key(role.removeprefix("feature.")): (keys[0], role.removeprefix("feature."))
        for role, keys in table.roles.items()
        if role not in (*_OF_EVENTS, IGNORE)
    }
    for new, (old, _) in moves.items():
        table.derive(f"#moved{new}", table.cells[old], old)
    table.drop(*{key for keys in table.roles.values() for key in keys})
    for new, (_, name) in moves.items():
        table.derive(new, table.cells[f"#moved{new}"], f"#moved{new}")
        table.drop(f"#moved{new}")
        table.names[new] = name
