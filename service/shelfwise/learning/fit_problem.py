"""One fit: the Laplace approximation of the posterior, given the window, a summary and the prior.

The mode maximises

    Σₜ wₜ log q(chosenₜ | θ) + summary(θ) + log prior(θ | prior scales)

The sum is over the selected outcomes of the window, and wₜ decays with the shelf's `half_life`. The
covariance is the inverse of the information at the mode, as `choice/sparse_hessian.py` approximates it.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from shelfwise.catalog.encoding import labels as label
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import ABSENT, Flags, Floats, Indices, find, sorted_union, take_or
from shelfwise.choice.covariance_factor import factorise
from shelfwise.choice.likelihood import NO_PURCHASE, Sample
from shelfwise.choice.log_posterior import LogPosterior
from shelfwise.choice.quadratic_likelihood import QuadraticLikelihood
from shelfwise.choice.sparse_hessian import ColumnMap
from shelfwise.learning.design_rows import ITEM_TASTE_TERM, DesignRows
from shelfwise.learning.prior_scales import damped, largest_change, updated_scales
from shelfwise.learning.summary import Summary, coupled_items
from shelfwise.model.posterior import USUAL_CONVERSION, Posterior
from shelfwise.model.prior import PriorScales, prior_for

_TOLERANCE = 0.25
_MAX_ROUNDS = 12
# changes in a log prior scale: one that may wait for the next refit, and one that counts as none
_DEFERRABLE_CHANGE = 0.25
_CONVERGED_CHANGE = 0.03
_PSEUDO_VISITS = 20
_CORE_CATEGORIES = 64  # the core's cost is quadratic, so only so many categories join it
_ALWAYS_FITTED = np.array([label.INTERCEPT, label.SALES, label.SENSITIVITY, label.SLOT_TREND])


class FitData(NamedTuple):
    """This is the data of one fit."""

    rows: DesignRows
    sample: Sample
    summary: Summary = Summary()


class FitProblem:
    """A problem orders the parameters that its data touch into the tiers of a covariance factor."""

    def __init__(self, shelf: Shelf, data: FitData) -> None:
        self._shelf = shelf
        self._data = data
        summary = data.summary
        used = data.rows.labels_in(data.sample.selection)
        auxiliaries = label.auxiliaries_of(used[label.belong_to_visit(used)])
        labels = sorted_union(
            used, auxiliaries, summary.likelihood.labels, _ALWAYS_FITTED, np.array([summary.time_label])
        )
        self._full_prior = prior_for(shelf, labels, summary.time_effect)

        prior = self._full_prior[self._full_prior.base > 0]
        tiers = _tiers(shelf, prior.labels, summary.likelihood)
        self.prior = prior[np.argsort(tiers, kind="stable")]
        self._tiers = np.cumsum(np.bincount(tiers, minlength=4))
        self._summarised = summary.likelihood.reindexed(self.prior.labels)
        self._column_map = self._map_columns(self.prior.labels, int(self._tiers[0]))

    def log_posterior(self, prior_scales: PriorScales) -> LogPosterior:
        """Return the objective under these prior scales."""
        shift, precision = self.prior.quadratic(prior_scales)
        shift = shift + self._summarised.shift
        precision = precision + self._summarised.precision
        return LogPosterior(self._data.sample, self._column_map, self._tiers, shift, precision)

    def fit(self, start: Posterior, tolerance: float = _TOLERANCE) -> Posterior:
        """Find the mode under the prior scales of `start`, which is also the starting point."""
        theta, factor = self.log_posterior(start.prior_scales).maximise(self._values(start), tolerance)
        return Posterior(self.prior.labels, theta, factor, start.prior_scales)

    def fit_with_scales(self, start: Posterior, tolerance: float = _TOLERANCE) -> Posterior:
        """Find the mode and the prior scales, each in turn from the other."""
        posterior = start
        enough = _DEFERRABLE_CHANGE if start.prior_scales else _CONVERGED_CHANGE
        for _ in range(_MAX_ROUNDS):
            fitted = self.fit(posterior, tolerance)
            scales = damped(updated_scales(self.prior, fitted), posterior)
            posterior = replace(fitted, prior_scales=scales, fitted_scales=fitted.prior_scales)
            if largest_change(self.prior, fitted.prior_scales, posterior.prior_scales) < enough:
                break
            enough = _CONVERGED_CHANGE
        choices, selection, weights = self._data.sample
        purchases = weights @ (choices.chosen[selection] != NO_PURCHASE) + _PSEUDO_VISITS * USUAL_CONVERSION
        return replace(posterior, conversion=float(purchases / (weights.sum() + _PSEUDO_VISITS)))

    def information_at(self, posterior: Posterior) -> tuple[Posterior, float]:
        """Return the covariance that these offers give at this posterior's mean, and their information on the
        intercept.

        No outcome is read.
        """
        log_posterior = self.log_posterior(posterior.prior_scales)
        theta = self._values(posterior)
        precision = log_posterior.information(log_posterior.at(theta))
        result = Posterior(
            self.prior.labels, theta, factorise(precision, self._tiers), posterior.prior_scales
        )
        return result, float(precision.diagonal()[self.prior.labels == label.INTERCEPT][0])

    def summarise(self, posterior: Posterior, now: int) -> Summary:
        """Expand the rows' log-likelihood to second order at the posterior's mean, with the time effects held
        fixed.

        With gradient g and information H at θ₀, the summary has shift g + H θ₀ and precision H. Effects that
        are switched off are included, so that they are ready when they are switched on.
        """
        labels = self._full_prior.labels
        size = len(self._full_prior.labels)
        theta = take_or(self._values(posterior), find(labels, self.prior.labels), 0.0)
        core = np.count_nonzero(labels < label.TASTE) + _CORE_CATEGORIES
        column_map = self._map_columns(labels, min(int(core), size))
        nothing = sparse.csr_array((size, size))
        likelihood = LogPosterior(self._data.sample, column_map, self._tiers, np.zeros(size), nothing)
        current = likelihood.at(theta)
        is_time_effect = label.kinds_of(labels) == label.TIME_EFFECT
        precision = likelihood.information(current)
        is_lasting = ~is_time_effect & (labels != label.ZERO)
        quadratic = QuadraticLikelihood(
            labels, current.gradient + precision @ (theta * is_lasting), precision
        )
        last = np.flatnonzero(is_time_effect)[-1]
        terms = self._shelf.encoder.term_labels
        return Summary(
            quadratic.reindexed(labels[is_lasting]), now, terms, int(labels[last]), float(theta[last])
        )

    def _values(self, posterior: Posterior) -> Floats:
        """Return the posterior's mean for this problem's parameters.

        Newer time effects start from its last one.
        """
        prior = self.prior
        is_time_effect = label.kinds_of(self.prior.labels) == label.TIME_EFFECT
        first = prior.labels[is_time_effect][:1]
        if len(first) and first[0] > posterior.last_time_effect:
            time_effect = posterior.mean_of(posterior.last_time_effect)
            return prior.filled(np.append(posterior.labels, first), np.append(posterior.mean, time_effect))
        return prior.filled(posterior.labels, posterior.mean)

    def _map_columns(self, labels: Indices, core: int) -> ColumnMap:
        rows = self._data.rows
        has_auxiliary = label.belong_to_visit(rows.labels)
        auxiliaries = np.where(has_auxiliary, find(label.auxiliaries_of(rows.labels), labels), ABSENT)
        item_term = rows.choices.values.shape[1] + ITEM_TASTE_TERM
        return ColumnMap(
            find(rows.labels, labels), auxiliaries, rows.visit_terms, item_term, core, len(labels)
        )


def _tiers(shelf: Shelf, labels: Indices, summarised: QuadraticLikelihood) -> Indices:
    tiers: Indices = 2 * (labels >= label.ITEM_PRICE) + (labels >= label.ITEM_TASTE)
    tiers[_beyond_the_core(shelf, labels)] = 1
    if len(summarised.labels):
        tiers[np.isin(labels, summarised.labels[coupled_items(summarised)])] = 0
    return tiers


def _beyond_the_core(shelf: Shelf, labels: Indices) -> Flags:
    """Flag the categories that do not fit in the core, taking the features with the most categories first."""
    terms = shelf.encoder.category_terms
    members = find(label.terms_of(labels), terms)
    counts = np.bincount(members[members != ABSENT], minlength=len(terms))
    order = np.argsort(counts, kind="stable")
    return np.isin(members, order[np.cumsum(counts[order]) > _CORE_CATEGORIES])
