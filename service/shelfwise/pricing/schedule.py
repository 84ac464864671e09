"""When periods begin, and when the list for the next one is due. Times are Redis's, in milliseconds."""

from typing import NamedTuple

from shelfwise.catalog.local_time import moment_of, utc_offset
from shelfwise.catalog.settings import Settings

_HOUR_MS = 3_600_000
_REFERENCE_MS = 1_767_225_600_000  # short periods keep to the offset that a zone had at the start of 2026
_LONGEST_LEAD_MS = 300_000
_LONGEST_NOTICE_MS = 2_000


class Schedule(NamedTuple):
    """Price periods have this length, and begin this long after each multiple of it on the zone's clock."""

    period: int
    offset: int
    timezone: str = "UTC"

    @staticmethod
    def of(settings: Settings) -> "Schedule":
        return Schedule(
            round(settings.price_period_seconds * 1000),
            round(settings.price_period_offset_seconds * 1000),
            settings.timezone,
        )

    @property
    def lead(self) -> int:
        """Return how long before its start a list is generated."""
        return min(self.period // 2, _LONGEST_LEAD_MS)

    @property
    def notice(self) -> int:
        """Return the least time that workers get to load a list.

        A list that is later waits for the next period.
        """
        return min(self.period // 4, _LONGEST_NOTICE_MS)

    def start_of(self, moment: float) -> int:
        """Return the start of the period that contains this moment."""
        return self.span_of(moment)[0]

    def span_of(self, moment: float) -> tuple[int, int]:
        """Return the start and the end of the period that contains this moment.

        Long periods keep their time of day when the clocks change, so one of them is longer or shorter.
        Periods of up to an hour keep their length instead.
        """
        if self.timezone == "UTC" or self.period <= _HOUR_MS:
            offset = self.offset - utc_offset(self.timezone, _REFERENCE_MS)
            start = int((moment - offset) // self.period * self.period + offset)
            return start, start + self.period
        number = (moment + utc_offset(self.timezone, moment) - self.offset) // self.period
        readings = ((number + step) * self.period + self.offset for step in range(-2, 4))
        starts = [int(moment_of(self.timezone, reading)) for reading in readings]
        return max(each for each in starts if each <= moment), min(each for each in starts if each > moment)

    def index_of(self, moment: float) -> int:
        """Return the number of the period that contains this moment. Periods are counted from 1970."""
        start = self.start_of(moment)
        is_by_clock = self.period > _HOUR_MS
        reading = start + utc_offset(self.timezone, start if is_by_clock else _REFERENCE_MS)
        return round((reading - self.offset) / self.period)

    def next_start(self, now: float, last_start: int) -> int:
        """Return the earliest time at which a list that is posted now can start."""
        return self.span_of(max(now + self.notice, last_start))[1]

    def due(self, now: float, last_start: int) -> int:
        """Return when the next list should be generated, which is never before the last one has started."""
        return max(self.next_start(now, last_start) - self.lead, last_start)
