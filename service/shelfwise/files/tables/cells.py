"""Parsing columns of text as numbers, flags and names. An empty cell stays null."""

import re
from collections.abc import Collection

import polars as pl

from shelfwise.catalog.fields import MAX_NUMBER, MAX_TEXT
from shelfwise.errors import quoted
from shelfwise.files.tables.currencies import MARK, currencies_of, decimals_of
from shelfwise.files.tables.table import FORMULA, Table
from shelfwise.validation import PRINTABLE

FLAGS = {
    **dict.fromkeys(("true", "yes", "wahr", "vrai", "verdadero", "ja", "oui"), True),
    **dict.fromkeys(("false", "no", "falsch", "faux", "falso", "nein", "non"), False),
    **dict.fromkeys(("1", "1.0", "1,0", "1.00", "1,00", "y", "t", "x"), True),
    **dict.fromkeys(("0", "0.0", "0,0", "0.00", "0,00", "n", "f"), False),
}
_WHOLE_OR_GROUPED = r"^[+-]?(?:[0-9]+|[1-9][0-9]{0,2}\.[0-9]{3})$"
_THREE_DECIMALS = r"^[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}$"  # or a thousands mark
_ASK_FOR_MARK = "{} may hold decimals or thousands; set the option 'decimal' to point or comma"
_MARKS = {"point": (".", ","), "comma": (",", ".")}


def _pattern(convention: str) -> str:
    decimal, group = map(re.escape, _MARKS[convention])
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:{group}[0-9]{{2,3}})*{group}[0-9]{{3}})"
    return rf"^[+-]?(?:{whole}(?:{decimal}[0-9]*)?|{decimal}[0-9]+)(?:[eE][+-]?[0-9]+)?$"


def _bare(cells: pl.Series) -> pl.Series:
    """Remove currency signs, and the spaces and apostrophes that group thousands."""
    cells = cells.str.replace("−", "-").str.replace(rf"^([+-]?)\s*{MARK}\s*", "${1}")
    cells = cells.str.replace(rf"\s*{MARK}$", "")
    return cells.str.replace_all(r"\b[\s'’]([0-9]{3})\b", "${1}")


def _unambiguous(bare: pl.Series) -> dict[str, pl.Series]:
    """Flag, for each decimal mark, the cells that can be read only with it."""
    point, comma = (bare.str.contains(_pattern(convention)) for convention in _MARKS)
    return {"point": point & ~comma, "comma": comma & ~point}


def looks_numeric(cells: pl.Series) -> pl.Series:
    """Flag the cells that are numbers with either decimal mark."""
    bare = _bare(cells)
    return bare.str.contains(_pattern("point")) | bare.str.contains(_pattern("comma"))


def _decimal_mark(table: Table, key: str, bare: pl.Series, is_money: bool) -> str:
    """Choose the decimal mark: the user's, or else the one that this column or the others show.

    A number such as "1.234" shows neither.
    """
    if table.decimal:
        return table.decimal
    proof = _unambiguous(bare)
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
    own_mark = "comma" if bare.str.contains(",").any() else "point"
    has_three_decimals = is_money and (decimals_of(table, key) or 0) >= 3
    elsewhere = set()
    for other in (other for other in table.headers if not other.endswith("id")):
        cells = table.untyped(other).unique()
        shown = {name for name, flags in _unambiguous(_bare(cells)).items() if flags.any()}
        # A rating of 4.5 is no proof that a price of 1.299 has three decimals, or that 1,299 dinars has none.
        is_weak = is_money and (shown == {own_mark} or has_three_decimals) and not _is_money(table, other)
        elsewhere |= shown if not is_weak and looks_numeric(cells).all() else set()
    if len(elsewhere) == 1:
        return elsewhere.pop()
    may_assume = not is_money or (has_three_decimals and unclear.all())
    if not (table.point_is_usual and own_mark == "point" and may_assume):
        table.refuse(key, unclear, _ASK_FOR_MARK)
    return "point"


def _is_money(table: Table, key: str, words: str = "price|cost") -> bool:
    """Tell whether the column's key, or any of its roles, has one of these words."""
    roles = (role for role, keys in table.roles.items() if key in keys)
    return any(re.search(words, name) for name in (key, *roles))


def _refuse_extra_decimals(table: Table, key: str, bare: pl.Series, mark: str) -> None:
    """Refuse a price such as 1.450 in euros, unless other prices in its column plainly have as many decimals.

    A unit cost is often finer than the currency, so it is exempt.
    """
    decimals = decimals_of(table, key)
    if decimals is not None and decimals < 3 and not _is_money(table, key, "cost"):
        is_fine = bare.str.contains(rf"{re.escape(mark)}[0-9]{{3}}")
        if not (is_fine & ~bare.str.contains(_THREE_DECIMALS)).any():
            table.refuse(key, is_fine, _ASK_FOR_MARK)


