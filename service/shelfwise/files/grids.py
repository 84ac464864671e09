"""What every kind of file comes to first: a header over rows of text."""

from collections.abc import Callable, Collection, Iterable, Sequence
from datetime import datetime
from decimal import Decimal
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from shelfwise.choice.arrays import Indices
from shelfwise.errors import Invalid
from shelfwise.files.table import key_of

HEADER_SEARCH_ROWS = 50
MAX_COLUMNS = 1_024
CHUNK_ROWS = 10_000
OVERFLOW = "#overflow"
NUMBER_MARK = "\ue000"  # starts the text of a fraction that the file held as a number

IsHeader = Callable[[Collection[str]], bool]  # given a row's keys


class Grid(NamedTuple):
    header: Sequence[str]
    cells: pl.DataFrame  # under "0", "1", …, and what lies beyond the header under OVERFLOW
    rows: Indices
    point_is_usual: bool = True
    is_typed: bool = True

    @staticmethod
    def under(header: Sequence[str], position: int, cells: pl.DataFrame) -> "Grid":
        return Grid(header, cells, np.arange(len(cells)) + position + 2)


class NoHeader(Invalid):
    def __init__(self, likeliest: Sequence[str]) -> None:
        super().__init__(f"no header in the first {HEADER_SEARCH_ROWS} rows")
        self.likeliest = [name.strip() for name in likeliest[:MAX_COLUMNS] if key_of(name)]


def header_position(rows: Sequence[Sequence[str]], is_header: IsHeader) -> int | None:
    for position, row in enumerate(rows[:HEADER_SEARCH_ROWS]):
        if is_header(set(map(key_of, row[:MAX_COLUMNS]))):
            check_width(len(row))
            return position
    return None


def check_width(columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise Invalid(f"the header row has more than {MAX_COLUMNS:,} columns")


def schema_of(width: int) -> dict[str, type[pl.String]]:
    return dict.fromkeys([*map(str, range(width)), OVERFLOW], pl.String)


def frame_of(rows: Iterable[list[str]], width: int) -> pl.DataFrame:
    padded = ([*row[:width], *[""] * (width - len(row)), "".join(row[width:])] for row in rows)
    chunks = [pl.DataFrame(schema=schema_of(width))]
    while chunk := list(islice(padded, CHUNK_ROWS)):
        chunks.append(pl.DataFrame(chunk, schema=schema_of(width), orient="row"))
    return pl.concat(chunks)


def as_text(cell: Any) -> str:
    if isinstance(cell, float | Decimal):
        number = float(cell)
        return "" if number != number else str(int(cell)) if number.is_integer() else f"{NUMBER_MARK}{cell}"
    return "" if cell is None else cell.isoformat(" ") if isinstance(cell, datetime) else str(cell)
