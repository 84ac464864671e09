"""The currency signs and codes that stand beside amounts of money."""

from collections.abc import Iterable

from iso4217 import Currency

from shelfwise.errors import quoted
from shelfwise.files.tables.table import Table

_DECIMALS = {each.value: 2 if each.exponent is None else each.exponent for each in Currency}
_CODES = frozenset(_DECIMALS)
_SIGNS = {
    "€": {"EUR"},
    "£": {"GBP", "EGP", "GIP", "FKP"},
    "¥": {"JPY", "CNY"},
    "円": {"JPY"},
    "₹": {"INR"},
    "₩": {"KRW"},
    "₽": {"RUB"},
    "₺": {"TRY"},
    "﷼": {"SAR", "QAR", "OMR", "IRR", "YER"},
    "zł": {"PLN"},
    "Kč": {"CZK"},
    "kr": {"SEK", "NOK", "DKK", "ISK"},
}
_OF_OTHER_SIGNS = frozenset(code for code in _CODES.difference(*_SIGNS.values()) if _DECIMALS[code] < 3)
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


def decimals_of(table: Table, key: str) -> int | None:
    """Return the most decimals that a column's currency can have, or None if nothing names the currency."""
    possible = currencies_of(table, [key, *table.roles.get("currency", ())])
    if possible != _CODES:
        return max(_DECIMALS[code] for code in possible)
    return _DECIMALS.get(table.currency or "")
