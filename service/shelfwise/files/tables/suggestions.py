"""Suggesting a mapping for a file that lacks a needed column, from both its headers and its values."""

import re
import shlex
from collections.abc import Callable, Mapping, Sequence
from urllib.parse import urlencode

import polars as pl

from shelfwise.errors import quoted
from shelfwise.files.tables import cells
from shelfwise.files.tables.table import Table

_HEADERS_SHOWN = 60
_MOSTLY = 0.9
# A header with one of these words, in any of several languages, holds another price than the usual one.
_OTHER_PRICES = (
    "sale(?!s)|special|promo|discount|offer|oferta|angebot|aktion|actie|rebaja|sconta|sold|reduc|indirim"
    "|compare|old|was|msrp|rrp|uvp|min|max|cost|purchase|einkauf|achat|compra|wholesale|shipping|total"
    "|cents|date|type|tier|group"
)


def _is_key(column: pl.Series) -> bool:
    return not column.has_nulls() and column.is_unique().all()


def _is_price(column: pl.Series) -> bool:
    """Allow for the rows of parents and of images, which have no price."""
    filled = column.drop_nulls()
    is_amount = cells.looks_numeric(filled) & filled.str.contains("[1-9]")
    return 2 * is_amount.sum() > len(column) and is_amount.sum() >= _MOSTLY * len(filled)


def _is_name(column: pl.Series) -> bool:
    return 2 * column.null_count() < len(column)


def _is_visit(column: pl.Series) -> bool:
    return not column.has_nulls() and (len(column) == 1 or not column.is_unique().all())


def _is_choice(column: pl.Series) -> bool:
    return column.is_not_null().any() and cells.are_flags(column)


_FITS: Mapping[str, Callable[[pl.Series], bool]] = {
    "id": _is_key,
    "price": _is_price,
    "item_id": _is_name,
    "decision_id": _is_visit,
    "chosen": _is_choice,
}


def likeliest_column(table: Table, role: str, parts: Sequence[str], keys: Sequence[str]) -> str | None:
    """Return the key, among `keys`, that is one of these `parts` or has one in it, and has fitting values."""
    fitting = [
        key
        for key in keys
        if any(part == key or (len(part) > 2 and part in key) for part in parts)
        and _FITS[role](table.cells[key])
    ]
    if exact := [part for part in parts if part in fitting]:
        return exact[0]
    if role == "price":  # a wrong price does harm, so a choice between several is left to the user
        fitting = [key for key in fitting if not re.search(_OTHER_PRICES, key)]
        return fitting[0] if len(fitting) == 1 else None
    return next((key for part in parts for key in fitting if part in key), None)


def mapping_hint(suggested: Mapping[str, str], missing: Sequence[str]) -> str:
    """Show how to send the suggested mapping, in the API and in a command."""
    pairs = [f"{header[:60]}={role}" for header, role in suggested.items()]
    pairs += [f"HEADER={role}" for role in missing if role not in suggested.values()]
    query = urlencode([("column", pair) for pair in pairs], safe="=")
    flags = " ".join(f"--column {shlex.quote(pair)}" for pair in pairs)
    return f"A mapping says which is which: try ?{query}, or {flags}"


def headers_sentence(headers: Sequence[str]) -> str:
    """List a file's headers for an error message."""
    more = f" and {len(headers) - _HEADERS_SHOWN} more" if len(headers) > _HEADERS_SHOWN else ""
    return f"Its headers are {', '.join(map(quoted, headers[:_HEADERS_SHOWN]))}{more}."
