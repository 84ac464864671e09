"""A history's `position` and `time` columns."""

import numpy as np
import polars as pl

from shelfwise.catalog.fields import MAX_OFFER
from shelfwise.catalog.outcomes import UNKNOWN_SLOT
from shelfwise.choice.arrays import Floats, Indices
from shelfwise.errors import quoted
from shelfwise.files.tables.table import Table
from shelfwise.files.tables.times import DAY, numbers_of, seconds_of

POSITION = "position"
TIME = "time"

_MAX_TIME_BLOCKS = 200
_SHORTEST_PART = 500


def read_slots(table: Table) -> Indices | None:
    """Return each row's slot, or None if the column holds something else.

    Positions count from 1, or from 0 if any is 0.
    """
    cells = table.cells[POSITION]
    numbers = numbers_of(cells)
    if _is_unusable(
        table, POSITION, ((numbers >= 0) & (numbers % 1 == 0)).fill_null(False), "a whole number"
    ):
        return None
    slots = (numbers - int((numbers != 0).all())).clip(upper_bound=MAX_OFFER - 1)
    return slots.fill_null(UNKNOWN_SLOT).cast(pl.Int64).to_numpy()


def read_times(table: Table) -> Floats | None:
    """Return each row's seconds since 1970 or NaN, or None if the column holds something else."""
    times = seconds_of(table.cells[TIME])
    if _is_unusable(table, TIME, times.is_not_null(), "a time such as 2026-03-31 14:05, or a number"):
        return None
    return times.to_numpy()


def time_tags_of(times: Floats) -> Indices:
    """Tag sorted times with their time block.

    There is one block a day. A busy day is split, and the days of a long history are joined.
    """
    days = np.nan_to_num(times // DAY, nan=-np.inf)
    _, firsts, day = np.unique(days, return_index=True, return_inverse=True)
    part = (np.arange(len(days)) - firsts[day]) // max(_SHORTEST_PART, len(days) // _MAX_TIME_BLOCKS)
    changes = np.cumsum((np.diff(day, prepend=0) != 0) | (np.diff(part, prepend=0) != 0))
    tags: Indices = 1 + changes // (1 + changes[-1] // _MAX_TIME_BLOCKS)
    return tags


def _is_unusable(table: Table, key: str, is_read: pl.Series, wanted: str) -> bool:
    """Tell whether the column cannot be used.

    That earns a note rather than an error, since it may mean something else.
    """
    cells = table.cells[key]
    for index in (cells.is_not_null() & ~is_read).arg_true()[:1]:
        cause = table.error(index, key, f"{quoted(cells[index])} is not {wanted}")
        table.notes.append(f"The column was not read as the {key}: {cause}.")
        return True
    return bool(cells.is_null().all())
