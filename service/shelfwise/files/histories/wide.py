"""A choice table with one row for each visit, and a column for each alternative's price: `price.tea`."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import takewhile

import numpy as np
import polars as pl

from shelfwise.errors import Invalid, quoted
from shelfwise.files.tables import cells
from shelfwise.files.tables.table import TYPED, Table, column_key

CHOICES = ("chosen", "choice")
ROLES = ("price.", "available.")  # each takes the name of an alternative
_NO_PURCHASE = ("0", "none", "nopurchase", "nochoice", "outside", "optout", "na", "")
_IDS = ("itemid", "item", "id", "sku")
_SHOWN = ("available", "avail", "av", "shown")
_MARKS = " ._:-"


def has_mapped_prices(keys: Collection[str], mapping: Mapping[str, str]) -> bool:
    """Tell whether the user has named any of these columns as an alternative's price."""
    return any(role.startswith("price.") and column_key(header) in keys for header, role in mapping.items())


def is_wide(keys: Collection[str], choices: Collection[str], mapping: Mapping[str, str]) -> bool:
    """Tell whether a header has several price columns and a choice column, or has been mapped so."""
    if has_mapped_prices(keys, mapping):
        return True
    prices = [key for key in keys if key.startswith("price") or key.endswith("price")]
    is_long = any(key in keys for key in ("price", "itemid", "sku", "alt"))
    return len(prices) > 1 and not is_long and any(each in keys for each in choices)


