"""A shop's own clock. Times are in milliseconds since 1970, and days are counted from then."""

import time
from datetime import datetime, timedelta
from functools import cache, lru_cache
from zoneinfo import ZoneInfo, available_timezones

from shelfwise.errors import Invalid

DAY_MS = 86_400_000
_EPOCH = datetime(1970, 1, 1)
_MS = timedelta(milliseconds=1)
_WEEK_MS = 7 * DAY_MS
_KNOWN_UNTIL_MS = 110 * 365 * DAY_MS


def is_timezone(name: str) -> bool:
    """Tell whether this is an IANA name that means the same on every machine."""
    return name == "UTC" or name in _timezones()


@cache
def _timezones() -> set[str]:
    return available_timezones() - {"localtime", "Factory"}


def milliseconds(field: str, moment: datetime) -> int:
    """Return the time of an event. One far in the future is refused, since nothing later could replace it."""
    found = round(moment.timestamp() * 1000)
    if found > time.time() * 1000 + 366 * DAY_MS:
        raise Invalid(f"{field}: {moment:%Y-%m-%d} is more than a year from now")
    return found


def utc_offset(timezone: str, moment: float) -> int:
    """Return how far the zone's clock is ahead of UTC at this moment."""
    if timezone == "UTC":
        return 0
    return (datetime.fromtimestamp(moment // 1000, ZoneInfo(timezone)).utcoffset() or timedelta()) // _MS


def moment_of(timezone: str, reading: float) -> float:
    """Return the first moment at which the zone's clock shows this reading. A skipped reading comes later."""
    return reading - (ZoneInfo(timezone).utcoffset(_EPOCH + reading * _MS) or timedelta()) // _MS


def day_of(timezone: str, moment: float) -> int:
    """Return the zone's day at this moment."""
    return int((moment + utc_offset(timezone, moment)) // DAY_MS)


@lru_cache(maxsize=64)
def offset_changes(timezone: str) -> list[tuple[int, int]]:
    """List each offset from UTC that the zone has until about 2080, after the moment at which it begins."""
    changes = [(0, utc_offset(timezone, 0))]
    for end in range(_WEEK_MS, _KNOWN_UNTIL_MS, _WEEK_MS):
        if utc_offset(timezone, end) != changes[-1][1]:
            before, after = end - _WEEK_MS, end
            while after - before > 1:
                middle = (before + after) // 2
                before, after = (
                    (middle, after) if utc_offset(timezone, middle) == changes[-1][1] else (before, middle)
                )
            changes.append((after, utc_offset(timezone, after)))
    return changes
