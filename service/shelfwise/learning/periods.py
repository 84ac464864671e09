"""Where one period ends and the next begins. It depends on counts alone, never on what was bought."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from shelfwise.catalog.labels import PERIOD
from shelfwise.catalog.outcomes import LIVE
from shelfwise.choice.arrays import Indices

PERIOD_LENGTH = 500


@dataclass(frozen=True)
class Calendar:
    starts: tuple[int, ...] = ()  # counted in observations
    last_mark: int = LIVE

    def extended(self, marks: Indices, first: int) -> "Calendar":
        """To outcomes with these marks, of which the first is observation number `first`."""
        starts, last_mark = list(self.starts), self.last_mark
        edges = [0, *(np.flatnonzero(np.diff(marks)) + 1).tolist(), len(marks)]
        for begin, end in pairwise(edges):
            if marks[begin] != last_mark or not starts:
                starts.append(first + begin)
            last_mark = int(marks[begin])
            if last_mark == LIVE:
                starts += range(starts[-1] + PERIOD_LENGTH, first + end, PERIOD_LENGTH)
        return Calendar(tuple(starts), last_mark)

    def since(self, first: int) -> "Calendar":
        ended = max(int(np.searchsorted(self.starts, first, "right")) - 1, 0)
        return Calendar(self.starts[ended:], self.last_mark)

    def until(self, end: int) -> "Calendar":
        return Calendar(tuple(start for start in self.starts if start <= end), self.last_mark)

    def labels(self, first: int, count: int) -> Indices:
        starts = np.array(self.starts, np.int64)
        return PERIOD + starts[np.searchsorted(starts, first + np.arange(count), "right") - 1]
