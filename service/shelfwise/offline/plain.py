"""Plain maximum likelihood, with no prior, and which coefficients it cannot give."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag, solve_triangular

from shelfwise.catalog import labels as label
from shelfwise.catalog.belief import Belief
from shelfwise.catalog.coefficients import Coefficients, Name
from shelfwise.choice.arrays import ABSENT, Flags, Floats, Indices, find, picked
from shelfwise.choice.dense import Expansion, expand, maximise
from shelfwise.choice.factor import root_of
from shelfwise.choice.likelihood import Sample, evaluate
from shelfwise.errors import Invalid
from shelfwise.offline.modelling import FEW_CATEGORIES, Study

MAX_DENSE = 1_500  # parameters, for the exact Hessian to be formed
_TOLERANCE = 1e-8
_DEPENDENT = 1e-11  # the share of a column's variance that the earlier columns leave unexplained
_RUNAWAY = 1e5  # a variance, in squared units of utility, that no data with a finite maximum give
# Of columns that repeat each other the last is dropped: keep item constants first, and prices last.
_KEEPING_ORDER = (label.ITEM_TASTE, label.TASTE, label.SLOT, label.PERIOD, label.PRICE, label.ITEM_PRICE)


@dataclass(frozen=True)
class PlainFit:
    """Over the user's coefficients. Dependent ones are held at zero."""

    names: list[Name]
    labels: Indices
    estimates: Floats
    root: Floats
    theta: Floats
    log_likelihood: float
    is_dependent: Flags
    runs_away: Flags


def plain_fit(
    found: Study, coefficients: Coefficients, start: Belief, has_constants: bool, only_for_doubts: bool
) -> PlainFit:
    """When it only serves to raise doubts, it leaves out the many effects that need a prior to make sense."""
    labels, periods = coefficients.labels, start.labels[label.kinds_of(start.labels) == label.PERIOD]
    has_items = has_constants or (found.shelf.settings.item_effects is True and not only_for_doubts)
    wanted: Flags = (labels != label.SALES) & (has_items | (labels < label.ITEM_PRICE))
    if only_for_doubts:
        _, terms, sizes = np.unique(label.terms_of(labels), return_inverse=True, return_counts=True)
        is_wide = label.are_shared(labels) & (sizes[terms] > FEW_CATEGORIES) & (wanted.sum() > MAX_DENSE // 2)
        wanted, periods = wanted & (label.kinds_of(labels) != label.ITEM_PRICE) & ~is_wide, periods[:0]
    elif wanted.sum() > MAX_DENSE:
        raise Invalid(
            f"--no-prior takes at most {MAX_DENSE:,} coefficients, and this model has {wanted.sum():,}; "
            "keep the prior, or name fewer --features with --no-item-effects"
        )
    kept = np.flatnonzero(wanted)
    names = [coefficients.names[index] for index in kept] + [("period", "")] * len(periods)
    labels = np.append(labels[kept], periods)
    to_user = block_diag(coefficients.matrix[kept][:, kept].toarray(), np.eye(len(periods)))
    theta = picked(start.mean, find(labels, start.labels), 0.0)
    return _maximum(sample_over(found, labels), names, labels, to_user, theta)


def sample_over(found: Study, labels: Indices) -> Sample:
    """With these labels as its columns, and every other parameter at zero."""
    choices, places = found.rows.choices, find(found.rows.labels, labels).astype(np.int32)
    columns = places[choices.columns]
    terms = np.flatnonzero((columns != ABSENT).any(axis=0))
    columns, values = columns.take(terms, axis=1), choices.values.take(terms, axis=1)
    is_absent = columns == ABSENT
    values[is_absent], columns[is_absent] = 0.0, 0
    return Sample.whole(choices._replace(values=values, columns=columns))


def _maximum(sample: Sample, names: list[Name], labels: Indices, to_user: Floats, start: Floats) -> PlainFit:
    from_user, flat = np.linalg.inv(to_user), expand(sample, np.zeros(len(start))).information
    order = np.concatenate([np.flatnonzero(label.kinds_of(labels) == kind) for kind in _KEEPING_ORDER])
    kept, factor = _independent(from_user.T @ flat @ from_user, order.tolist())
    # In these coordinates the information at θ = 0 is the identity, whatever the user's units are.
    whitener = solve_triangular(factor, np.eye(len(kept)), lower=True).T
    basis = from_user[:, kept] @ whitener

    def likelihood(position: Floats) -> Expansion:
        value, gradient, information = expand(sample, basis @ position)
        # A hair of curvature keeps the steps finite where the likelihood rises for ever.
        return Expansion(value, basis.T @ gradient, basis.T @ information @ basis + 1e-15 * np.eye(len(kept)))

    best, information = maximise(likelihood, basis.T @ flat @ start, _TOLERANCE)
    spread = root_of(information)
    estimates, root = np.zeros(len(start)), np.zeros((len(start), len(kept)))
    estimates[kept], root[kept] = whitener @ best, whitener @ spread

    variances, directions = np.linalg.eigh(spread @ spread.T)
    unbounded = whitener @ directions[:, variances > _RUNAWAY * len(sample.selection)]
    runs_away = np.zeros(len(start), np.bool_)
    runs_away[kept] = np.linalg.norm(unbounded, axis=1) > 1e-3 * np.linalg.norm(whitener, axis=1)
    theta, is_dependent = basis @ best, ~np.isin(np.arange(len(start)), kept)
    return PlainFit(
        names, labels, estimates, root, theta, evaluate(sample, theta).value, is_dependent, runs_away
    )


def _independent(gram: Floats, order: list[int]) -> tuple[list[int], Floats]:
    """The columns that add something to those before them, and the Cholesky factor of their Gram matrix."""
    kept: list[int] = []
    factor = np.zeros(gram.shape)
    for column in order:
        size = len(kept)
        overlap = (
            solve_triangular(factor[:size, :size], gram[kept, column], lower=True) if size else np.zeros(0)
        )
        residual = gram[column, column] - overlap @ overlap
        if residual > _DEPENDENT * gram[column, column] + 1e-20 * gram[0, 0]:
            factor[size, :size], factor[size, size] = overlap, np.sqrt(residual)
            kept.append(column)
    return kept, factor[: len(kept), : len(kept)]
