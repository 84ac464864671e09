"""What customers were shown and what they chose, in the user's units."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from shelfwise.catalog.encoding import Encoder
from shelfwise.choice.arrays import Floats, Indices
from shelfwise.choice.likelihood import Choices

# The first rows of a table of shown items. The raw features follow.
PRICE, COST, LIST_PRICE, FIRST_FEATURE = range(4)

_ENCODING_BATCH = 16_384


@dataclass(frozen=True)
class Outcomes:
    shown: Floats  # (FIRST_FEATURE + features, items shown)
    context: Floats  # (context attributes, outcomes)
    offsets: Indices  # outcome t showed the items offsets[t]:offsets[t + 1]
    chosen: Indices  # the position in the offer, or NO_PURCHASE
    bins: Indices

    def __len__(self) -> int:
        return len(self.chosen)

    def __getitem__(self, span: slice) -> "Outcomes":
        first, last, _ = span.indices(len(self))
        offsets = self.offsets[first : last + 1]
        shown = self.shown[:, offsets[0] : offsets[-1]]
        return Outcomes(
            shown, self.context[:, span], offsets - offsets[0], self.chosen[span], self.bins[span]
        )

    @staticmethod
    def of(
        tables: Sequence[Floats], contexts: Sequence[Floats], chosen: Sequence[int], bins: Sequence[int]
    ) -> "Outcomes":
        return Outcomes(
            np.concatenate(tables, axis=1),
            np.concatenate(contexts, axis=1),
            offsets_of(np.array([table.shape[1] for table in tables])),
            np.array(chosen, np.int64),
            np.array(bins, np.int64),
        )

    @staticmethod
    def joined(parts: Sequence["Outcomes"]) -> "Outcomes":
        return Outcomes(
            np.concatenate([part.shown for part in parts], axis=1),
            np.concatenate([part.context for part in parts], axis=1),
            offsets_of(np.concatenate([np.diff(part.offsets) for part in parts])),
            np.concatenate([part.chosen for part in parts]),
            np.concatenate([part.bins for part in parts]),
        )

    def encoded(self, encoder: Encoder) -> Choices:
        count = self.shown.shape[1]
        context = np.repeat(self.context, np.diff(self.offsets), axis=1)
        for first in range(0, max(count, 1), _ENCODING_BATCH):
            batch = slice(first, first + _ENCODING_BATCH)
            shown = self.shown[:, batch]
            design = encoder.design(shown[FIRST_FEATURE:].copy(), context[:, batch].copy())
            design.values[design.taste_terms :] *= -shown[PRICE] / encoder.scales(shown[LIST_PRICE])
            if first == 0:
                values = np.empty((count, len(design.values)))
                columns = np.empty(values.shape, np.uint16)
            values[batch], columns[batch] = design.values.T, design.columns.T
        return Choices(values, columns, self.offsets.copy(), self.chosen.copy())


def offsets_of(sizes: Indices) -> Indices:
    return np.concatenate([[0], np.cumsum(sizes)]).astype(np.int64)
