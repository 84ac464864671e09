"""The currency signs and codes that stand beside amounts of money."""

from collections.abc import Iterable

from iso4217 import Currency

from shelfwise.errors import quoted
from shelfwise.files.tables.table import Table

_CODES = frozenset(each.value for each in Currency)
_SIGNS = {
    "€": {"EUR"},
    "£": {"GBP", "EGP", "GIP", "FKP"},
    "¥": {"JPY", "CNY"},
    "円": {"JPY"},
    "₹": {"INR"},
    "₩": {"KRW"},
    "₽": {"RUB"},
    "₺": {"TRY"},
    "zł": {"PLN"},
    "Kč": {"CZK"},
    "kr": {"SEK", "NOK", "DKK", "ISK"},
}
_OF_OTHER_SIGNS = _CODES.difference(*_SIGNS.values())
_WORDS = "|".join(sorted(_CODES))
MARK = rf"(?:[A-Z]{{0,2}}\p{{Sc}}|{_WORDS}|(?i:usd|eur|gbp|chf|jpy|cad|aud|nzd)|kr\.?|zł|Kč|円)"


def _may_be(mark: str) -> frozenset[str]:
    if mark.upper() in _CODES:
        return frozenset([mark.upper()])
    return frozenset(_SIGNS.get(mark.rstrip(".")) or _SIGNS.get(mark[-1]) or _OF_OTHER_SIGNS)


def currencies_of(table: Table, keys: Iterable[str]) -> frozenset[str]:
    """Return the currencies that these columns' money may be in. Refuse signs that contradict each other."""
    possible = _CODES
    first = ""
    for key in keys:
        marks = table.cells[key].str.extract(f"({MARK})")
        for mark in marks.drop_nulls().unique(maintain_order=True):
            if not (possible := possible & _may_be(mark)):
                table.refuse(key, marks == mark, f"{{}} is in another currency than {first}")
            first = first or f"the {quoted(mark)} of the column {quoted(table.headers[key])}"
    return possible
