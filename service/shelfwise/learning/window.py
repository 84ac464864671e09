"""The latest outcomes, kept whole."""

from dataclasses import dataclass

import numpy as np

from shelfwise.catalog import labels as label
from shelfwise.catalog.outcomes import Outcomes
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import Flags, Indices
from shelfwise.choice.likelihood import Sample
from shelfwise.learning.rows import Rows
from shelfwise.learning.trust import trusted
from shelfwise.policies.snapshot import Audience

_IS_OFFER, _IS_CHOICE, _IS_WHOLE = range(3)
_CONTEXTS, _RECENT = 32, 4_000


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
        return int(np.count_nonzero(~self.trust[_IS_WHOLE]))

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
        ages, is_trusted = (
            len(self) - 1 - selection,
            self.trust[_IS_OFFER if of_offers else _IS_CHOICE, selection],
        )
        return Sample(self.rows.choices, selection, np.exp2(-ages / (half_life or np.inf)) * is_trusted)

    def audience(self) -> Audience:
        """Contexts are taken at even steps through their sorted order, so that a few give the true mix."""
        labels, contexts = self.rows.labels, self.outcomes.context[:, self.trust[_IS_OFFER]][:, -_RECENT:]
        count = contexts.shape[1]
        if contexts.size:
            steps = (2 * np.arange(_CONTEXTS) + 1) * count // (2 * _CONTEXTS)
            coarsest_last = np.argsort([-len(np.unique(each)) for each in contexts])
            contexts = contexts[:, np.lexsort(contexts[coarsest_last])[steps]]
        shown = label.payloads_of(labels[label.kinds_of(labels) == label.ITEM_TASTE])
        return Audience(shown, contexts, self.outcomes.layout)
