"""Outcomes as the sparse design matrix that a fit reads.

With markup = price / scale − 1, the utility of a shown item is

    Σ terms · (taste − markup · slope) · θ  +  item taste − markup · item sensitivity
    +  slot effect  +  time effect
"""

from dataclasses import dataclass

import numpy as np

from shelfwise.catalog.encoding import labels as label
from shelfwise.catalog.encoding.encoder import Encoder
from shelfwise.catalog.outcomes import FIRST_FEATURE, LIST_PRICE, PRICE, Outcomes
from shelfwise.choice.arrays import Columns, Flags, Indices, sorted_union
from shelfwise.choice.compilation import kernel
from shelfwise.choice.design import CONSTANT
from shelfwise.choice.likelihood import Choices

_ENCODING_BATCH = 16_384
# The last terms of every row. The encoder's come before them.
ITEM_TASTE_TERM, _ITEM_PRICE_TERM, _SLOT_TERM, _TIME_TERM = range(-4, 0)


@dataclass(frozen=True, eq=False)
class DesignRows:
    """These are the rows of some outcomes, with the label of each column."""

    labels: Indices  # of the columns; sorted, so that no sum's order depends on how the rows arrived
    choices: Choices
    visit_terms: Indices

    @staticmethod
    def of(outcomes: Outcomes, time_labels: Indices, encoder: Encoder) -> "DesignRows":
        """Encode outcomes. `time_labels` has the label of each outcome's time effect."""
        sizes = np.diff(outcomes.offsets)
        terms = len(encoder.terms)
        values = np.ones((len(outcomes.items), terms - ITEM_TASTE_TERM))
        columns = np.empty(values.shape, np.int32)
        context = np.repeat(outcomes.context, sizes, axis=1)
        for first in range(0, len(values), _ENCODING_BATCH):
            batch = slice(first, first + _ENCODING_BATCH)
            shown = outcomes.shown[:, batch]
            design = encoder.design(shown[FIRST_FEATURE:].copy(), context[:, batch].copy())
            markup = shown[PRICE] / encoder.scales(shown[LIST_PRICE]) - 1
            values[batch, :terms] = design.values.T * (design.taste - np.outer(markup, design.slope))
            columns[batch, :terms] = design.columns.T
            values[batch, _ITEM_PRICE_TERM] = -markup
        values[:, _SLOT_TERM] = outcomes.slots > 0

        keys, items = _coded(outcomes.items)
        slots, in_slot = _coded(np.where(outcomes.slots > 0, label.SLOT + outcomes.slots, label.ZERO))
        time_labels, in_block = _coded(time_labels)
        labels = [encoder.column_labels]
        for term, named, codes in (
            (ITEM_TASTE_TERM, label.ITEM_TASTE | keys, items),
            (_ITEM_PRICE_TERM, label.ITEM_PRICE | keys, items),
            (_SLOT_TERM, slots, in_slot),
            (_TIME_TERM, time_labels, np.repeat(in_block, sizes)),
        ):
            columns[:, term] = sum(map(len, labels)) + codes
            labels.append(named)
        visit_terms = np.flatnonzero([term.feature == CONSTANT for term in encoder.terms])
        choices = Choices(values, columns, outcomes.offsets.copy(), outcomes.chosen.copy())
        return DesignRows(np.concatenate(labels), choices, visit_terms)._compacted()

    def followed_by(self, later: "DesignRows") -> "DesignRows":
        """Return these rows with later ones appended."""
        old = self.choices
        new = later.choices
        labels = sorted_union(self.labels, later.labels)
        columns = np.empty((len(old.columns) + len(new.columns), old.columns.shape[1]), np.int32)
        _recode(old.columns, np.searchsorted(labels, self.labels), columns[: len(old.columns)])
        _recode(new.columns, np.searchsorted(labels, later.labels), columns[len(old.columns) :])
        choices = Choices(
            np.concatenate([old.values, new.values]),
            columns,
            np.concatenate([old.offsets, new.offsets[1:] + old.offsets[-1]]),
            np.concatenate([old.chosen, new.chosen]),
        )
        return DesignRows(labels, choices, self.visit_terms)

    def without_oldest(self, count: int) -> "DesignRows":
        """Return the rows without the first `count` outcomes."""
        values, columns, offsets, chosen = self.choices
        row = offsets[count]
        choices = Choices(values[row:], columns[row:], offsets[count:] - row, chosen[count:])
        return DesignRows(self.labels, choices, self.visit_terms)._compacted()

    def labels_in(self, selection: Indices) -> Indices:
        """Return the labels of the parameters that the selected outcomes touch."""
        return self.labels[_used(self.choices, selection, len(self.labels))]

    def _compacted(self) -> "DesignRows":
        labels = sorted_union(self.labels_in(np.arange(len(self.choices.chosen))))
        columns = np.empty_like(self.choices.columns)
        _recode(self.choices.columns, np.searchsorted(labels, self.labels), columns)
        return DesignRows(labels, self.choices._replace(columns=columns), self.visit_terms)


def _coded(values: Indices) -> tuple[Indices, Indices]:
    named = np.unique(values)
    return named, np.searchsorted(named, values)


@kernel
def _used(choices: Choices, selection: Indices, size: int) -> Flags:
    used = np.zeros(size, np.bool_)
    for choice in selection:
        for row in range(choices.offsets[choice], choices.offsets[choice + 1]):
            for term in range(choices.columns.shape[1]):
                used[np.uint32(choices.columns[row, term])] = True
    return used


@kernel
def _recode(columns: Columns, codes: Indices, out: Columns) -> None:
    for row in range(len(columns)):
        for term in range(columns.shape[1]):
            out[row, term] = codes[np.uint32(columns[row, term])]
