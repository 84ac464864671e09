"""Reading text whose cells are separated by commas, semicolons, tabs or bars."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice

import polars as pl

from shelfwise.errors import Invalid
from shelfwise.files.tables import raw_table
from shelfwise.files.tables.raw_table import HEADER_SEARCH_ROWS, OVERFLOW, IsHeader, NoHeader, RawTable

csv.field_size_limit(2**31 - 1)  # a product's description may hold whole images


def read_delimited(text: str, is_header: IsHeader) -> RawTable:
    """Find the separator and the header row, and read the rows below it."""
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    stated = re.match(r'"?sep=(.)"?[^\n]*\n', text, re.IGNORECASE)
    first_lines = text[: 2**18].split("\n")[:HEADER_SEARCH_ROWS]
    candidates = {
        mark: [_split(line, mark) for line in first_lines] for mark in (stated[1] if stated else ",;\t|")
    }
    for delimiter, lines in candidates.items():
        if (position := raw_table.header_position(lines, is_header)) is not None:
            start = sum(len(line) + 1 for line in first_lines[: position + 1])
            cells = _parse(text[start:], delimiter, len(lines[position]), position + 2)
            raw = RawTable.under(lines[position], position, cells)
            ends_mid_row = _ends_mid_row(text, delimiter, len(raw.header))
            return raw._replace(point_is_usual=delimiter == ",", is_typed=False, ends_mid_row=ends_mid_row)
    raise NoHeader(_likeliest_header(list(candidates.values())))


def _likeliest_header(splits: Sequence[list[list[str]]]) -> list[str]:
    """Return the first well-filled line of at least the commonest width, under the likeliest separator."""
    widths = Counter((way, len(line)) for way, lines in enumerate(splits) for line in lines if len(line) > 1)
    if not widths:
        return next(filter(None, splits[0]), [])
    way, width = max(widths, key=lambda each: (widths[each], each[1]))
    wide_enough = [line for line in splits[way] if len(line) >= width]
    return next((line for line in wide_enough if 2 * sum(map(bool, line)) > len(line)), wide_enough[0])


def _ends_mid_row(text: str, delimiter: str, width: int) -> bool:
    """Tell whether the last line has no line break, and is the only one near it that lacks cells."""
    *_, previous, last = ["", *text[-(2**18) :].split("\n")]
    if not last.strip() or last.count('"') % 2:  # the second is the end of a cell of several lines
        return False
    is_previous_whole = previous.count('"') % 2 == 1 or len(_split(previous, delimiter)) == width
    return is_previous_whole and len(_split(last, delimiter)) < width


def _split(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except (csv.Error, ValueError):
        return []


def _parse(body: str, delimiter: str, width: int, first_row: int) -> pl.DataFrame:
    """Parse a regular file with Polars, which is fast, and any other with `csv`.

    Only `csv` can name a broken row.
    """
    if '"' not in body and (cells := _unquoted(body, delimiter, width)) is not None:
        return cells
    try:
        return raw_table.frame_of(_rows(body, delimiter, first_row), width)
    except Invalid:
        # Tab-separated feeds often quote nothing, and then a title may well start with a quotation mark.
        is_regular = delimiter == "\t" and {line.count("\t") for line in body.split("\n") if line} == {
            width - 1
        }
        if is_regular and (cells := _unquoted(body, delimiter, width)) is not None:
            return cells
        raise


def _unquoted(body: str, delimiter: str, width: int) -> pl.DataFrame | None:
    with suppress(pl.exceptions.PolarsError, ValueError):
        columns = dict(islice(raw_table.schema_of(width).items(), width))
        # Polars unpacks whatever starts like a compressed file, as `x^` does. Our first line stops it.
        cells = pl.read_csv(
            b"_\n" + body.encode(),
            has_header=False,
            skip_lines=1,
            separator=delimiter,
            quote_char=None,
            schema=columns,
        )
        if len(cells) == body.count("\n") + (not body.endswith("\n")):  # no line was skipped
            return cells.with_columns(pl.lit("").alias(OVERFLOW))
    return None


def _rows(body: str, delimiter: str, first_row: int) -> Iterator[list[str]]:
    # Padding after a closing quote is harmless, and strict parsing would refuse it.
    body = re.sub(rf'" +(?={re.escape(delimiter)}|$)', '"', body, flags=re.MULTILINE)
    # StringIO would take 4 bytes for each character.
    lines = io.TextIOWrapper(io.BytesIO(body.encode()), "utf-8", newline="\n")
    row = first_row
    try:
        for cells in csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True):
            yield cells
            row += 1
    except csv.Error as error:
        raise Invalid(f"row {row}: a quoted cell is not closed properly ({error})") from None
