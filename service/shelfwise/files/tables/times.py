"""Reading dates and times as shops and spreadsheets write them."""

import numpy as np
import polars as pl

from shelfwise.catalog.local_time import moment_of

DAY = 86_400
_YEAR_1973 = 1e8  # in seconds. A smaller number counts days or weeks, and not seconds
_YEAR_8000 = 1.9e11
_SERIAL_1970 = 25_569  # a spreadsheet stores a date as a serial number, which counts days
_SERIAL_2200 = 109_575
_DATES = ("%Y-%m-%d", "%d %B %Y", "%B %d %Y")
_CLOCKS = (" %H:%M:%S%.f%#z", " %H:%M%#z", " %H:%M:%S%.f", " %H:%M", "", " %I:%M:%S %p", " %I:%M %p")
_SLASHED = r"^(\d\d?)/(\d\d?)/(\d{4})"


def numbers_of(cells: pl.Series) -> pl.Series:
    """Parse numbers, allowing that a spreadsheet may write a whole number as 2.0 or 2,00."""
    return cells.str.replace(r",0{1,2}$", "").cast(pl.Float64, strict=False)


def seconds_of(cells: pl.Series) -> pl.Series:
    """Parse times as seconds since 1970, with null where a cell is not a time."""
    distinct = cells.unique().drop_nulls()
    numbers = numbers_of(distinct)
    if numbers.is_finite().fill_null(False).all():
        largest = float(np.abs(numbers.to_numpy()).max(initial=1.0))
        # Seconds, milliseconds and microseconds differ too much to be mistaken for each other.
        unit = DAY if largest < _YEAR_1973 else 1000.0 ** -(np.log10(largest / _YEAR_1973) // 3)
        seconds = numbers * float(unit)
    else:
        seconds = _parsed(_normalised(distinct))
    return cells.replace_strict(distinct, seconds, default=None, return_dtype=pl.Float64)


def local_seconds(cells: pl.Series, timezone: str, is_end: bool = False) -> pl.Series:
    """Do what `seconds_of` does for calendar dates, and take a time that names no zone to be in this one.

    With `is_end`, a date without a time stands for the end of that day.
    """
    cells = _spelled_out(cells)
    is_number = numbers_of(cells).is_not_null()
    is_date = ~cells.str.contains(":") & ~is_number
    seconds = seconds_of(cells) + (is_date & is_end).cast(pl.Int64) * DAY
    if timezone == "UTC":
        return seconds
    has_zone = cells.str.contains(r"(?i)(z|utc|:\d\d(\.\d+)?\s*[+-]\d\d(:?\d\d)?)$") | is_number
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


def _spelled_out(cells: pl.Series) -> pl.Series:
    """Rewrite the numbers that stand for a local date: 20260331, and a spreadsheet's serial number."""
    serials = numbers_of(cells.str.replace(",", ".", literal=True))
    serials = serials.set(~serials.is_between(_SERIAL_1970, _SERIAL_2200).fill_null(False), None)
    moments = pl.from_epoch(((serials - _SERIAL_1970) * DAY).round().cast(pl.Int64))
    written = moments.dt.strftime("%F %T").str.strip_suffix(" 00:00:00")
    return written.fill_null(cells.str.replace(r"^(\d{4})(\d\d)(\d\d)$", "${1}-${2}-${3}"))


def _normalised(times: pl.Series) -> pl.Series:
    """Rewrite dates in numbers as ISO 8601 does, and remove the punctuation that varies.

    03/04/2026 is left unread, unless other dates of the column show whether the day or the month is first.
    """
    parts = times.str.extract_groups(_SLASHED).struct.unnest().cast(pl.Int64)
    is_day_first, is_month_first = ((parts.to_series(index) > 12).any() for index in (0, 1))
    if is_day_first != is_month_first:
        times = times.str.replace(_SLASHED, "${3}-${2}-${1}" if is_day_first else "${3}-${1}-${2}")
    times = times.str.replace(r"^(\d\d?)\.(\d\d?)\.(\d{4})", "${3}-${2}-${1}")
    times = times.str.replace(r"^(\d{4})/(\d\d?)/", "${1}-${2}-")
    times = times.str.replace(r"^(\d\d?)-([A-Za-z]+)-", "${1} ${2} ").str.replace_all(", ", " ", literal=True)
    return times.str.replace(r"(?i)\s*(Z|UTC)$", "").str.replace(r"(\d)[Tt]", "${1} ")


def _parsed(times: pl.Series) -> pl.Series:
    """Try each form in turn on the cells that are still unread."""
    seconds = pl.repeat(None, len(times), dtype=pl.Float64, eager=True)
    # With a short year, 23 Nov 26 would be read as a day of the year 26.
    times = times.set(~times.str.contains(r"^\d{4}-|^\S+ \S+ \d{4}"), None)
    for form in (date + clock for date in _DATES for clock in _CLOCKS):
        if (unread := times.set(seconds.is_not_null(), None)).is_null().all():
            break
        found = unread.str.to_datetime(form, time_unit="us", strict=False)
        seconds = seconds.fill_null(found.dt.epoch("ms") / 1000)
    return seconds
