"""A file as named columns of text, each cell traceable to its row."""

import csv
import io
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice

import numpy as np
import polars as pl

from shelfwise.choice.arrays import Indices
from shelfwise.errors import Invalid, quoted
from shelfwise.files.archives import gunzipped, is_workbook, sheets
from shelfwise.files.decoding import decode
from shelfwise.files.options import Source

_HEADER_SEARCH_ROWS = 50
_MAX_COLUMNS = 1_024
_ROW, _OVERFLOW = "#row", "#overflow"
_PADDING = " \t\r\n\u00a0\u202f\u200b\ufeff\x1a"
# A spreadsheet would run a cell that starts so. The export puts an apostrophe first, and the reader drops it.
FORMULA = r"'*[=+\-@]"


def key_of(header: str) -> str:
    """What is left of a header when case, spacing and punctuation are ignored."""
    return re.sub(r"[\W_]+", "", header.casefold())


@dataclass
class Table:
    cells: pl.DataFrame  # columns under their `key_of`; an empty cell is null
    headers: dict[str, str]  # from each key to the header as written
    rows: Indices  # the row numbers that a spreadsheet would show
    decimal: str | None  # as the user stated it
    point_is_usual: bool  # a comma-separated file or a workbook
    notes: list[str] = field(default_factory=list)

    def error(self, index: int, key: str, cause: str) -> Invalid:
        return Invalid(f"row {self.rows[index]}, column {quoted(self.headers[key])}: {cause}")

    def refuse(self, key: str, wrong: pl.Series, cause: str) -> None:
        """Raise for the first wrong row. `{}` in the cause stands for its cell."""
        if wrong.any():
            index = wrong.arg_true()[0]
            raise self.error(index, key, cause.replace("{}", quoted(self.cells[key][index])))

    def required(self, key: str) -> pl.Series:
        self.refuse(key, self.cells[key].is_null(), "the value is missing")
        return self.cells[key]


def read_table(source: Source, required: Sequence[Sequence[str]], known_words: Collection[str] = ()) -> Table:
    """`required` lists the columns that mark the header row, each with the names that it may go by."""
    data = gunzipped(source.data, source.max_bytes)
    if is_workbook(data):
        return _read_workbook(data, source, required)
    text, note = decode(data, source.hints.encoding, known_words)
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    stated = re.match(r'"?sep=(.)"?[^\n]*\n', text, re.IGNORECASE)
    opening = text[: 2**18].split("\n")[:_HEADER_SEARCH_ROWS]
    candidates = {
        mark: [_split(line, mark) for line in opening] for mark in (stated[1] if stated else ",;\t|")
    }
    for delimiter, lines in candidates.items():
        if (position := _header_position(lines, required)) is not None:
            start = sum(len(line) + 1 for line in opening[: position + 1])
            cells = _parse(text[start:], delimiter, len(lines[position]), position + 2)
            table = _tidy(cells, lines[position], position + 2, source, delimiter == ",")
            table.notes += [note] if note else []
            return table
    raise _no_header([line for lines in candidates.values() for line in lines], required)


def _read_workbook(data: bytes, source: Source, required: Sequence[Sequence[str]]) -> Table:
    tables, seen = {}, []
    for name, rows in sheets(data, source.max_bytes):
        seen += rows[:_HEADER_SEARCH_ROWS]
        if (position := _header_position(rows[:_HEADER_SEARCH_ROWS], required)) is not None:
            cells = _frame(rows[position + 1 :], len(rows[position]))
            tables[name] = _tidy(cells, rows[position], position + 2, source, True)
    if len(tables) > 1:
        raise Invalid(f"the sheets {quoted(list(tables))} all have the needed columns; keep only one")
    if not tables:
        raise _no_header(seen, required)
    return tables.popitem()[1]


