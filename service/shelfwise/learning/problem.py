"""One fit: some rows, the summary of older ones, and the prior on all that they touch."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from shelfwise.catalog import labels as label
from shelfwise.catalog.belief import USUAL_CONVERSION, Belief
from shelfwise.catalog.prior import Spreads, prior_for
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import ABSENT, Flags, Floats, Indices, distinct, find, picked
from shelfwise.choice.evidence import Evidence
from shelfwise.choice.factor import factorise
from shelfwise.choice.information import Placement
from shelfwise.choice.likelihood import NO_PURCHASE, Sample
from shelfwise.choice.posterior import Posterior
from shelfwise.learning.rows import ITEM_TASTE_TERM, Rows
from shelfwise.learning.spreads import largest_change, relearned
from shelfwise.learning.summary import Summary, entangled

_TOLERANCE = 0.25
_MAX_ROUNDS = 12
_DRIFT, _SETTLED = 0.25, 0.03  # in a spread: what may wait for the next refit, and what counts as no change
_IMAGINED_VISITS = 20
_CORE_CATEGORIES = 64  # the core's cost is quadratic, so only so many categories join it
_ALWAYS = np.array([label.INTERCEPT, label.SALES, label.SENSITIVITY, label.SLOT_TREND])


class Data(NamedTuple):
    rows: Rows
    sample: Sample
    summary: Summary = Summary()


class Problem:
    def __init__(self, shelf: Shelf, data: Data) -> None:
        self._shelf, self._data, summary = shelf, data, data.summary
        used = data.rows.labels_in(data.sample.selection)
        twins = label.twins_of(used[label.belong_to_visit(used)])
        labels = distinct(used, twins, summary.evidence.labels, _ALWAYS, np.array([summary.period]))
        self._whole = prior_for(shelf, labels, summary.level)

        prior = self._whole[self._whole.base > 0]
        tiers = _tiers(shelf, prior.labels, summary.evidence)
        self.prior = prior[np.argsort(tiers, kind="stable")]
        self._tiers = np.cumsum(np.bincount(tiers, minlength=4))
        self._folded = summary.evidence.over(self.prior.labels)
        self._placement = self._place(self.prior.labels, int(self._tiers[0]))

    def posterior(self, spreads: Spreads) -> Posterior:
        shift, precision = self.prior.quadratic(spreads)
        shift, precision = shift + self._folded.shift, precision + self._folded.precision
        return Posterior(self._data.sample, self._placement, self._tiers, shift, precision)

    def fit(self, start: Belief, tolerance: float = _TOLERANCE) -> Belief:
        """The mode under the spreads of `start`."""
        theta, factor = self.posterior(start.spreads).maximise(self._values(start), tolerance)
        return Belief(self.prior.labels, theta, factor, start.spreads)

    def learn(self, start: Belief, tolerance: float = _TOLERANCE) -> Belief:
        """The mode and the spreads, each found in turn from the other."""
        belief, enough = start, _DRIFT if start.spreads else _SETTLED
        for _ in range(_MAX_ROUNDS):
            fitted = self.fit(belief, tolerance)
            belief = replace(fitted, spreads=relearned(self.prior, fitted))
            if largest_change(self.prior, fitted.spreads, belief.spreads) < enough:
                break
            enough = _SETTLED
        choices, selection, weights = self._data.sample
        purchases = weights @ (choices.chosen[selection] != NO_PURCHASE) + _IMAGINED_VISITS * USUAL_CONVERSION
        return replace(belief, conversion=float(purchases / (weights.sum() + _IMAGINED_VISITS)))

    def weighed_at(self, belief: Belief) -> tuple[Belief, float]:
        """The uncertainty that these offers would leave, and their information on the constant.

        No outcome is read.
        """
        posterior, theta = self.posterior(belief.spreads), self._values(belief)
        precision = posterior.information(posterior.at(theta))
        weighed = Belief(self.prior.labels, theta, factorise(precision, self._tiers), belief.spreads)
        return weighed, float(precision.diagonal()[self.prior.labels == label.INTERCEPT][0])

    def summarise(self, belief: Belief, now: int) -> Summary:
        """What the rows say, expanded around the belief, and given its periods' levels.

        Effects that are switched off are included, so that they are ready when they are switched on.
        """
        labels, size = self._whole.labels, len(self._whole.labels)
        theta = picked(self._values(belief), find(labels, self.prior.labels), 0.0)
        core = np.count_nonzero(labels < label.TASTE) + _CORE_CATEGORIES
        placement, nothing = self._place(labels, min(int(core), size)), sparse.csr_array((size, size))
        likelihood = Posterior(self._data.sample, placement, self._tiers, np.zeros(size), nothing)
        here, is_period = likelihood.at(theta), label.kinds_of(labels) == label.PERIOD
        precision, is_lasting = likelihood.information(here), ~is_period & (labels != label.ZERO)
        evidence = Evidence(labels, here.gradient + precision @ (theta * is_lasting), precision)
        last = np.flatnonzero(is_period)[-1]
        terms = self._shelf.encoder.term_labels
        return Summary(evidence.over(labels[is_lasting]), now, terms, int(labels[last]), float(theta[last]))

    def _values(self, belief: Belief) -> Floats:
        """Periods that are newer than the belief start from its last."""
        prior, is_period = self.prior, label.kinds_of(self.prior.labels) == label.PERIOD
        first = prior.labels[is_period][:1]
        if len(first) and first[0] > belief.last_period:
            level = belief.of(belief.last_period)
            return prior.filled(np.append(belief.labels, first), np.append(belief.mean, level))
        return prior.filled(belief.labels, belief.mean)

    def _place(self, labels: Indices, core: int) -> Placement:
        rows = self._data.rows
        has_twin = label.belong_to_visit(rows.labels)
        twins = np.where(has_twin, find(label.twins_of(rows.labels), labels), ABSENT)
        item_term = rows.choices.values.shape[1] + ITEM_TASTE_TERM
        return Placement(find(rows.labels, labels), twins, rows.visit_terms, item_term, core, len(labels))


def _tiers(shelf: Shelf, labels: Indices, folded: Evidence) -> Indices:
    tiers: Indices = 2 * (labels >= label.ITEM_PRICE) + (labels >= label.ITEM_TASTE)
    tiers[_beyond_the_core(shelf, labels)] = 1
    if len(folded.labels):
        tiers[np.isin(labels, folded.labels[entangled(folded)])] = 0
    return tiers


def _beyond_the_core(shelf: Shelf, labels: Indices) -> Flags:
    """The categories of the features that have the most."""
    terms = shelf.encoder.category_terms
    members = find(label.terms_of(labels), terms)
    counts = np.bincount(members[members != ABSENT], minlength=len(terms))
    order = np.argsort(counts, kind="stable")
    return np.isin(members, order[np.cumsum(counts[order]) > _CORE_CATEGORIES])
