"""A history's `position` and `time` columns."""

import numpy as np
import polars as pl

from shelfwise.catalog.fields import MAX_OFFER
from shelfwise.catalog.local_time import moment_of
from shelfwise.catalog.outcomes import UNKNOWN_SLOT
from shelfwise.choice.arrays import Floats, Indices
from shelfwise.errors import quoted
from shelfwise.files.tables.table import Table

POSITION = "position"
TIME = "time"

_DAY = 86_400
_YEAR_1973 = 1e8  # in seconds. A smaller number counts days or weeks, and not seconds
_YEAR_8000 = 1.9e11
_MAX_TIME_BLOCKS = 200
_SHORTEST_PART = 500
_ISO_FORMS = (
    "%Y-%m-%d %H:%M:%S%.f%#z",
    "%Y-%m-%d %H:%M%#z",
    "%Y-%m-%d %H:%M:%S%.f",
    "%Y-%m-%d %H:%M",
    "%Y-%m-%d",
)


def read_slots(table: Table) -> Indices | None:
    """Return each row's slot, or None if the column holds something else.

    Positions count from 1, or from 0 if any is 0.
    """
    cells = table.cells[POSITION]
    numbers = _numbers(cells)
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


def seconds_of(cells: pl.Series) -> pl.Series:
    """Parse times as seconds since 1970, with null where a cell is not a time."""
    distinct = cells.unique().drop_nulls()
    numbers = _numbers(distinct)
    if numbers.is_finite().fill_null(False).all():
        largest = float(np.abs(numbers.to_numpy()).max(initial=1.0))
        # Seconds, milliseconds and microseconds differ too much to be mistaken for each other.
        unit = _DAY if largest < _YEAR_1973 else 1000.0 ** -(np.log10(largest / _YEAR_1973) // 3)
        seconds = numbers * float(unit)
    else:
        text = pl.lit(_towards_iso(distinct))
        forms = (
            text.str.to_datetime(form, time_unit="us", strict=False).dt.epoch("ms") for form in _ISO_FORMS
        )
        seconds = pl.select(pl.coalesce(forms) / 1000).to_series()
    return cells.replace_strict(distinct, seconds, default=None, return_dtype=pl.Float64)


def local_seconds(cells: pl.Series, timezone: str, is_end: bool = False) -> pl.Series:
    """Do what `seconds_of` does, but take a time that names no zone to be in this one.

    With `is_end`, a date without a time stands for the end of that day.
    """
    is_date = ~cells.str.contains(":") & _numbers(cells).is_null()
    seconds = seconds_of(cells) + (is_date & is_end).cast(pl.Int64) * _DAY
    if timezone == "UTC":
        return seconds
    has_zone = (
        cells.str.contains(r"(?i)(z|utc|:\d\d(\.\d+)?\s*[+-]\d\d(:?\d\d)?)$") | _numbers(cells).is_not_null()
    )
    readings = seconds.set(has_zone.fill_null(True), None).clip(0, _YEAR_8000)
    moments = {each: moment_of(timezone, each * 1000) / 1000 for each in readings.drop_nulls().unique()}
    return (
        readings.replace_strict(moments, default=None, return_dtype=pl.Float64).fill_null(seconds)
        if moments
        else seconds
    )


def as_datetimes(seconds: pl.Series) -> pl.Series:
    """Convert seconds since 1970 to times in UTC. A shop may write the year 9999 to mean never."""
    return (seconds.clip(_YEAR_1973, _YEAR_8000) * 1000).cast(pl.Int64).cast(pl.Datetime("ms", "UTC"))


def time_tags_of(times: Floats) -> Indices:
    """Tag sorted times with their time block.

    There is one block a day. A busy day is split, and the days of a long history are joined.
    """
    days = np.nan_to_num(times // _DAY, nan=-np.inf)
    _, firsts, day = np.unique(days, return_index=True, return_inverse=True)
    part = (np.arange(len(days)) - firsts[day]) // max(_SHORTEST_PART, len(days) // _MAX_TIME_BLOCKS)
    changes = np.cumsum((np.diff(day, prepend=0) != 0) | (np.diff(part, prepend=0) != 0))
    tags: Indices = 1 + changes // (1 + changes[-1] // _MAX_TIME_BLOCKS)
    return tags


def _towards_iso(times: pl.Series) -> pl.Series:
    """Rewrite 31.03.2026 and 2026/03/31, which are unambiguous. 03/04/2026 is not, and is left as it is."""
    times = times.str.replace(r"^(\d\d?)\.(\d\d?)\.(\d{4})", "${3}-${2}-${1}")
    times = times.str.replace(r"^(\d{4})/(\d\d?)/", "${1}-${2}-")
    return times.str.replace(r"(?i)\s*(Z|UTC)$", "").str.replace(r"(\d)[Tt]", "${1} ")


def _numbers(cells: pl.Series) -> pl.Series:
    """Parse numbers, allowing that a spreadsheet may write a whole number as 2.0 or 2,00."""
    return cells.str.replace(r",0{1,2}$", "").cast(pl.Float64, strict=False)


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
