"""The fit to a history."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from shelfwise.catalog import labels as label
from shelfwise.catalog.belief import Belief, model_of
from shelfwise.catalog.coefficients import Coefficients, Name, coefficients_of, item_spreads, tabulate
from shelfwise.catalog.prior import ITEM_TASTE_DEVIATION
from shelfwise.choice.arrays import Floats, find, picked
from shelfwise.choice.dense import expand
from shelfwise.choice.factor import root_of
from shelfwise.choice.likelihood import NO_PURCHASE, Sample, evaluate
from shelfwise.learning.problem import Data, Problem
from shelfwise.offline.doubts import doubts
from shelfwise.offline.modelling import FEW_CATEGORIES, FEW_ITEMS, Study
from shelfwise.offline.plain import MAX_DENSE, plain_fit, sample_over

_THINNED_SIZE = 50_000
_TOLERANCE = 1e-3


@dataclass(frozen=True)
class Fit:
    posterior: Belief  # with the prior, whichever fit is reported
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


def fit_study(found: Study, regularised: bool = True) -> Fit:
    shelf, notes, learns = found.shelf, list(found.notes), _learns_spreads(found)
    problem, posterior = _posterior(found, learns)
    slots = np.unique(found.outcomes.slots[found.outcomes.slots > 0]).tolist()
    coefficients = coefficients_of(shelf, found.item_ids, slots)
    has_constants = shelf.settings.has_item_tastes and len(found.item_ids) <= FEW_ITEMS
    plain = plain_fit(found, coefficients, posterior, has_constants, only_for_doubts=regularised)

    if regularised:
        coefficients = _with_whole_items(coefficients) if has_constants else coefficients
        estimates, errors = coefficients.estimated(model_of(shelf, posterior))
        if len(posterior.labels) > len(posterior.factor.root):
            _make_exact(errors, coefficients, problem, posterior)
            notes.append(
                "The standard errors of items, and of features with many categories, are approximate."
            )
        theta = picked(posterior.mean, find(found.rows.labels, posterior.labels), 0.0)
        likelihood = evaluate(Sample.whole(found.rows.choices), theta).value
        names, labels = coefficients.names, coefficients.labels
    else:
        names, labels, likelihood = plain.names, plain.labels, plain.log_likelihood
        if shelf.settings.has_item_tastes and not (labels >= label.ITEM_TASTE).any():
            notes.append(f"With more than {FEW_ITEMS} items and no prior, no item has a constant of its own.")
        # Beside item constants the intercept is held at zero, so they are whole already.
        unknown = np.where(plain.is_dependent | plain.runs_away, np.nan, 1.0)
        estimates, errors = plain.estimates * unknown, np.linalg.norm(plain.root, axis=1) * unknown

    shown = np.flatnonzero(label.kinds_of(labels) != label.PERIOD)[int(has_constants) :]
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
        len(found.outcomes),
        int((found.outcomes.chosen != NO_PURCHASE).sum()),
        notes + doubts(found, plain, regularised),
    )


def _learns_spreads(found: Study) -> bool:
    """A small classical model keeps a fixed prior, so that its figures can be reproduced elsewhere."""
    settings, features = found.shelf.settings, found.shelf.encoder.features
    return (
        (settings.has_item_tastes and len(found.item_ids) > FEW_ITEMS)
        or any((settings.has_item_sensitivities, settings.position_effects, settings.period_effects))
        or any(len(attribute.levels or ()) > FEW_CATEGORIES for attribute in features)
        or not np.isnan(found.shelf.sales).all()
    )


def _posterior(found: Study, learns: bool) -> tuple[Problem, Belief]:
    """With the exact covariance, unless the model is large."""
    whole = Sample.whole(found.rows.choices)
    belief = replace(Belief.blank(), spreads={} if learns else {label.ITEM_TASTE: 1 / ITEM_TASTE_DEVIATION})
    # A thinned log takes the long first steps, and leaves two or three for the whole one.
    for stride in dict.fromkeys((1 + len(whole.selection) // _THINNED_SIZE, 1)):
        sample = Sample(whole.choices, whole.selection[::stride].copy(), whole.weights[::stride].copy())
        problem = Problem(found.shelf, Data(found.rows, sample))
        belief = (problem.learn if learns else problem.fit)(belief, _TOLERANCE)
    if len(belief.labels) > MAX_DENSE:
        return problem, belief

    kinds = label.kinds_of(belief.labels)
    order = np.flatnonzero(kinds != label.TWIN)
    order = order[np.argsort(kinds[order] == label.SLOT, kind="stable")]
    labels, mean = belief.labels[order], belief.mean[order]
    prior = problem.prior.quadratic(belief.spreads)[1][order][:, order]
    root = root_of(expand(sample_over(found, labels), mean).information + prior.toarray())
    return problem, replace(Belief.dense(labels, mean, root), spreads=belief.spreads)


def _make_exact(errors: Floats, coefficients: Coefficients, problem: Problem, belief: Belief) -> None:
    """Each error of a coefficient in the core, by one solve with the exact Hessian."""
    posterior, sums = problem.posterior(belief.spreads), coefficients.over(belief.labels, belief.last_period)
    here, core = posterior.at(belief.mean), belief.labels[: len(belief.factor.root)]
    for row in np.flatnonzero(np.isin(coefficients.labels, core)):
        weights = sums[[row]].toarray()[0]
        errors[row] = np.sqrt(weights @ posterior.solve(here, belief.factor, weights, 1e-6))


def _with_whole_items(coefficients: Coefficients) -> Coefficients:
    """Choice modellers expect an item's constant whole, and not as a departure from an intercept."""
    items, size = np.flatnonzero(coefficients.labels >= label.ITEM_TASTE), len(coefficients.labels)
    intercepts = sparse.csr_array((np.ones(len(items)), (items, 0 * items)), (size, size))
    return replace(coefficients, matrix=coefficients.matrix + intercepts @ coefficients.matrix)