def numbers(table: Table, key: str, is_money: bool = False) -> pl.Series:
    """Parse a column of numbers, or refuse it with the first bad row."""
    cells = table.untyped(key)
    values = cells.cast(pl.Float64, strict=False)
    is_plain = values.null_count() == cells.null_count() and table.decimal != "comma"
    if is_money:
        is_unclear = cells.str.contains(_THREE_DECIMALS).any()
    else:  # the first rows nearly always show that a point is not a thousands mark
        may_be_grouped = all(part.str.contains(_WHOLE_OR_GROUPED).all() for part in (cells.head(100), cells))
        is_unclear = may_be_grouped and (values % 1 != 0).any()
    if not is_plain or is_unclear:
        values = _formatted_numbers(table, key, is_money)
    if cells.null_count() > table.cells[key].null_count():
        values = values.fill_null(table.cells[key].cast(pl.Float64, strict=False))
    table.refuse_rows(
        key, ~(values.abs() <= MAX_NUMBER), f"{{}} is not a finite number within ±{MAX_NUMBER:g}"
    )
    return values


def money(table: Table, key: str) -> pl.Series:
    """Parse a column of amounts."""
    return numbers(table, key, is_money=True)


def _formatted_numbers(table: Table, key: str, is_money: bool) -> pl.Series:
    cells = table.untyped(key)
    table.refuse_rows(key, ~looks_numeric(cells), "{} is not a number")
    currencies_of(table, [key])
    bare = _bare(cells)
    convention = _decimal_mark(table, key, bare, is_money)
    table.refuse(
        key, ~bare.str.contains(_pattern(convention)), f"{{}} is no number with a decimal {convention}"
    )
    decimal, group = _MARKS[convention]
    if is_money and not table.decimal:
        _refuse_extra_decimals(table, key, bare, decimal)
    return (
        bare.str.replace_all(group, "", literal=True).str.replace(decimal, ".", literal=True).cast(pl.Float64)
    )


def are_flags(cells: pl.Series) -> bool:
    """Tell whether every cell is a way of writing yes or no."""
    distinct = cells.drop_nulls().unique()
    return len(distinct) < 50 and all(cell.lower() in FLAGS for cell in distinct)


def flags(table: Table, key: str) -> pl.Series:
    """Parse a column of yes and no."""
    cells = table.cells[key]
    meaning = {cell: FLAGS.get(cell.lower()) for cell in cells.unique().drop_nulls()}
    if unclear := [cell for cell, value in meaning.items() if value is None]:
        table.refuse_rows(key, cells.is_in(unclear), "{} is neither 1, true or yes, nor 0, false or no")
    true = [cell for cell, value in meaning.items() if value]
    return cells == true[0] if len(true) == 1 else cells.is_in(true)


def names(table: Table, key: str) -> pl.Series:
    """Parse ids or categories. They stay text, so 007 is not 7."""
    cells = table.cells[key]
    if cells.str.starts_with("'").any():
        cells = cells.str.replace(f"^'({FORMULA})", "${1}")
    distinct = cells.unique()
    if not (distinct.str.contains(PRINTABLE) & (distinct.str.len_chars() <= MAX_TEXT)).all():
        table.refuse_rows(
            key, ~cells.str.contains(PRINTABLE), "{} holds a line break or another control character"
        )
        table.refuse_rows(key, cells.str.len_chars() > MAX_TEXT, f"{{}} is longer than {MAX_TEXT} characters")
    return cells


def one_line(cells: pl.Series, length: int) -> pl.Series:
    """Clean and shorten text that only people read, since a fault in it is no reason to refuse a file."""
    cells = cells.str.replace(f"^'({FORMULA})", "${1}").str.replace_all(r"\s*[\x00-\x1f\x7f]+\s*", " ")
    return cells.str.slice(0, length).replace("", None)


def as_known(table: Table, ids: pl.Series, known: Collection[str]) -> pl.Series:
    """Read an id such as 1001.0 as the known id 1001.

    Data frames write ids so once their column has had a blank.
    """
    distinct = ids.drop_nulls().unique()
    fractions = distinct.filter(distinct.str.contains(r"^\d+[.,]0+$")).sort()
    names = set[str]()
    names.update(known if len(fractions) else ())
    wholes = {each: re.split("[.,]", each)[0] for each in fractions if each not in names}
    if not (wholes := {each: whole for each, whole in wholes.items() if whole in names}):
        return ids
    written, meant = map(quoted, next(iter(wholes.items())))
    table.notes.append(f"Ids such as {written} were read as the catalogue's {meant}.")
    return ids.replace(wholes)
