"""Time blocks: the runs of consecutive outcomes that share one time effect.

A time effect is added to all utilities in its block, so that a good or bad day is not blamed on that day's
prices. The blocks depend only on counts and times, never on what was bought.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from shelfwise.catalog.encoding.labels import TIME_EFFECT
from shelfwise.catalog.outcomes import LIVE
from shelfwise.choice.arrays import Indices

BLOCK_LENGTH = 500


@dataclass(frozen=True)
class TimeBlocks:
    """These are the starts of the blocks that the window touches."""

    starts: tuple[int, ...] = ()  # counted in observations
    last_tag: int = LIVE

    def extended(self, tags: Indices, first: int) -> "TimeBlocks":
        """Extend the blocks over outcomes with these tags.

        The first of them is observation number `first`.
        """
        starts = list(self.starts)
        last_tag = self.last_tag
        edges = [0, *(np.flatnonzero(np.diff(tags)) + 1).tolist(), len(tags)]
        for begin, end in pairwise(edges):
            if tags[begin] != last_tag or not starts:
                starts.append(first + begin)
            last_tag = int(tags[begin])
            if last_tag == LIVE:
                starts += range(starts[-1] + BLOCK_LENGTH, first + end, BLOCK_LENGTH)
        return TimeBlocks(tuple(starts), last_tag)

    def since(self, first: int) -> "TimeBlocks":
        """Drop the blocks that ended before observation number `first`."""
        ended = max(int(np.searchsorted(self.starts, first, "right")) - 1, 0)
        return TimeBlocks(self.starts[ended:], self.last_tag)

    def until(self, end: int) -> "TimeBlocks":
        """Drop the blocks that start after observation number `end`."""
        return TimeBlocks(tuple(start for start in self.starts if start <= end), self.last_tag)

    def labels(self, first: int, count: int) -> Indices:
        """Return the label of the time effect of each of `count` observations."""
        starts = np.array(self.starts, np.int64)
        return TIME_EFFECT + starts[np.searchsorted(starts, first + np.arange(count), "right") - 1]
