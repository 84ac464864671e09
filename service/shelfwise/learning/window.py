"""The latest outcomes, kept whole."""

from dataclasses import dataclass

import numpy as np

from shelfwise.catalog.outcomes import Outcomes
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import Flags, Indices
from shelfwise.choice.likelihood import Sample
from shelfwise.learning.rows import Rows
from shelfwise.learning.trust import trusted


@dataclass(frozen=True, eq=False)
class Window:
    outcomes: Outcomes  # as they came, to be encoded again when the features change
    rows: Rows
    trust: Flags  # (3, outcomes): the flags of `Trusted`

    @staticmethod
    def of(outcomes: Outcomes, periods: Indices, shelf: Shelf) -> "Window":
        believed, *trust = trusted(outcomes, shelf)
        return Window(outcomes, Rows.of(believed, periods, shelf.encoder), np.array(trust))

    def __len__(self) -> int:
        return len(self.outcomes)

    @property
    def doubted(self) -> int:
        """The outcomes that are not learned from whole."""
        return int(np.count_nonzero(~self.trust[2]))

    def followed_by(self, later: "Window") -> "Window":
        outcomes, trust = (
            Outcomes.joined([self.outcomes, later.outcomes]),
            np.hstack([self.trust, later.trust]),
        )
        return Window(outcomes, self.rows.followed_by(later.rows), trust)

    def without_oldest(self, count: int) -> "Window":
        return Window(self.outcomes[count:], self.rows.without_oldest(count), self.trust[:, count:])

    def sample(self, wanted: Flags, half_life: float | None, of_offers: bool = False) -> Sample:
        """A sample of offers is weighed without a look at what was chosen."""
        selection = np.flatnonzero(wanted)
        ages, is_trusted = len(self) - 1 - selection, self.trust[0 if of_offers else 1, selection]
        return Sample(self.rows.choices, selection, np.exp2(-ages / (half_life or np.inf)) * is_trusted)
