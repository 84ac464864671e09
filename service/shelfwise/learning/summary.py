"""Summaries, which stand in for the outcomes that have left the window."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from shelfwise.catalog.encoding import labels as label
from shelfwise.catalog.fields import MAX_ITEMS
from shelfwise.catalog.outcomes import FIRST_FEATURE
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import ABSENT, Flags, Indices, find, sorted_union, take_or
from shelfwise.choice.design import CONSTANT
from shelfwise.choice.quadratic_likelihood import QuadraticLikelihood
from shelfwise.model.prior import PriorScales, prior_for

# A removed item is forgotten after this many more outcomes, or once this many others have been removed.
REMEMBERED_FOR = 100_000
MAX_REMOVED = MAX_ITEMS


def _no_indices() -> Indices:
    return np.empty(0, np.int64)


@dataclass(frozen=True, eq=False)
class Summary:
    """A summary is the quadratic log-likelihood of some outcomes.

    Its size follows the parameters, not the outcomes.
    """

    likelihood: QuadraticLikelihood = field(default_factory=QuadraticLikelihood.empty)
    as_of: int = 0  # its weights stand as they did when the shelf had so many observations
    # the labels of the terms that its rows were encoded with
    terms: Indices = field(default_factory=_no_indices)
    time_label: int = label.ZERO  # the last time effect summarised, from which later ones continue
    time_effect: float = 0.0
    # the keys of removed items; the next field says since when
    removed: Indices = field(default_factory=_no_indices)
    removed_at: Indices = field(default_factory=_no_indices)

    def decayed_to(self, now: int, half_life: float | None) -> "Summary":
        """Return the summary with its weight multiplied by 2^(−elapsed observations / half_life)."""
        likelihood = (
            self.likelihood * math.exp2((self.as_of - now) / half_life) if half_life else self.likelihood
        )
        return replace(self, likelihood=likelihood, as_of=now)

    def __add__(self, other: "Summary") -> "Summary":
        """Add two summaries, which must be decayed to the same moment and use the same encoder."""
        if not len(other.likelihood.labels) or not len(self.likelihood.labels):
            return self if len(self.likelihood.labels) else other
        latest = max(other, self, key=lambda each: (each.time_label != label.ZERO, each.time_label))
        return replace(
            self,
            likelihood=self.likelihood + other.likelihood,
            time_label=latest.time_label,
            time_effect=latest.time_effect,
        )

    def converted_to(self, shelf: Shelf) -> "Summary":
        """Return the summary in terms of the shelf's present products and features."""
        return self._with_products_of(shelf)._with_features_of(shelf)

    def _with_products_of(self, shelf: Shelf) -> "Summary":
        """Make the effects of items that have joined a group equal to that group's."""
        old = self.likelihood.labels
        products = label.kinds_of(old) | shelf.products.of(label.payloads_of(old))
        new = np.where(old >= label.ITEM_PRICE, products, old)
        if np.array_equal(new, old):
            return self
        labels = sorted_union(new)
        entries = np.ones(len(old)), (np.arange(len(old)), find(new, labels))
        likelihood = self.likelihood.substituted(labels, sparse.csr_array(entries, (len(old), len(labels))))
        return replace(self, likelihood=likelihood)

    def _with_features_of(self, shelf: Shelf) -> "Summary":
        """Change the summary's features to the shelf's.

        A dropped feature's coefficients are set to zero. Whatever a new feature explains was so far
        attributed to the items themselves, so each item's effect is rewritten as the feature's part plus the
        rest.
        """
        encoder = shelf.encoder
        old = self.likelihood.labels
        if np.array_equal(self.terms, encoder.term_labels) or not len(old):
            return self
        is_dropped = label.are_shared(old) & ~np.isin(label.terms_of(old), encoder.term_labels)
        kept = np.flatnonzero(~is_dropped)
        effects = np.flatnonzero(old >= label.ITEM_PRICE)
        sources = [kept]
        targets = [old[kept]]
        weights = [np.ones(len(kept))]
        features = shelf.columns_of(label.payloads_of(old[effects]), are_products=True)[FIRST_FEATURE:]
        design = encoder.design(features.copy(), shelf.unknown_context)
        is_taste = old[effects] >= label.ITEM_TASTE
        signs = np.where(is_taste, design.taste[:, None], design.slope[:, None])
        for index, term in enumerate(encoder.terms):
            if term.context == CONSTANT and term.label not in self.terms:
                sources.append(effects)
                targets.append(encoder.column_labels[design.columns[index]])
                weights.append(signs[index] * design.values[index])
        labels = sorted_union(*targets)
        entries = np.concatenate(weights), (np.concatenate(sources), find(np.concatenate(targets), labels))
        likelihood = self.likelihood.substituted(labels, sparse.csr_array(entries, (len(old), len(labels))))
        return replace(self, likelihood=likelihood, terms=encoder.term_labels)

    def without_long_removed(self, shelf: Shelf, prior_scales: PriorScales) -> "Summary":
        """Integrate out the items that left the catalogue long ago.

        What was learned of features from them stays.
        """
        likelihood = self.likelihood
        keys = label.payloads_of(likelihood.labels[likelihood.labels >= label.ITEM_TASTE])
        removed = keys[find(keys, shelf.products.keys) == ABSENT]
        removed_at = take_or(self.removed_at, find(removed, self.removed), self.as_of)
        is_due = self.as_of - removed_at > REMEMBERED_FOR
        is_due[np.argsort(removed_at, kind="stable")[:-MAX_REMOVED]] = True
        for kind in (label.ITEM_TASTE, label.ITEM_PRICE) if is_due.any() else ():
            dropped = np.isin(likelihood.labels, kind | removed[is_due]) & ~coupled_items(likelihood)
            deviations = prior_for(shelf, likelihood.labels[dropped]).deviations(prior_scales)
            likelihood = likelihood.marginalised(dropped, np.maximum(deviations, 1e-6))
        return replace(self, likelihood=likelihood, removed=removed[~is_due], removed_at=removed_at[~is_due])


def coupled_items(likelihood: QuadraticLikelihood) -> Flags:
    """Flag the items that are coupled to another item, as those in a summary of storage format 1 are."""
    is_taste = likelihood.labels >= label.ITEM_TASTE
    pattern = likelihood.precision.astype(bool)
    found: Flags = is_taste & (pattern @ is_taste.astype(np.int64) > pattern.diagonal())
    return found
