"""Columns of text as numbers, flags, names and features. An empty cell stays null."""

import re
from collections.abc import Sequence

import polars as pl

from shelfwise.catalog.attributes import Attribute
from shelfwise.catalog.settings import MAX_NUMBER, MAX_TEXT, PRINTABLE
from shelfwise.files.table import FORMULA, Table

_WORDS = {
    **dict.fromkeys(("true", "yes", "wahr", "vrai", "verdadero", "ja", "oui"), True),
    **dict.fromkeys(("false", "no", "falsch", "faux", "falso", "nein", "non"), False),
}
_FLAGS = {
    **_WORDS,
    **dict.fromkeys(("1", "1.0", "1,0", "1.00", "1,00", "y", "t", "x"), True),
    **dict.fromkeys(("0", "0.0", "0,0", "0.00", "0,00", "n", "f"), False),
}
_CURRENCY = r"(?:[A-Z]{0,2}\p{Sc}|USD|EUR|GBP|JPY|CHF|CAD|AUD|CNY|INR|SEK|NOK|DKK|PLN|CZK|BRL|kr\.?|zł|Kč|円)"
_WHOLE_OR_GROUPED = r"^[+-]?(?:[0-9]+|[1-9][0-9]{0,2}\.[0-9]{3})$"
_MARKS = {"point": (".", ","), "comma": (",", ".")}


def _pattern(convention: str) -> str:
    decimal, group = map(re.escape, _MARKS[convention])
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:{group}[0-9]{{2,3}})*{group}[0-9]{{3}})"
    return rf"^[+-]?(?:{whole}(?:{decimal}[0-9]*)?|{decimal}[0-9]+)(?:[eE][+-]?[0-9]+)?$"


def _bare(cells: pl.Series) -> pl.Series:
    """Without currency signs, and without the spaces and apostrophes that group thousands."""
    cells = cells.str.replace("−", "-").str.replace(rf"^([+-]?)\s*{_CURRENCY}\s*", "${1}")
    cells = cells.str.replace(rf"\s*{_CURRENCY}$", "")
    return cells.str.replace_all(r"\b[\s'’]([0-9]{3})\b", "${1}")


def _proof(bare: pl.Series) -> dict[str, pl.Series]:
    """For each convention, the cells that can only be read by it."""
    point, comma = (bare.str.contains(_pattern(convention)) for convention in _MARKS)
    return {"point": point & ~comma, "comma": comma & ~point}


def looks_numeric(cells: pl.Series) -> pl.Series:
    bare = _bare(cells)
    return bare.str.contains(_pattern("point")) | bare.str.contains(_pattern("comma"))


def _convention(table: Table, key: str, bare: pl.Series) -> str:
    """Decided by the user, else by the column, else by the other columns. 1.234 alone decides nothing."""
    if table.decimal:
        return table.decimal
    proof = _proof(bare)
    proven = sorted((name for name in proof if proof[name].any()), key=lambda name: -proof[name].sum())
    if len(proven) == 2:
        table.refuse(
            key, proof[proven[1]], f"{{}} has a decimal {proven[1]}, and others a decimal {proven[0]}"
        )
    if proven:
        return proven[0]
    unclear = bare.str.contains("[.,]")
    if not unclear.any():
        return "point"
    others = (table.cells[other].unique() for other in table.headers if not other.endswith("id"))
    proofs = [_proof(_bare(cells)) for cells in others if looks_numeric(cells).all()]
    elsewhere = {name for each in proofs for name in each if each[name].any()}
    if len(elsewhere) == 1:
        return elsewhere.pop()
    if not table.point_is_usual or bare.str.contains(",").any():
        table.refuse(
            key, unclear, "{} may hold decimals or thousands; set the option 'decimal' to point or comma"
        )
    return "point"


