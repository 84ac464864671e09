"""Plain maximum likelihood, with no prior, and the coefficients that it cannot estimate."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag, solve_triangular

from shelfwise.catalog.encoding import labels as label
from shelfwise.choice.arrays import ABSENT, Flags, Floats, Indices, find, take_or
from shelfwise.choice.covariance_factor import inverse_root
from shelfwise.choice.dense_newton import Expansion, expand, maximise
from shelfwise.choice.likelihood import Sample, evaluate
from shelfwise.errors import Invalid
from shelfwise.model.coefficients import Coefficients, Name
from shelfwise.model.posterior import Posterior
from shelfwise.offline.dataset import FEW_CATEGORIES, Dataset

MAX_DENSE = 1_500  # parameters, for the exact Hessian to be formed
_TOLERANCE = 1e-8
_DEPENDENT = 1e-11  # the share of a column's variance that the earlier columns leave unexplained
_UNBOUNDED_VARIANCE = 1e5  # a variance, in squared units of utility, that no data with a finite maximum give
# Of columns that repeat each other the last is dropped: keep item constants first, and prices last.
_KEEPING_ORDER = (label.ITEM_TASTE, label.TASTE, label.SLOT, label.TIME_EFFECT, label.PRICE, label.ITEM_PRICE)


@dataclass(frozen=True)
class PlainFit:
    """This is a fit over the user's coefficients, in which dependent ones are held at zero."""

    names: list[Name]
    labels: Indices
    estimates: Floats
    root: Floats
    theta: Floats
    log_likelihood: float
    is_dependent: Flags
    is_unbounded: Flags


def plain_fit(
    dataset: Dataset,
    coefficients: Coefficients,
    start: Posterior,
    has_constants: bool,
    only_for_warnings: bool,
) -> PlainFit:
    """Maximise the likelihood. With `only_for_warnings`, leave out the many effects that need a prior."""
    labels = coefficients.labels
    time_effects = start.labels[label.kinds_of(start.labels) == label.TIME_EFFECT]
    has_items = has_constants or (dataset.shelf.settings.item_effects is True and not only_for_warnings)
    wanted: Flags = (labels != label.SALES) & (has_items | (labels < label.ITEM_PRICE))
    if only_for_warnings:
        _, terms, sizes = np.unique(label.terms_of(labels), return_inverse=True, return_counts=True)
        is_wide = label.are_shared(labels) & (sizes[terms] > FEW_CATEGORIES) & (wanted.sum() > MAX_DENSE // 2)
        wanted = wanted & (label.kinds_of(labels) != label.ITEM_PRICE) & ~is_wide
        time_effects = time_effects[:0]
    elif wanted.sum() > MAX_DENSE:
        raise Invalid(
            f"--no-prior takes at most {MAX_DENSE:,} coefficients, and this model has {wanted.sum():,}; "
            "keep the prior, or name fewer --features with --no-item-effects"
        )
    kept = np.flatnonzero(wanted)
    names = [coefficients.names[index] for index in kept] + [("period", "")] * len(time_effects)
    labels = np.append(labels[kept], time_effects)
    to_user = block_diag(coefficients.matrix[kept][:, kept].toarray(), np.eye(len(time_effects)))
    theta = take_or(start.mean, find(labels, start.labels), 0.0)
    return _maximum(sample_over(dataset, labels), names, labels, to_user, theta)


def sample_over(dataset: Dataset, labels: Indices) -> Sample:
    """Return the data with these labels as its columns, and every other parameter held at zero."""
    choices = dataset.rows.choices
    indices = find(dataset.rows.labels, labels).astype(np.int32)
    columns = indices[choices.columns]
    terms = np.flatnonzero((columns != ABSENT).any(axis=0))
    columns = columns.take(terms, axis=1)
    values = choices.values.take(terms, axis=1)
    is_absent = columns == ABSENT
    values[is_absent] = 0.0
    columns[is_absent] = 0
    return Sample.whole(choices._replace(values=values, columns=columns))


def _maximum(sample: Sample, names: list[Name], labels: Indices, to_user: Floats, start: Floats) -> PlainFit:
    from_user = np.linalg.inv(to_user)
    flat = expand(sample, np.zeros(len(start))).information
    order = np.concatenate([np.flatnonzero(label.kinds_of(labels) == kind) for kind in _KEEPING_ORDER])
    kept, factor = _independent(from_user.T @ flat @ from_user, order.tolist())
    # In these coordinates the information at θ = 0 is the identity, whatever the user's units are.
    whitener = solve_triangular(factor, np.eye(len(kept)), lower=True).T
    basis = from_user[:, kept] @ whitener

    def likelihood(position: Floats) -> Expansion:
        value, gradient, information = expand(sample, basis @ position)
        # A tiny curvature keeps the steps finite where the likelihood rises for ever.
        return Expansion(value, basis.T @ gradient, basis.T @ information @ basis + 1e-15 * np.eye(len(kept)))

    best, information = maximise(likelihood, basis.T @ flat @ start, _TOLERANCE)
    spread = inverse_root(information)
    estimates = np.zeros(len(start))
    root = np.zeros((len(start), len(kept)))
    estimates[kept] = whitener @ best
    root[kept] = whitener @ spread

    variances, directions = np.linalg.eigh(spread @ spread.T)
    unbounded = whitener @ directions[:, variances > _UNBOUNDED_VARIANCE * len(sample.selection)]
    is_unbounded = np.zeros(len(start), np.bool_)
    is_unbounded[kept] = np.linalg.norm(unbounded, axis=1) > 1e-3 * np.linalg.norm(whitener, axis=1)
    theta = basis @ best
    is_dependent = ~np.isin(np.arange(len(start)), kept)
    return PlainFit(
        names, labels, estimates, root, theta, evaluate(sample, theta).value, is_dependent, is_unbounded
    )


def _independent(gram: Floats, order: list[int]) -> tuple[list[int], Floats]:
    """Return the columns that are independent of those before them.

    The Cholesky factor of their Gram matrix is returned too.
    """
    kept: list[int] = []
    factor = np.zeros(gram.shape)
    for column in order:
        size = len(kept)
        overlap = (
            solve_triangular(factor[:size, :size], gram[kept, column], lower=True) if size else np.zeros(0)
        )
        residual = gram[column, column] - overlap @ overlap
        if residual > _DEPENDENT * gram[column, column] + 1e-20 * gram[0, 0]:
            factor[size, :size] = overlap
            factor[size, size] = np.sqrt(residual)
            kept.append(column)
    return kept, factor[: len(kept), : len(kept)]
