"""A history of any shape, under any headers, as a row for each item shown under Shelfwise's own."""

from collections.abc import Collection
from functools import partial

from shelfwise.errors import Invalid
from shelfwise.files.formats import events, wide
from shelfwise.files.options import Source
from shelfwise.files.orders import looks_like_orders
from shelfwise.files.roles import Vocabulary, assign, read_as
from shelfwise.files.table import IGNORE, Table, key_of

_NEEDED = ("decision_id", "item_id", "price", "chosen")
_OWN = {role: key_of(role) for role in (*_NEEDED, "list_price", "cost", "position", "time")}
_OF_EVENTS = ("event", "customer_id", "session_id", "list_name")
HISTORY = Vocabulary(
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
    mapping = source.mapping
    choices = [*wide.CHOICES, *(key_of(header) for header, role in mapping.items() if role == "chosen")]
    is_wide, are_events = partial(wide.is_wide, choices=choices), partial(events.are_events, mapping=mapping)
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
        wide.lengthen(table, known_words)
    _rename(table)
    return table


def _rename(table: Table) -> None:
    """A column that has a role's name, and not that role, makes way."""
    moves = {
        key_of(role.removeprefix("feature.")): (keys[0], role.removeprefix("feature."))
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
