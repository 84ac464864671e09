"""The window: the latest outcomes, which are kept in full."""

from dataclasses import dataclass, replace

import numpy as np

from shelfwise.catalog.encoding import labels as label
from shelfwise.catalog.outcomes import Outcomes
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import Flags, Indices
from shelfwise.choice.likelihood import Sample
from shelfwise.learning.design_rows import DesignRows
from shelfwise.learning.outliers import without_outliers
from shelfwise.policies.snapshot import RecentVisits

_IS_OFFER, _IS_CHOICE, _IS_WHOLE = range(3)
_CONTEXTS = 32
_RECENT = 4_000


@dataclass(frozen=True, eq=False)
class Window:
    """A window holds outcomes both as they came and as design rows."""

    outcomes: Outcomes  # as they came, to be encoded again when the features change
    rows: DesignRows
    flags: Flags  # (3, outcomes): the flags of `Filtered`

    @staticmethod
    def of(outcomes: Outcomes, time_labels: Indices, shelf: Shelf) -> "Window":
        """Encode outcomes, leaving out their outliers. The variants of a product share its effects."""
        filtered, *flags = without_outliers(outcomes, shelf)
        by_product = replace(filtered, items=shelf.products.of(filtered.items))
        return Window(outcomes, DesignRows.of(by_product, time_labels, shelf.encoder), np.array(flags))

    def __len__(self) -> int:
        return len(self.outcomes)

    @property
    def outliers(self) -> int:
        """Count the outcomes that lost some or all of their items."""
        return int(np.count_nonzero(~self.flags[_IS_WHOLE]))

    def followed_by(self, later: "Window") -> "Window":
        outcomes = Outcomes.joined([self.outcomes, later.outcomes])
        flags = np.hstack([self.flags, later.flags])
        return Window(outcomes, self.rows.followed_by(later.rows), flags)

    def without_oldest(self, count: int) -> "Window":
        return Window(self.outcomes[count:], self.rows.without_oldest(count), self.flags[:, count:])

    def sample(self, wanted: Flags, half_life: float | None, of_offers: bool = False) -> Sample:
        """Select outcomes, weighted by 2^(−age / half_life).

        With `of_offers`, no weight depends on what was chosen.
        """
        selection = np.flatnonzero(wanted)
        ages = len(self) - 1 - selection
        is_usable = self.flags[_IS_OFFER if of_offers else _IS_CHOICE, selection]
        return Sample(self.rows.choices, selection, np.exp2(-ages / (half_life or np.inf)) * is_usable)

    def recent_visits(self) -> RecentVisits:
        """Describe the latest visits.

        Contexts are taken at even steps through their sorted order, so a few give the true mix.
        """
        labels = self.rows.labels
        contexts = self.outcomes.context[:, self.flags[_IS_OFFER]][:, -_RECENT:]
        count = contexts.shape[1]
        if contexts.size:
            steps = (2 * np.arange(_CONTEXTS) + 1) * count // (2 * _CONTEXTS)
            coarsest_last = np.argsort([-len(np.unique(each)) for each in contexts])
            contexts = contexts[:, np.lexsort(contexts[coarsest_last])[steps]]
        shown = label.payloads_of(labels[label.kinds_of(labels) == label.ITEM_TASTE])
        return RecentVisits(shown, contexts, self.outcomes.layout)
