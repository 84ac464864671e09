"""Fitting the model to a history, for `shelfwise fit` and `shelfwise recommend`."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from shelfwise.catalog.encoding import labels as label
from shelfwise.choice.arrays import Floats, find, take_or
from shelfwise.choice.covariance_factor import inverse_root
from shelfwise.choice.dense_newton import expand
from shelfwise.choice.likelihood import NO_PURCHASE, Sample, evaluate
from shelfwise.learning.fit_problem import FitData, FitProblem
from shelfwise.model.coefficients import Coefficients, Name, coefficients_of, item_spreads, tabulate
from shelfwise.model.posterior import Posterior, model_of
from shelfwise.model.prior import ITEM_TASTE_DEVIATION
from shelfwise.offline.dataset import FEW_CATEGORIES, FEW_ITEMS, Dataset
from shelfwise.offline.diagnostics import fit_warnings
from shelfwise.offline.maximum_likelihood import MAX_DENSE, plain_fit, sample_over

_THINNED_SIZE = 50_000
_TOLERANCE = 1e-3


@dataclass(frozen=True)
class Fit:
    """This is a fit in the user's units, with its warnings."""

    posterior: Posterior  # with the prior, whichever fit is reported
    names: list[Name]
    estimates: Floats  # NaN where there is none
    errors: Floats
    item_spreads: dict[str, float] | None
    log_likelihood: float
    regularised: bool
    decisions: int
    purchases: int
    warnings: list[str]

    def as_json(self) -> dict[str, Any]:
        fields = ("decisions", "purchases", "regularised", "log_likelihood", "item_spreads", "warnings")
        return {
            **tabulate(self.names, self.estimates, self.errors),
            **{name: getattr(self, name) for name in fields},
        }


def fit_dataset(dataset: Dataset, regularised: bool = True) -> Fit:
    """Fit with the prior, or by plain maximum likelihood if `regularised` is false."""
    shelf = dataset.shelf
    notes = list(dataset.notes)
    learns = _learns_prior_scales(dataset)
    problem, posterior = _posterior(dataset, learns)
    slots = np.unique(dataset.outcomes.slots[dataset.outcomes.slots > 0]).tolist()
    coefficients = coefficients_of(shelf, dataset.item_ids, slots)
    has_constants = shelf.settings.has_item_tastes and len(dataset.item_ids) <= FEW_ITEMS
    plain = plain_fit(dataset, coefficients, posterior, has_constants, only_for_warnings=regularised)

    if regularised:
        coefficients = _with_whole_items(coefficients) if has_constants else coefficients
        estimates, errors = coefficients.estimated(model_of(shelf, posterior))
        if len(posterior.labels) > len(posterior.factor.root):
            _make_exact(errors, coefficients, problem, posterior)
            notes.append(
                "The standard errors of items, and of features with many categories, are approximate."
            )
        theta = take_or(posterior.mean, find(dataset.rows.labels, posterior.labels), 0.0)
        likelihood = evaluate(Sample.whole(dataset.rows.choices), theta).value
        names = coefficients.names
        labels = coefficients.labels
    else:
        names = plain.names
        labels = plain.labels
        likelihood = plain.log_likelihood
        if shelf.settings.has_item_tastes and not (labels >= label.ITEM_TASTE).any():
            notes.append(f"With more than {FEW_ITEMS} items and no prior, no item has a constant of its own.")
        # Beside item constants the intercept is held at zero, so they are whole already.
        unknown = np.where(plain.is_dependent | plain.is_unbounded, np.nan, 1.0)
        estimates = plain.estimates * unknown
        errors = np.linalg.norm(plain.root, axis=1) * unknown

    shown = np.flatnonzero(label.kinds_of(labels) != label.TIME_EFFECT)[int(has_constants) :]
    comes_later = labels[shown] < label.ITEM_TASTE if has_constants else labels[shown] >= label.ITEM_PRICE
    shown = shown[np.argsort(comes_later, kind="stable")]
    return Fit(
        posterior,
        [names[index] for index in shown],
        estimates[shown],
        errors[shown],
        item_spreads(shelf, posterior) if learns and regularised and shelf.settings.has_item_tastes else None,
        likelihood,
        regularised,
        len(dataset.outcomes),
        int((dataset.outcomes.chosen != NO_PURCHASE).sum()),
        notes + fit_warnings(dataset, plain, regularised),
    )


def _learns_prior_scales(dataset: Dataset) -> bool:
    """Tell whether to learn prior scales.

    A small classical model keeps them fixed, so that others can reproduce it.
    """
    settings = dataset.shelf.settings
    features = dataset.shelf.encoder.features
    return (
        (settings.has_item_tastes and len(dataset.item_ids) > FEW_ITEMS)
        or any((settings.has_item_sensitivities, settings.position_effects, settings.period_effects))
        or any(len(attribute.categories or ()) > FEW_CATEGORIES for attribute in features)
        or not np.isnan(dataset.shelf.sales).all()
    )


def _posterior(dataset: Dataset, learns: bool) -> tuple[FitProblem, Posterior]:
    """Fit with the prior. The covariance is exact unless the model is large."""
    whole = Sample.whole(dataset.rows.choices)
    posterior = replace(
        Posterior.empty(), prior_scales={} if learns else {label.ITEM_TASTE: 1 / ITEM_TASTE_DEVIATION}
    )
    # A thinned log takes the long first steps, and leaves two or three for the whole one.
    for stride in dict.fromkeys((1 + len(whole.selection) // _THINNED_SIZE, 1)):
        sample = Sample(whole.choices, whole.selection[::stride].copy(), whole.weights[::stride].copy())
        problem = FitProblem(dataset.shelf, FitData(dataset.rows, sample))
        posterior = (problem.fit_with_scales if learns else problem.fit)(posterior, _TOLERANCE)
    if len(posterior.labels) > MAX_DENSE:
        return problem, posterior

    kinds = label.kinds_of(posterior.labels)
    order = np.flatnonzero(kinds != label.AUXILIARY)
    order = order[np.argsort(kinds[order] == label.SLOT, kind="stable")]
    labels = posterior.labels[order]
    mean = posterior.mean[order]
    prior = problem.prior.quadratic(posterior.prior_scales)[1][order][:, order]
    root = inverse_root(expand(sample_over(dataset, labels), mean).information + prior.toarray())
    return problem, replace(Posterior.dense(labels, mean, root), prior_scales=posterior.prior_scales)


def _make_exact(
    errors: Floats, coefficients: Coefficients, problem: FitProblem, posterior: Posterior
) -> None:
    """Replace the standard error of each core coefficient by the exact one, at one linear solve each."""
    log_posterior = problem.log_posterior(posterior.prior_scales)
    sums = coefficients.reindexed(posterior.labels, posterior.last_time_effect)
    current = log_posterior.at(posterior.mean)
    core = posterior.labels[: len(posterior.factor.root)]
    for row in np.flatnonzero(np.isin(coefficients.labels, core)):
        weights = sums[[row]].toarray()[0]
        errors[row] = np.sqrt(weights @ log_posterior.solve(current, posterior.factor, weights, 1e-6))


def _with_whole_items(coefficients: Coefficients) -> Coefficients:
    """Add the intercept to each item's constant, as choice modellers expect."""
    items = np.flatnonzero(coefficients.labels >= label.ITEM_TASTE)
    size = len(coefficients.labels)
    intercepts = sparse.csr_array((np.ones(len(items)), (items, 0 * items)), (size, size))
    return replace(coefficients, matrix=coefficients.matrix + intercepts @ coefficients.matrix)
