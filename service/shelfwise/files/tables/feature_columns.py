"""Deciding which of a file's other columns can be features, and whether each is a number or a category."""

import re
from collections.abc import Sequence

import polars as pl

from shelfwise.catalog.encoding.attributes import Attribute
from shelfwise.catalog.fields import MAX_TEXT
from shelfwise.errors import Invalid, quoted
from shelfwise.files.tables import cells
from shelfwise.files.tables.table import IGNORE, Table
from shelfwise.validation import PRINTABLE

FEATURE = "feature"
CATEGORY = "category"
_SAMPLE, _FEW_VALUES, _ENOUGH_ROWS = 10_000, 50, 20
_UNKNOWN = r"(?i)^(n/a|nan|null|unknown|[-–—?]+|#[A-Z/0]+[!?]?)$"
_DATE = r"^(\d{4}[-/]\d\d?[-/]\d\d?|\d\d?[./-]\d\d?[./-]\d{4}|\d\d?/\d\d?/\d\d\b)"
# These patterns match the words of a header.
_IDENTIFIERS = r"\b(barcodes?|gtin|ean|upc|mpn|isbn|asin|sku|handle|slug|uuid|guid|email)( ?\d*| code)$"
_OWN_IDS = (
    r"^(id|index|row|unnamed \d+)$|\b(customer|user|pseudo|visitor|client|household|session|visit|order"
    r"|transaction|request|product|variant|item|parent) ?(id|no|number)$"
)
_PROSE = r"\b(url|link|images?|photos?|description|body|html|title|tags|notes?|comments?)\b"
_TIMES = r"\b(date|time|timestamp|ts|at|created|updated|modified)\b"
_CODES = r"\b(id|code|category|type|zip|postcode|brand|department)$"


def feature_name(header: str) -> str:
    """Turn a header into the name of a feature."""
    return re.sub(r"[\W_]+", "_", header.casefold()).strip("_")[:MAX_TEXT]


def known_feature(table: Table, key: str, known: Attribute) -> pl.Series:
    """Read a column as numbers or as category names, whichever the shelf's feature has."""
    if known.categories is not None:
        return categories(table, key, known.categories)
    _blank_unknowns(table, key)
    is_flag = cells.are_flags(table.cells[key])
    return cells.flags(table, key).cast(pl.Float64) if is_flag else cells.numbers(table, key)


def new_feature(table: Table, key: str) -> pl.Series:
    """Read a column as flags, numbers or category names, whichever its values look like."""
    sample = _sample(table, key)
    if cells.are_flags(sample) and not cells.looks_numeric(sample).all() and not _are_letters(sample):
        return known_feature(table, key, Attribute(""))
    is_number = cells.looks_numeric(sample)
    values = sample.n_unique()
    is_code = sample.str.contains("^0[0-9]+$").any() or (
        re.search(_CODES, _words_of(table, key)) and not cells.are_flags(sample)
    )
    if is_code or is_number.sum() < len(sample) * (1 if values <= _FEW_VALUES else 0.9):
        return categories(table, key)
    _blank_unknowns(table, key)
    if (is_stray := ~cells.looks_numeric(table.cells[key])).any():
        first = is_stray.arg_true()[0]
        cause = table.error(first, key, f"{quoted(table.cells[key][first])} is not a number")
        table.notes.append(f"{is_stray.sum():,} of a feature's values were taken as unknown: {cause}.")
        table.rewrite(key, table.cells[key].set(is_stray.fill_null(False), None))
    return cells.numbers(table, key)


def usable_feature(table: Table, key: str) -> pl.Series | None:
    """Read a column that nobody asked for.

    If it cannot be a feature, return None rather than refuse the file.
    """
    try:
        if not (reason := _why_not_a_feature(table, key)):
            table.use(key, FEATURE)
            return new_feature(table, key)
    except Invalid as error:
        reason = str(error)
        table.notes.append(f"The column {quoted(table.headers[key])} was left out: {reason}.")
    table.use(key, IGNORE, reason)
    return None


def described(name: str, values: pl.Series) -> str:
    """Describe a feature for the report on an upload."""
    if values.dtype != pl.String:
        return f"{name}: a number"
    count = values.drop_nulls().n_unique()
    return f"{name}: {count:,} categor{'y' if count == 1 else 'ies'}"


def categories(table: Table, key: str, known: Sequence[str] = ()) -> pl.Series:
    """Read category names. A no-break space looks like a space, so it does not make a new category."""
    names = cells.names(table, key)
    spaced = names.str.replace_all("\u00a0", " ")
    return names.zip_with(names.is_in(list(known)), spaced) if known else spaced


def _why_not_a_feature(table: Table, key: str) -> str | None:
    sample = _sample(table, key)
    words = _words_of(table, key)
    if not len(sample):
        return "it is empty"
    if cells.are_flags(sample) and not re.search(_OWN_IDS, words):
        return None
    numbers = sample.cast(pl.Float64, strict=False).abs()
    is_text = not _mostly(cells.looks_numeric(sample))
    if _mostly(sample.str.contains(_DATE)) or (re.search(_TIMES, words) and _mostly(numbers >= 1e7)):
        return "it holds dates or times"
    if re.search(f"{_IDENTIFIERS}|{_OWN_IDS}", words) or _mostly(numbers >= 1e9):
        return "it holds identifiers"
    if _mostly(sample.str.contains(r"(?i)^(https?:)?//|^www\.")):
        return "it holds links"
    is_long = (sample.str.len_chars() > MAX_TEXT) | ~sample.str.contains(PRINTABLE)
    if is_long.any() or (is_text and re.search(_PROSE, words)):
        return "it holds free text"
    is_named = is_text or re.search(_CODES, words)
    if is_named and len(sample) >= _ENOUGH_ROWS and sample.n_unique() > 0.9 * len(sample):
        return "nearly every row has a value of its own"
    return None


def _sample(table: Table, key: str) -> pl.Series:
    filled = table.cells[key].drop_nulls()
    filled = filled.gather_every(1 + len(filled) // _SAMPLE)
    return filled.filter(~filled.str.contains(_UNKNOWN))


def _blank_unknowns(table: Table, key: str) -> None:
    column = table.cells[key]
    if (is_unknown := column.str.contains(_UNKNOWN)).any():
        table.rewrite(key, column.set(is_unknown.fill_null(False), None))


def _are_letters(sample: pl.Series) -> bool:
    """Tell whether the values are single letters such as T, F and X.

    Those may be grades or sizes rather than flags.
    """
    spellings = set(sample.str.to_lowercase())
    return spellings != {"y", "n"} and all(len(each) == 1 or each[0].isdigit() for each in spellings)


def _words_of(table: Table, key: str) -> str:
    return re.sub(r"[\W_]+", " ", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", table.name_of(key))).strip().casefold()


def _mostly(flags: pl.Series) -> bool:
    return 2 * flags.sum() > len(flags)
