"""When periods begin, and when the list for the next one is due. Times are Redis's, in milliseconds."""

from typing import NamedTuple

from shelfwise.catalog.settings import Settings

_LONGEST_LEAD_MS = 300_000
_LONGEST_NOTICE_MS = 2_000


class Schedule(NamedTuple):
    """Price periods have this length, and begin this long after each multiple of it."""

    period: int
    offset: int

    @staticmethod
    def of(settings: Settings) -> "Schedule":
        return Schedule(
            round(settings.price_period_seconds * 1000), round(settings.price_period_offset_seconds * 1000)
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
        return int((moment - self.offset) // self.period * self.period + self.offset)

    def next_start(self, now: float, last_start: int) -> int:
        """Return the earliest time at which a list that is posted now can start."""
        return self.start_of(max(now + self.notice, last_start)) + self.period

    def due(self, now: float, last_start: int) -> int:
        """Return when the next list should be generated, which is never before the last one has started."""
        return max(self.next_start(now, last_start) - self.lead, last_start)