def numbers(table: Table, key: str) -> pl.Series:
    cells = table.cells[key]
    values = cells.cast(pl.Float64, strict=False)
    is_plain = values.null_count() == cells.null_count() and table.decimal != "comma"
    # The first rows nearly always show that a point is not a thousands mark.
    may_be_grouped = all(part.str.contains(_WHOLE_OR_GROUPED).all() for part in (cells.head(100), cells))
    if not is_plain or (may_be_grouped and (values % 1 != 0).any()):
        values = _formatted_numbers(table, key)
    table.refuse(key, ~(values.abs() <= MAX_NUMBER), f"{{}} is not a finite number within ±{MAX_NUMBER:g}")
    return values


def _formatted_numbers(table: Table, key: str) -> pl.Series:
    cells = table.cells[key]
    table.refuse(key, ~looks_numeric(cells), "{} is not a number")
    currencies = cells.str.extract(f"({_CURRENCY})")
    if (named := currencies.drop_nulls()).n_unique() > 1:
        table.refuse(key, currencies != named[0], "{} is in another currency than the rows above")
    bare = _bare(cells)
    convention = _convention(table, key, bare)
    table.refuse(
        key, ~bare.str.contains(_pattern(convention)), f"{{}} is no number with a decimal {convention}"
    )
    decimal, group = _MARKS[convention]
    return (
        bare.str.replace_all(group, "", literal=True).str.replace(decimal, ".", literal=True).cast(pl.Float64)
    )


def units(table: Table, key: str) -> pl.Series:
    """A shop's count is below zero once it has oversold, which means that none is left."""
    values = numbers(table, key)
    table.refuse(key, values % 1 != 0, "{} is not a whole number of units")
    return values.clip(0).cast(pl.Int64)


def flags(table: Table, key: str) -> pl.Series:
    cells = table.cells[key]
    meaning = {cell: _FLAGS.get(cell.lower()) for cell in cells.unique().drop_nulls()}
    if unclear := [cell for cell, value in meaning.items() if value is None]:
        table.refuse(key, cells.is_in(unclear), "{} is neither 1, true or yes, nor 0, false or no")
    true = [cell for cell, value in meaning.items() if value]
    return cells == true[0] if len(true) == 1 else cells.is_in(true)


def names(table: Table, key: str) -> pl.Series:
    """Always text, so 007 is not 7."""
    cells = table.cells[key]
    if cells.str.starts_with("'").any():
        cells = cells.str.replace(f"^'({FORMULA})", "${1}")
    distinct = cells.unique()
    if not (distinct.str.contains(PRINTABLE) & (distinct.str.len_chars() <= MAX_TEXT)).all():
        table.refuse(
            key, ~cells.str.contains(PRINTABLE), "{} holds a line break or another control character"
        )
        table.refuse(key, cells.str.len_chars() > MAX_TEXT, f"{{}} is longer than {MAX_TEXT} characters")
    return cells


def _categories(table: Table, key: str, known: Sequence[str]) -> pl.Series:
    """A no-break space looks like a space, so it does not make a new category."""
    cells = names(table, key)
    spaced = cells.str.replace_all("\u00a0", " ")
    return cells.zip_with(cells.is_in(list(known)), spaced) if known else spaced


def feature(table: Table, key: str, known: Attribute | None = None) -> pl.Series:
    """Numbers or category names: whichever the shelf has, or else whichever most of the cells are."""
    if known is not None and known.levels is not None:
        return _categories(table, key, known.levels)
    distinct = table.cells[key].drop_nulls().unique()
    if len(distinct) < 50:
        spellings = {cell.lower() for cell in distinct}
        if spellings <= _FLAGS.keys() and (known or spellings & _WORDS.keys() or spellings == {"y", "n"}):
            return flags(table, key).cast(pl.Float64)
    if known is None:
        sample = table.cells[key].drop_nulls().head(10_000)
        is_code = sample.str.contains("^0[0-9]+$").any()
        if is_code or 2 * looks_numeric(sample).sum() <= len(sample):
            return _categories(table, key, ())
    return numbers(table, key)


def feature_name(header: str) -> str:
    """The name of a feature that only a file has named."""
    return re.sub(r"[\W_]+", "_", header.casefold()).strip("_")
