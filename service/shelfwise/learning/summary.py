"""What is kept of the outcomes that have left the window."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from shelfwise.catalog import labels as label
from shelfwise.catalog.outcomes import FIRST_FEATURE
from shelfwise.catalog.prior import Spreads, prior_for
from shelfwise.catalog.settings import MAX_ITEMS
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import ABSENT, Flags, Indices, distinct, find, picked
from shelfwise.choice.design import CONSTANT
from shelfwise.choice.evidence import Evidence

# An item that has left the catalogue is forgotten after so many more outcomes, or behind so many others.
REMEMBERED_FOR = 100_000
MAX_DEPARTED = MAX_ITEMS


def _no_indices() -> Indices:
    return np.empty(0, np.int64)


@dataclass(frozen=True, eq=False)
class Summary:
    evidence: Evidence = field(default_factory=Evidence.none)
    as_of: int = 0  # its weights stand as they did when the shelf had so many observations
    terms: Indices = field(default_factory=_no_indices)  # of the encoder that its rows were written in
    period: int = label.ZERO  # the last one folded, and its level, from which later ones go on
    level: float = 0.0
    departed: Indices = field(default_factory=_no_indices)  # keys, and when each was found to be gone
    departed_at: Indices = field(default_factory=_no_indices)

    def at(self, now: int, half_life: float | None) -> "Summary":
        evidence = self.evidence * math.exp2((self.as_of - now) / half_life) if half_life else self.evidence
        return replace(self, evidence=evidence, as_of=now)

    def __add__(self, other: "Summary") -> "Summary":
        """Both must stand at one moment, and be under one encoder."""
        if not len(other.evidence.labels) or not len(self.evidence.labels):
            return self if len(self.evidence.labels) else other
        latest = max(other, self, key=lambda each: (each.period != label.ZERO, each.period))
        return replace(
            self, evidence=self.evidence + other.evidence, period=latest.period, level=latest.level
        )

    def under(self, shelf: Shelf) -> "Summary":
        """For the shelf's present features.

        A dropped one's coefficients are set to zero. What a new one explains was so far put down to the
        items themselves, so each item's effect is rewritten as the feature's part plus the rest.
        """
        encoder, old = shelf.encoder, self.evidence.labels
        if np.array_equal(self.terms, encoder.term_labels) or not len(old):
            return self
        is_dropped = label.are_shared(old) & ~np.isin(label.terms_of(old), encoder.term_labels)
        kept, effects = np.flatnonzero(~is_dropped), np.flatnonzero(old >= label.ITEM_PRICE)
        sources, targets, weights = [kept], [old[kept]], [np.ones(len(kept))]
        features = shelf.columns_of(label.payloads_of(old[effects]))[FIRST_FEATURE:]
        design = encoder.design(features.copy(), shelf.unknown_context)
        is_taste = old[effects] >= label.ITEM_TASTE
        signs = np.where(is_taste, design.taste[:, None], design.slope[:, None])
        for index, term in enumerate(encoder.terms):
            if term.context == CONSTANT and term.label not in self.terms:
                sources.append(effects)
                targets.append(encoder.column_labels[design.columns[index]])
                weights.append(signs[index] * design.values[index])
        labels = distinct(*targets)
        entries = np.concatenate(weights), (np.concatenate(sources), find(np.concatenate(targets), labels))
        evidence = self.evidence.substituted(labels, sparse.csr_array(entries, (len(old), len(labels))))
        return replace(self, evidence=evidence, terms=encoder.term_labels)

    def without_long_departed(self, shelf: Shelf, spreads: Spreads) -> "Summary":
        """Frees their storage. What they taught of features stays."""
        evidence = self.evidence
        keys = label.payloads_of(evidence.labels[evidence.labels >= label.ITEM_TASTE])
        departed = keys[find(keys, shelf.keys) == ABSENT]
        departed_at = picked(self.departed_at, find(departed, self.departed), self.as_of)
        is_due = self.as_of - departed_at > REMEMBERED_FOR
        is_due[np.argsort(departed_at, kind="stable")[:-MAX_DEPARTED]] = True
        for kind in (label.ITEM_TASTE, label.ITEM_PRICE) if is_due.any() else ():
            dropped = np.isin(evidence.labels, kind | departed[is_due]) & ~entangled(evidence)
            deviations = prior_for(shelf, evidence.labels[dropped]).deviations(spreads)
            evidence = evidence.without(dropped, np.maximum(deviations, 1e-6))
        return replace(self, evidence=evidence, departed=departed[~is_due], departed_at=departed_at[~is_due])


def entangled(evidence: Evidence) -> Flags:
    """The items that meet another item, as those in a summary of storage format 1 do."""
    is_taste = evidence.labels >= label.ITEM_TASTE
    pattern = evidence.precision.astype(bool)
    found: Flags = is_taste & (pattern @ is_taste.astype(np.int64) > pattern.diagonal())
    return found
