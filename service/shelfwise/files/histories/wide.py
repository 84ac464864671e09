"""A choice table with one row for each visit, and a column for each alternative's price: `price.tea`."""

import re
from collections.abc import Collection, Iterator

import numpy as np
import polars as pl

from shelfwise.errors import Invalid
from shelfwise.files.tables import cells
from shelfwise.files.tables.table import IGNORE, TYPED, Table, column_key

CHOICES = ("chosen", "choice")
_NO_PURCHASE = ("0", "none", "nopurchase", "nochoice", "outside", "optout", "na", "")
_IDS = ("itemid", "item", "id", "sku")
_SHOWN = ("available", "avail", "av", "shown")
_MARKS = " ._:-"


def is_wide(keys: Collection[str], choices: Collection[str] = CHOICES) -> bool:
    """Tell whether a header has several price columns and a choice column."""
    prices = [key for key in keys if key.startswith("price") or key.endswith("price")]
    is_long = any(key in keys for key in ("price", "itemid", "sku", "alt"))
    return len(prices) > 1 and not is_long and any(each in keys for each in choices)


def to_long(table: Table, known_ids: Collection[str]) -> None:
    """Rewrite the table as a row for each alternative that was shown."""
    table.format = "wide"
    choice = table.roles["chosen"][0]
    found = dict(_alternatives(table))
    attributes = _columns_by_attribute(table, found, choice)
    if len(found) < 2 or "price" not in attributes:
        raise Invalid(
            "a wide table needs a price column for each alternative, such as price.tea or tea_price"
        )
    count = len(found)
    visits = len(table.rows)
    decision = table.key_for("decision_id")
    names = table.text(decision).fill_null(pl.Series(table.rows).cast(pl.String))
    table.derive("#decision", names, decision or choice)
    table.refuse("#decision", ~names.is_first_distinct(), "{} is in an earlier row too")

    stacked = {name: _stacked(table, keys) for name, keys in attributes.items()}
    table.take(np.repeat(np.arange(visits), count))
    for name, (column, is_typed) in stacked.items():
        key = column_key(name)
        sources = [each for each in attributes[name] if each]
        table.derive(key, column, *sources)
        table.rewrite(key + TYPED, is_typed)
        table.drop(*sources)
        table.names[key] = name
    spellings = {each.casefold(): each for each in known_ids}  # a header's letter case means nothing
    alternatives = pl.Series(
        [name if name in known_ids else spellings.get(name.casefold(), name) for name in found] * visits
    )
    id_key = next((key for key in _IDS if key in map(column_key, attributes)), None)
    table.derive("#item", alternatives if id_key is None else table.cells[id_key], id_key or "price")
    _mark_choices(table, choice, alternatives, count)
    table.roles |= {"decision_id": ["#decision"], "item_id": ["#item"], "price": ["price"]}
    table.use("price", "price", "of one alternative")
    if id_key:
        table.use(id_key, "item_id", "of one alternative")
        table.drop(id_key)


def _alternatives(table: Table) -> Iterator[tuple[str, bool]]:
    """Yield each alternative's name, and whether the name comes last in its headers."""
    for key, header in table.headers.items():
        parts = re.fullmatch(r"(?i)price(.+)|(.+)price", header)
        if parts and key not in table.roles.get(IGNORE, ()) and key not in ("listprice", "unitprice"):
            yield (parts[1] or parts[2]).strip(_MARKS), bool(parts[1])


def _columns_by_attribute(
    table: Table, alternatives: dict[str, bool], choice: str
) -> dict[str, list[str | None]]:
    """Map each attribute to its column for each alternative."""
    attributes: dict[str, list[str | None]] = {}
    places = sorted(enumerate(alternatives.items()), key=lambda each: -len(each[1][0]))  # 11 before 1
    for key, header in table.headers.items():
        for place, (name, is_last) in places if key != choice and not table.use_of(key) else ():
            edge = rf"[{_MARKS}]+|(?<=\D)(?=\d)|(?<=^price)" if is_last else rf"[{_MARKS}]+|(?=price$)"
            pattern = rf"(.+?)(?:{edge}){re.escape(name)}" if is_last else rf"{re.escape(name)}(?:{edge})(.+)"
            if (parts := re.fullmatch(pattern, header, re.IGNORECASE)) and column_key(parts[1]):
                attributes.setdefault(parts[1].casefold(), [None] * len(alternatives))[place] = key
                break
    return {name: keys for name, keys in attributes.items() if name == "price" or sum(map(bool, keys)) > 1}


def _stacked(table: Table, keys: list[str | None]) -> tuple[pl.Series, pl.Series]:
    """Return the cells visit by visit, and which of them the file held as numbers."""
    order = np.arange(len(keys) * len(table.rows)).reshape(len(keys), -1).T.ravel()
    column = pl.concat(map(table.text, keys)).gather(order)
    untyped = pl.concat(table.untyped(key) if key else table.text(None) for key in keys).gather(order)
    return column.set(column.is_in(["NA", "."]), None), untyped.is_null()


def _mark_choices(table: Table, choice: str, alternatives: pl.Series, count: int) -> None:
    is_shown = table.cells["price"].is_not_null() & table.cells["#item"].is_not_null()
    for key in table.headers.keys() & _SHOWN:
        is_shown &= cells.flags(table, key).fill_null(True)
        table.use(key, "variant", "whether an alternative was shown")
        table.drop(key)
    said = table.cells[choice].str.to_lowercase().str.replace(r"^(\d+)\.0+$", "${1}")
    by_id, by_name = (
        (said == each.str.to_lowercase()).fill_null(False) for each in (table.cells["#item"], alternatives)
    )
    is_chosen = (by_id if by_id.sum() >= by_name.sum() else by_name) & is_shown
    has_choice = pl.Series(np.repeat(is_chosen.to_numpy().reshape(-1, count).any(axis=1), count))
    is_nothing = said.fill_null("").str.replace_all(r"[\W_]", "").is_in(_NO_PURCHASE)
    table.refuse(choice, ~has_choice & ~is_nothing, "{} is none of the alternatives that this row shows")
    table.rewrite(choice, is_chosen.cast(pl.String))
    if not is_shown.any():
        raise Invalid("no row has a price")
    table.take(np.flatnonzero(is_shown.to_numpy()))