def _split(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except (csv.Error, ValueError):
        return []


def _missing(row: Sequence[str], required: Sequence[Sequence[str]]) -> list[str]:
    keys = set(map(key_of, row[:_MAX_COLUMNS]))
    return [names[0] for names in required if keys.isdisjoint(map(key_of, names))]


def _header_position(rows: Sequence[Sequence[str]], required: Sequence[Sequence[str]]) -> int | None:
    for position, row in enumerate(rows):
        if not _missing(row, required):
            if len(row) > _MAX_COLUMNS:
                raise Invalid(f"row {position + 1}: the header has more than {_MAX_COLUMNS:,} columns")
            return position
    return None


def _no_header(rows: Sequence[Sequence[str]], required: Sequence[Sequence[str]]) -> Invalid:
    missing = min((_missing(row, required) for row in [*rows, []]), key=len)
    return Invalid(
        f"no header in the first {_HEADER_SEARCH_ROWS} rows has the column {', '.join(missing)}; "
        f"the file needs {', '.join(names[0] for names in required)}"
    )


def _schema(width: int) -> dict[str, type[pl.String]]:
    return dict.fromkeys([*map(str, range(width)), _OVERFLOW], pl.String)


def _parse(body: str, delimiter: str, width: int, first_row: int) -> pl.DataFrame:
    """Polars reads a regular file fast. For any other, the csv module can say which row is broken."""
    if '"' not in body:
        with suppress(pl.exceptions.PolarsError, ValueError):
            columns = dict(islice(_schema(width).items(), width))
            cells = pl.read_csv(body.encode(), has_header=False, separator=delimiter, schema=columns)
            if len(cells) == body.count("\n") + (not body.endswith("\n")):  # no line was skipped
                return cells.with_columns(pl.lit("").alias(_OVERFLOW))
    return _frame(_rows(body, delimiter, first_row), width)


def _rows(body: str, delimiter: str, first_row: int) -> Iterator[list[str]]:
    # Padding after a closing quote is harmless, and strict parsing would refuse it.
    body = re.sub(rf'" +(?={re.escape(delimiter)}|$)', '"', body, flags=re.MULTILINE)
    row = first_row
    try:
        for cells in csv.reader(io.StringIO(body), delimiter=delimiter, skipinitialspace=True, strict=True):
            yield cells
            row += 1
    except csv.Error as error:
        raise Invalid(f"row {row}: a quoted cell is not closed properly ({error})") from None


def _frame(rows: Iterable[list[str]], width: int) -> pl.DataFrame:
    padded = ([*row[:width], *[""] * (width - len(row)), "".join(row[width:])] for row in rows)
    chunks = [pl.DataFrame(schema=_schema(width))]
    while chunk := list(islice(padded, 50_000)):
        chunks.append(pl.DataFrame(chunk, schema=_schema(width), orient="row"))
    return pl.concat(chunks)


def _tidy(cells: pl.DataFrame, header: Sequence[str], first_row: int, source: Source, usual: bool) -> Table:
    cells = cells.with_columns(pl.col(_OVERFLOW).str.strip_chars(",;|" + _PADDING))
    cells = cells.select(pl.all().str.strip_chars(_PADDING).replace("", None))
    header = [name.strip(_PADDING) for name in header]
    repeats_header = pl.all_horizontal(
        pl.col(str(n)).eq_missing(name) for n, name in enumerate(header) if name
    )
    wanted = pl.any_horizontal(pl.exclude(_ROW).is_not_null()) & ~repeats_header
    cells = cells.with_row_index(_ROW, first_row).filter(wanted)
    rows = cells[_ROW].to_numpy().astype(np.int64)
    if not len(rows):
        raise Invalid("the file has a header and no rows")

    headers: dict[str, str] = {}
    columns = {}
    for position, name in enumerate([*header, ""]):
        column, key = cells.to_series(position + 1), key_of(name)
        if key in headers:
            raise Invalid(f"row {first_row - 1}: {quoted(headers[key])} and {quoted(name)} name one column")
        if key:
            headers[key], columns[key] = name, column
        elif position > 0 and column.is_not_null().any():  # an unnamed first column is a data frame's index
            row = rows[column.is_not_null().arg_true()[0]]
            raise Invalid(
                f"row {row}, column {position + 1}: a value has no header; "
                "a comma inside a number or a name needs quotes around its cell"
            )
    return Table(pl.DataFrame(columns), headers, rows, source.hints.decimal, usual)
