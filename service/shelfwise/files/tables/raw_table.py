"""The form that every kind of file is read into first: a header over rows of text."""

from collections.abc import Callable, Collection, Iterable, Sequence
from datetime import datetime
from decimal import Decimal
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from shelfwise.choice.arrays import Indices
from shelfwise.errors import Invalid
from shelfwise.files.tables.table import column_key

HEADER_SEARCH_ROWS = 50
MAX_COLUMNS = 1_024
CHUNK_ROWS = 10_000
OVERFLOW = "#overflow"
NUMBER_MARK = "\ue000"  # starts the text of a fraction that the file held as a number

IsHeader = Callable[[Collection[str]], bool]  # given a row's keys


class RawTable(NamedTuple):
    """This is a file's cells, before they are trimmed or their columns are named."""

    header: Sequence[str]
    cells: pl.DataFrame  # under "0", "1", …, and what lies beyond the header under OVERFLOW
    rows: Indices
    point_is_usual: bool = True
    is_typed: bool = True
    ends_mid_row: bool = False

    @staticmethod
    def under(header: Sequence[str], position: int, cells: pl.DataFrame) -> "RawTable":
        """Build the table below the header that is at this position."""
        return RawTable(header, cells, np.arange(len(cells)) + position + 2)


class NoHeader(Invalid):
    """No row has the needed columns. `likeliest` is the row that looks most like a header."""

    def __init__(self, likeliest: Sequence[str]) -> None:
        super().__init__(f"no header in the first {HEADER_SEARCH_ROWS} rows")
        self.likeliest = [name.strip() for name in likeliest[:MAX_COLUMNS] if column_key(name)]


def header_position(rows: Sequence[Sequence[str]], is_header: IsHeader) -> int | None:
    """Return the index of the first row that is a header, if there is one."""
    for position, row in enumerate(rows[:HEADER_SEARCH_ROWS]):
        if is_header(set(map(column_key, row[:MAX_COLUMNS]))):
            check_width(len(row))
            return position
    return None


def check_width(columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise Invalid(f"the header row has more than {MAX_COLUMNS:,} columns")


def schema_of(width: int) -> dict[str, type[pl.String]]:
    return dict.fromkeys([*map(str, range(width)), OVERFLOW], pl.String)


def frame_of(rows: Iterable[list[str]], width: int) -> pl.DataFrame:
    """Build a frame of this width. Longer rows put the rest in OVERFLOW."""
    padded = ([*row[:width], *[""] * (width - len(row)), "".join(row[width:])] for row in rows)
    chunks = [pl.DataFrame(schema=schema_of(width))]
    while chunk := list(islice(padded, CHUNK_ROWS)):
        chunks.append(pl.DataFrame(chunk, schema=schema_of(width), orient="row"))
    return pl.concat(chunks)


def as_text(cell: Any) -> str:
    """Write a typed cell as text, marking a fraction so that it is never parsed by a regional convention."""
    if isinstance(cell, float | Decimal):
        number = float(cell)
        return "" if number != number else str(int(cell)) if number.is_integer() else f"{NUMBER_MARK}{cell}"
    return "" if cell is None else cell.isoformat(" ") if isinstance(cell, datetime) else str(cell)