def to_long(table: Table, known_ids: Collection[str], groups: Mapping[str, str]) -> None:
    """Rewrite the table as a row for each alternative that was shown."""
    table.format = "wide"
    choice = table.roles["chosen"][0]
    as_given = [role.removeprefix("price.") for role in table.roles if role.startswith("price.")]
    headers = _as_mapped(table)
    found = dict(_alternatives(headers))
    attributes = _columns_by_attribute(headers, found)
    if len(found) < 2 or "price" not in attributes:
        raise Invalid(
            "a wide table needs a price column for each alternative, such as price.tea or tea_price, or "
            "columns that are mapped to roles such as price.tea"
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
    _mark_choices(table, choice, alternatives, count, as_given in ([], [*found]), groups)
    table.roles |= {"decision_id": ["#decision"], "item_id": ["#item"], "price": ["price"]}
    table.use("price", "price", "of one alternative")
    if id_key:
        table.use(id_key, "item_id", "of one alternative")
        table.drop(id_key)


def _as_mapped(table: Table) -> dict[str, str]:
    """Return the headers of the columns that may belong to alternatives, as the mapping would spell them.

    If TRAIN_CO and CAR_CO are mapped to price.rail and price.road, then TRAIN_TT becomes TT.rail too.
    """
    mapped = {table.roles[role][0]: role for role in table.roles if role.startswith(ROLES)}
    free = {key: header for key, header in table.headers.items() if key in mapped or not table.use_of(key)}
    prices = {
        free[key]: role.removeprefix("price.") for key, role in mapped.items() if role.startswith("price.")
    }
    if not prices:
        return free | mapped
    for role in mapped.values():
        del table.roles[role]
    parts = [re.split(f"[{_MARKS}]+", header) for header in prices]
    shared_start = _shared_words(parts)
    shared_end = _shared_words([each[::-1] for each in parts])
    headers = {key: header for key, header in free.items() if not re.search("(?i)^price|price$", header)}
    for words, name in zip(parts, prices.values(), strict=True):
        stem = f"[{_MARKS}]+".join(map(re.escape, words[shared_start : len(words) - shared_end]))
        for key, header in free.items() if stem else ():
            if sibling := re.fullmatch(f"(?i){stem}[{_MARKS}]+(.+)|(.+)[{_MARKS}]+{stem}", header):
                headers[key] = f"{sibling[1] or sibling[2]}.{name}"
    return {key: (headers | mapped)[key] for key in free if key in headers or key in mapped}


def _shared_words(headers: Sequence[Sequence[str]]) -> int:
    """Count the words at the start that all the headers have in common."""
    return len([*takewhile(lambda words: len({*words}) == 1, zip(*headers, strict=False))])


def _alternatives(headers: Mapping[str, str]) -> Iterator[tuple[str, bool]]:
    """Yield each alternative's name, and whether the name comes last in its headers."""
    for key, header in headers.items():
        parts = re.fullmatch(r"(?i)price(.+)|(.+)price", header)
        if parts and key not in ("listprice", "unitprice"):
            yield (parts[1] or parts[2]).strip(_MARKS), bool(parts[1])


def _columns_by_attribute(
    headers: Mapping[str, str], alternatives: dict[str, bool]
) -> dict[str, list[str | None]]:
    """Map each attribute to its column for each alternative."""
    attributes: dict[str, list[str | None]] = {}
    places = sorted(enumerate(alternatives.items()), key=lambda each: -len(each[1][0]))  # 11 before 1
    for key, header in headers.items():
        for place, (name, is_last) in places:
            edge = rf"[{_MARKS}]+|(?<=\D)(?=\d)|(?<=^price)" if is_last else rf"[{_MARKS}]+|(?=price$)"
            pattern = rf"(.+?)(?:{edge}){re.escape(name)}" if is_last else rf"{re.escape(name)}(?:{edge})(.+)"
            if (parts := re.fullmatch(pattern, header, re.IGNORECASE)) and column_key(parts[1]):
                attributes.setdefault(parts[1].casefold(), [None] * len(alternatives))[place] = key
                break
    return {
        name: keys
        for name, keys in attributes.items()
        if name in ("price", *_SHOWN) or sum(map(bool, keys)) > 1
    }


def _stacked(table: Table, keys: list[str | None]) -> tuple[pl.Series, pl.Series]:
    """Return the cells visit by visit, and which of them the file held as numbers."""
    order = np.arange(len(keys) * len(table.rows)).reshape(len(keys), -1).T.ravel()
    column = pl.concat(map(table.text, keys)).gather(order)
    untyped = pl.concat(table.untyped(key) if key else table.text(None) for key in keys).gather(order)
    return column.set(column.is_in(["NA", "."]), None), untyped.is_null()


def _mark_choices(
    table: Table,
    choice: str,
    alternatives: pl.Series,
    count: int,
    has_one_order: bool,
    groups: Mapping[str, str],
) -> None:
    is_shown = table.cells["price"].is_not_null() & table.cells["#item"].is_not_null()
    for key in table.headers.keys() & _SHOWN:
        is_shown &= cells.flags(table, key).fill_null(True)
        table.use(key, "variant", "whether an alternative was shown")
        table.drop(key)
    said = table.cells[choice].str.to_lowercase().str.replace(r"^(\d+)\.0+$", "${1}")
    by_id, by_name = (
        (said == each.str.to_lowercase()).fill_null(False) for each in (table.cells["#item"], alternatives)
    )
    is_chosen = by_id if by_id.sum() >= by_name.sum() else by_name
    if not is_chosen.any() and has_one_order:  # the mapping and the file agree on which comes first
        is_chosen = _by_number(table, said, alternatives.head(count).to_list())
    is_chosen &= is_shown
    if groups:
        is_chosen = _or_its_variant(table, choice, is_chosen, is_shown, count, groups)
    has_choice = pl.Series(np.repeat(is_chosen.to_numpy().reshape(-1, count).any(axis=1), count))
    is_nothing = said.fill_null("").str.replace_all(r"[\W_]", "").is_in(_NO_PURCHASE)
    table.refuse(choice, ~has_choice & ~is_nothing, "{} is none of the alternatives that this row shows")
    table.rewrite(choice, is_chosen.cast(pl.String))
    if not is_shown.any():
        raise Invalid("no row has a price")
    table.take(np.flatnonzero(is_shown.to_numpy()))


def _or_its_variant(
    table: Table,
    choice: str,
    is_chosen: pl.Series,
    is_shown: pl.Series,
    count: int,
    groups: Mapping[str, str],
) -> pl.Series:
    """Where the chosen item was not shown, flag the first variant of its product that was."""
    chosen, shown = (table.cells[key].replace_strict(dict(groups), default=None) for key in (choice, "#item"))
    is_variant = ((chosen == shown).fill_null(False) & is_shown).to_numpy().reshape(-1, count)
    flags = is_chosen.to_numpy().reshape(-1, count)
    is_first = is_variant & (is_variant.cumsum(axis=1) == 1)
    return pl.Series(np.where(flags.any(axis=1, keepdims=True), flags, is_first).ravel())


def _by_number(table: Table, said: pl.Series, names: list[str]) -> pl.Series:
    """Flag the alternatives that are chosen by their number from 1, in the order of their price columns.

    If the last one is never chosen, the numbers may count from 0, and so none is flagged.
    """
    numbers = pl.Series(np.resize(np.arange(len(names)) + 1, len(said))).cast(pl.String)
    if not (said == str(len(names))).any():
        return said.is_in([]).fill_null(False)
    meanings = ", ".join(f"{number} is {quoted(name)}" for number, name in enumerate(names[:10], 1))
    table.notes.append(f"The choices were read as numbers in the order of the price columns: {meanings}.")
    return (said == numbers).fill_null(False)
