"""The log entries that a learner has read and Redis still keeps."""

from collections import Counter, deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import islice

from shelfwise.store.entries import Entry, Served
from shelfwise.store.journal import NO_ENTRY, size_of

_DAY_MS = 86_400_000
Viewer = tuple[int, float]  # a customer's hash, and the day


@dataclass
class Trail:
    first: int = 0  # the position of the oldest
    skipped: bytearray = field(default_factory=bytearray)  # for each, whether it was not learned from
    position: int = 0  # of the next entry to join the window
    _sizes: deque[int] = field(default_factory=deque)  # the outcomes in each entry of the window
    _viewers: deque[Viewer | None] = field(default_factory=deque)
    _views: Counter[Viewer] = field(default_factory=Counter)

    @property
    def window_at(self) -> int:
        return self.position - len(self._sizes)

    def rewound(self, position: int) -> "Trail":
        """With an empty window that begins there."""
        return Trail(self.first, self.skipped, position)

    def without_skipped(self, entries: Sequence[bytes]) -> list[bytes]:
        """Of entries that have been read before, and come next."""
        flags = self.skipped[self.position - self.first :]
        return [NO_ENTRY if is_skipped else entry for entry, is_skipped in zip(entries, flags, strict=False)]

    def skip(self, start: int, end: int) -> None:
        self.skipped[start - self.first : end - self.first] = b"\1" * (end - start)

    def take(self, entry: Entry | None) -> None:
        """None for one that is skipped."""
        if self.position == self.first + len(self.skipped):
            self.skipped.append(entry is None)
        viewer = _viewer_of(entry)
        self._sizes.append(size_of(entry))
        self._viewers.append(viewer)
        self._count(viewer, 1)
        self.position += 1

    def take_back(self, outcomes: int) -> list[int]:
        """Skip the latest decisions after all, as far as the window reaches. Returns their positions."""
        positions = list[int]()
        for back in range(1, len(self._sizes) + 1):
            if len(positions) == outcomes:
                break
            if self._sizes[-back]:
                positions.append(self.position - back)
                self.skip(positions[-1], positions[-1] + 1)
                self._count(self._viewers[-back], -1)
                self._sizes[-back], self._viewers[-back] = 0, None
        return positions

    def views_by(self, entry: Served) -> int:
        """That the window holds of this customer's, on this day."""
        viewer = _viewer_of(entry)
        return self._views[viewer] if viewer else 0

    def outcomes_in_latest(self, entries: int) -> int:
        return sum(islice(reversed(self._sizes), entries))

    def shorten_window(self, retained: int) -> None:
        folded = sum(self._sizes) - retained
        while self._sizes and self._sizes[0] <= folded:
            folded -= self._sizes.popleft()
            self._count(self._viewers.popleft(), -1)

    def drop_before(self, position: int) -> int:
        count, self.first = position - self.first, position
        del self.skipped[:count]
        return count

    def _count(self, viewer: Viewer | None, views: int) -> None:
        if viewer:
            self._views[viewer] += views
            if not self._views[viewer]:
                del self._views[viewer]


def _viewer_of(entry: Entry | None) -> Viewer | None:
    if isinstance(entry, Served) and entry.record.envelope.customer and entry.record.ids:
        return entry.record.envelope.customer, entry.record.created_ms // _DAY_MS
    return None
