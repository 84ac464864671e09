"""The latest outcomes, kept whole, and the summaries of those before them."""

import math
from dataclasses import dataclass

import numpy as np

from shelfwise.choice.arrays import Flags, Indices
from shelfwise.choice.gaussian import Evidence
from shelfwise.choice.likelihood import Choices, Sample


@dataclass(frozen=True, eq=False)
class Summary:
    """Evidence from folded outcomes, weighted as it stood when the shelf had `as_of` observations."""

    evidence: Evidence
    as_of: int

    def at(self, now: int, half_life: float | None) -> Evidence:
        if half_life is None:
            return self.evidence
        return self.evidence * math.exp2((self.as_of - now) / half_life)


@dataclass(frozen=True, eq=False)
class Window:
    choices: Choices
    bins: Indices

    @staticmethod
    def empty() -> "Window":
        none = np.empty(0, np.int64)
        return Window(
            Choices(np.empty((0, 0)), np.empty((0, 0), np.uint16), np.zeros(1, np.int64), none), none
        )

    def __len__(self) -> int:
        return len(self.bins)

    def followed_by(self, later: "Window") -> "Window":
        old, new = self.choices, later.choices
        choices = Choices(
            np.concatenate([old.values, new.values]),
            np.concatenate([old.columns, new.columns]),
            np.concatenate([old.offsets, new.offsets[1:] + old.offsets[-1]]),
            np.concatenate([old.chosen, new.chosen]),
        )
        return Window(choices, np.concatenate([self.bins, later.bins]))

    def without_oldest(self, count: int) -> "Window":
        values, columns, offsets, chosen = self.choices
        row = offsets[count]
        choices = Choices(values[row:], columns[row:], offsets[count:] - row, chosen[count:])
        return Window(choices, self.bins[count:])

    def sample(self, wanted: Flags | None, half_life: float | None) -> Sample:
        selection = np.arange(len(self)) if wanted is None else np.flatnonzero(wanted)
        if half_life is None:
            return Sample(self.choices, selection, np.ones(len(selection)))
        return Sample(self.choices, selection, np.exp2((selection + 1 - len(self)) / half_life))
