"""Converting a history of any shape, under any headers, to the long shape with Shelfwise's own headers."""

from collections.abc import Collection
from functools import partial

from shelfwise.errors import Invalid
from shelfwise.files.histories import events, wide
from shelfwise.files.histories.other_currencies import skip_other_currencies
from shelfwise.files.orders import looks_like_orders
from shelfwise.files.tables.options import Source
from shelfwise.files.tables.roles import FileSchema, assign, read_as
from shelfwise.files.tables.table import IGNORE, Table, column_key

_NEEDED = ("decision_id", "item_id", "price", "chosen")
_OWN = {role: column_key(role) for role in (*_NEEDED, "list_price", "cost", "position", "time")}
# These roles serve only to bring a file into the long shape.
_AUXILIARY = ("event", "customer_id", "session_id", "list_name", "transaction_id", "currency")
HISTORY = FileSchema(
    _NEEDED,
    _OWN,
    {
        "decision_id": "chid obsid choiceid situation impression request search visit session case obs id",
        "item_id": "alt altid alternative sku product item prop brand option",
        "price": "unitprice price preis prix precio amount cost",
        "chosen": "choice chosen bought purchase booking booked order sold selected clicked y",
    },
    (*_AUXILIARY, "feature.", "context.", *wide.ROLES),
)
AS_ORDERS = (
    "send the orders to /shelves/{shelf}/orders, or give them as --orders, and they become recent_sales"
)


def read_long(source: Source, known_words: Collection[str]) -> Table:
    """Read a long table, a wide table or analytics events, and return a row for each item shown."""
    mapping = source.mapping
    choices = [*wide.CHOICES, *(column_key(header) for header, role in mapping.items() if role == "chosen")]
    is_wide = partial(wide.is_wide, choices=choices, mapping=mapping)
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
    currency = {"currency": events.ALIASES["currency"]}
    is_mapped_as_wide = wide.has_mapped_prices(table.headers, mapping)
    if not is_mapped_as_wide and not HISTORY.missing(table.headers, mapping):
        assign(table, {role: _OWN[role] for role in _NEEDED} | currency, mapping)
    elif not is_mapped_as_wide and are_events(table.headers):
        assign(table, events.ALIASES, mapping)
        events.to_decisions(table, source.groups)
    else:
        assign(table, {"decision_id": "decisionid", "chosen": " ".join(wide.CHOICES)} | currency, mapping)
        if "chosen" not in table.roles:
            raise Invalid("column: the mapping leaves no column for what was chosen")
        wide.to_long(table, known_words, source.groups)
    if table.format != "events":
        skip_other_currencies(table, table.cells[table.roles["decision_id"][0]])
    _rename(table)
    return table


def _rename(table: Table) -> None:
    """Rename the columns after their roles, replacing any column that has a role's name but not that role."""
    moves = {
        column_key(role.removeprefix("feature.")): (keys[0], role.removeprefix("feature."))
        for role, keys in table.roles.items()
        if role not in (*_AUXILIARY, IGNORE)
    }
    for new, (old, _) in moves.items():
        table.derive(f"#moved{new}", table.cells[old], old)
    table.drop(*{key for keys in table.roles.values() for key in keys})
    table.roles = {name: [new] for new, (_, name) in moves.items() if name in _OWN}
    for new, (_, name) in moves.items():
        table.derive(new, table.cells[f"#moved{new}"], f"#moved{new}")
        table.drop(f"#moved{new}")
        table.names[new] = name
