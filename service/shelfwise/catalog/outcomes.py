"""What customers were shown and what they chose, in the user's units."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from shelfwise.choice.arrays import Floats, Indices

# The first rows of a table of shown items. The raw features follow.
PRICE, COST, LIST_PRICE, FIRST_FEATURE = range(4)

UNKNOWN_SLOT = -1
# These are time tags. The learner cuts live traffic into time blocks itself, and a history without times is
# one block.
LIVE = -1
UNTIMED = 0

_BY_ROW = ("shown", "items", "slots")


@dataclass(frozen=True)
class Outcomes:
    """These are many outcomes as arrays. An outcome is one offer together with the customer's choice."""

    shown: Floats  # (FIRST_FEATURE + features, items shown)
    items: Indices  # the key of each item shown
    slots: Indices  # the slot of each item shown, from 0
    context: Floats  # (context attributes, outcomes)
    offsets: Indices  # outcome t showed the items offsets[t]:offsets[t + 1]
    chosen: Indices  # the position in the offer, or NO_PURCHASE
    bins: Indices
    times: Floats  # in seconds since 1970; NaN if unknown
    time_tags: Indices  # a new time block begins wherever this changes
    layout: int  # the encoder's layout, which says what the rows of `shown` and `context` are

    def __len__(self) -> int:
        return len(self.chosen)

    def __getitem__(self, span: slice) -> "Outcomes":
        first, last, _ = span.indices(len(self))
        offsets = self.offsets[first : last + 1]
        return self._taken(span, slice(offsets[0], offsets[-1]), offsets - offsets[0])

    def in_order(self, order: Indices) -> "Outcomes":
        """Return the outcomes at these indices."""
        sizes = np.diff(self.offsets)[order]
        offsets = offsets_of(sizes)
        rows = np.repeat(self.offsets[order] - offsets[:-1], sizes) + np.arange(offsets[-1])
        return self._taken(order, rows, offsets)

    @staticmethod
    def served(
        tables: Sequence[Floats],
        items: Indices,
        contexts: Sequence[Floats],
        chosen: Sequence[int],
        bins: Sequence[int],
        layout: int,
        times: Sequence[float] | None = None,
    ) -> "Outcomes":
        """Build the outcomes of Shelfwise's own decisions, whose items fill the slots in order."""
        sizes = np.array([table.shape[1] for table in tables])
        offsets = offsets_of(sizes)
        return Outcomes(
            np.concatenate(tables, axis=1),
            items,
            np.arange(offsets[-1]) - np.repeat(offsets[:-1], sizes),
            np.concatenate(contexts, axis=1),
            offsets,
            np.array(chosen, np.int64),
            np.array(bins, np.int64),
            np.full(len(sizes), np.nan) if times is None else np.array(times, np.float64),
            np.full(len(sizes), LIVE),
            layout,
        )

    @staticmethod
    def joined(parts: Sequence["Outcomes"]) -> "Outcomes":
        """Concatenate outcomes that share a layout."""
        arrays = {name: np.concatenate([getattr(part, name) for part in parts], axis=-1) for name in _ARRAYS}
        offsets = offsets_of(np.concatenate([np.diff(part.offsets) for part in parts]))
        return Outcomes(**arrays, offsets=offsets, layout=parts[0].layout)

    def _taken(self, outcomes: slice | Indices, rows: slice | Indices, offsets: Indices) -> "Outcomes":
        arrays = {name: getattr(self, name)[..., rows if name in _BY_ROW else outcomes] for name in _ARRAYS}
        return replace(self, **arrays, offsets=offsets)


_ARRAYS = [field.name for field in fields(Outcomes) if field.name not in ("offsets", "layout")]


def offsets_of(sizes: Indices) -> Indices:
    """Turn the sizes of consecutive runs into their start offsets, followed by the total."""
    return np.concatenate([[0], np.cumsum(sizes)]).astype(np.int64)
