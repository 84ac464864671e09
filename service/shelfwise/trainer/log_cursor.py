"""A trainer's position in the log."""

from collections import Counter, deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import islice

from shelfwise.catalog.local_time import DAY_MS
from shelfwise.store.codecs.log_entries import LogEntry, Served
from shelfwise.store.repositories.log import NO_ENTRY, outcome_count

Viewer = tuple[int, float]  # a customer's hash, and the day


@dataclass
class LogCursor:
    """The cursor tracks the entries that have been read and that Redis still keeps.

    It also knows which of them are in the window.
    """

    first: int = 0  # the position of the oldest
    skipped: bytearray = field(default_factory=bytearray)  # for each, whether it was not learned from
    position: int = 0  # of the next entry to join the window
    _sizes: deque[int] = field(default_factory=deque)  # the outcomes in each entry of the window
    _viewers: deque[Viewer | None] = field(default_factory=deque)
    _views: Counter[Viewer] = field(default_factory=Counter)

    @property
    def window_at(self) -> int:
        """Return the log position at which the window starts."""
        return self.position - len(self._sizes)

    def rewound(self, position: int) -> "LogCursor":
        """Return a cursor whose window is empty and starts at this position."""
        return LogCursor(self.first, self.skipped, position)

    def without_skipped(self, entries: Sequence[bytes]) -> list[bytes]:
        """Blank out the skipped ones among entries that are being read again from the present position."""
        flags = self.skipped[self.position - self.first :]
        return [NO_ENTRY if is_skipped else entry for entry, is_skipped in zip(entries, flags, strict=False)]

    def skip(self, start: int, end: int) -> None:
        """Mark the entries between two positions as not learned from."""
        self.skipped[start - self.first : end - self.first] = b"\1" * (end - start)

    def advance(self, entry: LogEntry | None) -> None:
        """Move past one entry. None stands for an entry that is skipped."""
        if self.position == self.first + len(self.skipped):
            self.skipped.append(entry is None)
        viewer = _viewer_of(entry)
        self._sizes.append(outcome_count(entry))
        self._viewers.append(viewer)
        self._count(viewer, 1)
        self.position += 1

    def skip_latest(self, outcomes: int) -> list[int]:
        """Skip the latest outcomes after all, as far back as the window reaches. Return their positions."""
        positions = list[int]()
        for back in range(1, len(self._sizes) + 1):
            if len(positions) == outcomes:
                break
            if self._sizes[-back]:
                positions.append(self.position - back)
                self.skip(positions[-1], positions[-1] + 1)
                self._count(self._viewers[-back], -1)
                self._sizes[-back] = 0
                self._viewers[-back] = None
        return positions

    def views_by(self, entry: Served) -> int:
        """Count the window's views by this entry's customer on this entry's day."""
        viewer = _viewer_of(entry)
        return self._views[viewer] if viewer else 0

    def outcomes_in_latest(self, entries: int) -> int:
        """Count the outcomes in the latest `entries` entries."""
        return sum(islice(reversed(self._sizes), entries))

    def shorten_window(self, retained: int) -> None:
        """Move the window's start up to the latest `retained` outcomes."""
        summarised = sum(self._sizes) - retained
        while self._sizes and self._sizes[0] <= summarised:
            summarised -= self._sizes.popleft()
            self._count(self._viewers.popleft(), -1)

    def drop_before(self, position: int) -> int:
        """Forget the entries before this position, and return how many there were."""
        count = position - self.first
        self.first = position
        del self.skipped[:count]
        return count

    def _count(self, viewer: Viewer | None, views: int) -> None:
        if viewer:
            self._views[viewer] += views
            if not self._views[viewer]:
                del self._views[viewer]


def _viewer_of(entry: LogEntry | None) -> Viewer | None:
    if isinstance(entry, Served) and entry.record.envelope.customer and entry.record.ids:
        return entry.record.envelope.customer, entry.record.created_ms // DAY_MS
    return None
