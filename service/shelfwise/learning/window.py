"""The latest outcomes, kept whole."""

from dataclasses import dataclass

import numpy as np

from shelfwise.catalog.encoding import Encoder
from shelfwise.catalog.outcomes import Outcomes
from shelfwise.choice.arrays import Flags, Indices
from shelfwise.choice.likelihood import Sample
from shelfwise.learning.rows import Rows


@dataclass(frozen=True, eq=False)
class Window:
    outcomes: Outcomes  # as they came, to be encoded again when the features change
    rows: Rows

    @staticmethod
    def of(outcomes: Outcomes, periods: Indices, encoder: Encoder) -> "Window":
        return Window(outcomes, Rows.of(outcomes, periods, encoder))

    def __len__(self) -> int:
        return len(self.outcomes)

    def followed_by(self, later: "Window") -> "Window":
        return Window(Outcomes.joined([self.outcomes, later.outcomes]), self.rows.followed_by(later.rows))

    def without_oldest(self, count: int) -> "Window":
        return Window(self.outcomes[count:], self.rows.without_oldest(count))

    def sample(self, wanted: Flags, half_life: float | None) -> Sample:
        selection = np.flatnonzero(wanted)
        ages = len(self) - 1 - selection
        return Sample(self.rows.choices, selection, np.exp2(-ages / (half_life or np.inf)))
