"""A sparse square root of the covariance of a Gaussian with very many parameters.

The parameters are ordered in four tiers. The first, the core, is a dense block of shared coefficients. The
others are the categories that do not fit in the core, the items' sensitivities and the items' tastes.

For standard normal noise, the core's deviation from the mean is root · noise. Each later parameter is a
weighted sum of a few parents from earlier tiers, plus conditional_sd · noise. For items this is exact.
Categories are taken to be independent given the core, which leaves the core's own covariance exact.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.linalg import lapack

from shelfwise.choice.arrays import Columns, Floats, Indices, Sparse
from shelfwise.choice.compilation import inline_kernel, kernel
from shelfwise.choice.newton import FitFailed, conjugate_gradients


class CovarianceFactor(NamedTuple):
    """This is the square root described above. `starts`, `parents` and `weights` form a CSR matrix."""

    tiers: Indices  # the index at which each of the four tiers ends
    root: Floats  # upper triangular, so the core's last parameters are drawn first
    conditional_sd: Floats  # each parameter's standard deviation, given those drawn before it
    starts: Columns  # parameter j's parents are parents[starts[j]:starts[j + 1]]
    parents: Columns
    weights: NDArray[np.float32]

    @staticmethod
    def of(tiers: Indices, root: Floats, conditional_sd: Floats, links: Sparse) -> "CovarianceFactor":
        """Build a factor from the sparse matrix of each parameter's weights on its parents."""
        starts = links.indptr.astype(np.int32)
        parents = links.indices.astype(np.int32)
        return CovarianceFactor(tiers, root, conditional_sd, starts, parents, links.data.astype(np.float32))


def factorise(precision: Sparse, tiers: Indices) -> CovarianceFactor:
    """Factorise the inverse of `precision`, which must be diagonal within each of the last two tiers."""
    core, categories, sensitivities, size = tiers.tolist()
    precision, taste_pivots, taste_links = schur_complement(precision, sensitivities)
    precision, price_pivots, price_links = schur_complement(precision, categories)
    dense, category_pivots, category_links = _coupled_schur_complement(precision, core)
    root = inverse_root(dense)
    pivots = np.concatenate([category_pivots, price_pivots, taste_pivots])
    if not (pivots > 0).all():
        raise FitFailed("the Hessian is singular or not finite")
    blocks = [sparse.csr_array((core, size)), category_links, price_links, taste_links]
    for block in blocks:
        block.resize((block.shape[0], size))
    return CovarianceFactor.of(
        tiers, root, np.append(root.diagonal(), pivots**-0.5), sparse.vstack(blocks, "csr")
    )


def inverse_root(precision: Floats) -> Floats:
    """Return the upper triangular R with R Rᵀ = precision⁻¹."""
    lower, failure = lapack.dpotrf(precision, lower=True)
    if failure or not np.isfinite(lower).all():
        raise FitFailed("the Hessian is singular or not finite")
    return np.ascontiguousarray(lapack.dtrtri(lower, lower=True)[0].T)


def schur_complement(precision: Sparse, kept: int) -> tuple[Sparse, Floats, Sparse]:
    """Integrate out all but the first `kept` parameters. The precision must be diagonal among the others.

    Return the remaining precision, the diagonal of the others, and their regression weights on the kept ones.
    """
    pivots = precision.diagonal()[kept:]
    border = precision[kept:, :kept]
    links = border.copy()
    links.data /= -np.repeat(pivots, np.diff(links.indptr))
    return precision[:kept, :kept] + border.T @ links, pivots, links


def _coupled_schur_complement(precision: Sparse, kept: int) -> tuple[Floats, Floats, Sparse]:
    """Do the same for parameters that are coupled to each other, as brands are to categories."""
    if kept == precision.shape[0]:
        return precision.toarray(), np.empty(0), sparse.csr_array((0, kept))
    block = precision[kept:, kept:]
    border = precision[kept:, :kept].toarray()
    pivots = block.diagonal()
    links = conjugate_gradients(block.dot, lambda each: each / pivots[:, None], -border, 1e-9, 0.0)
    # In this form the result stays positive definite, however inexact the links are.
    rest = precision[:kept, :kept].toarray() + border.T @ links + links.T @ (border + block @ links)
    return rest, pivots, sparse.csr_array(links)


@inline_kernel
def parent_contribution(factor: CovarianceFactor, parameter: int | np.uint64, deviations: Floats) -> float:
    """Return the part of a parameter's deviation from its mean that comes from its parents."""
    total = 0.0
    for edge in range(np.uint64(factor.starts[parameter]), np.uint64(factor.starts[np.int64(parameter) + 1])):
        total += factor.weights[edge] * deviations[np.uint32(factor.parents[edge])]
    return total


@kernel
def deviations_for(factor: CovarianceFactor, noise: Floats) -> Floats:
    """Turn standard normal noise into deviations from the mean, for the first `len(noise)` parameters."""
    core = len(factor.root)
    deviations = np.zeros(len(noise))
    for a in range(core):
        total = 0.0
        for b in range(np.uint64(a), np.uint64(core)):
            total += factor.root[a, b] * noise[b]
        deviations[a] = total
    for parameter in range(core, len(noise)):
        deviations[parameter] = (
            parent_contribution(factor, parameter, deviations)
            + factor.conditional_sd[parameter] * noise[parameter]
        )
    return deviations


@kernel
def times_covariance(factor: CovarianceFactor, vector: Floats) -> Floats:
    """Return the covariance matrix times a vector."""
    core = len(factor.root)
    coefficients = vector.copy()
    noise = np.zeros(len(vector))
    for parameter in range(len(coefficients) - 1, core - 1, -1):
        noise[parameter] = factor.conditional_sd[parameter] * coefficients[parameter]
        for edge in range(factor.starts[parameter], factor.starts[parameter + 1]):
            coefficients[factor.parents[edge]] += factor.weights[edge] * coefficients[parameter]
    for a in range(core):
        for b in range(core):
            noise[b] += coefficients[a] * factor.root[a, b]
    return deviations_for(factor, noise)


class Scratch(NamedTuple):
    """This is working space for `covariance`.

    It never needs clearing, so its cost does not grow with the model.

    A core parameter's entry is its own index. Any other parameter has an entry if `entry_of` and
    `parameter_of` point at each other (the sparse set of Briggs and Torczon, 1993).
    """

    entry_of: Indices
    parameter_of: Indices
    coefficients: Floats  # indexed by entry
    projections: Floats


@kernel
def scratch_for(factor: CovarianceFactor) -> Scratch:
    """Allocate working space for this factor."""
    size = len(factor.conditional_sd)
    projections = np.empty((2, len(factor.root)))
    return Scratch(np.empty(size, np.int64), np.empty(size, np.int64), np.empty((size, 2)), projections)


@kernel
def covariance(
    factor: CovarianceFactor, indices: Indices, first: Floats, second: Floats, unknown: int, scratch: Scratch
) -> tuple[float, float, float]:
    """Return Var(a), Cov(a, b) and Var(b), where a = first·θ[indices] and b = second·θ[indices].

    The result is conditional on the core's parameters after its first `unknown`.
    """
    entry_of, parameter_of, coefficients, projections = scratch
    tiers, root, conditional_sd, starts, parents, weights = factor
    core = count = len(root)
    for parameter in range(core):
        coefficients[parameter, 0] = coefficients[parameter, 1] = projections[0, parameter] = projections[
            1, parameter
        ] = 0.0

    def accumulate(parameter: int, a: float, b: float, count: int) -> int:
        entry = parameter if parameter < core else entry_of[parameter]
        if parameter >= core and not (core <= entry < count and parameter_of[entry] == parameter):
            entry = count
            count = count + 1
            entry_of[parameter] = entry
            parameter_of[entry] = parameter
            coefficients[entry, 0] = 0.0
            coefficients[entry, 1] = 0.0
        coefficients[np.uint64(entry), 0] += a
        coefficients[np.uint64(entry), 1] += b
        return count

    for index, parameter in enumerate(indices):
        count = accumulate(parameter, first[index], second[index], count)
    one = both = other = 0.0
    for tier in (3, 2, 1):
        for entry in range(core, count):
            parameter = parameter_of[entry]
            a = coefficients[entry, 0]
            b = coefficients[entry, 1]
            if tiers[tier - 1] <= parameter < tiers[tier] and (a != 0.0 or b != 0.0):
                own = conditional_sd[parameter] ** 2
                one, both, other = one + a * a * own, both + a * b * own, other + b * b * own
                for edge in range(np.uint64(starts[parameter]), np.uint64(starts[parameter + 1])):
                    count = accumulate(int(parents[edge]), weights[edge] * a, weights[edge] * b, count)
    for parameter in range(unknown):
        a, b = coefficients[parameter, 0], coefficients[parameter, 1]
        for column in range(np.uint64(parameter), np.uint64(unknown if a != 0.0 or b != 0.0 else 0)):
            projections[0, column] += a * root[parameter, column]
            projections[1, column] += b * root[parameter, column]
    for index in range(unknown):
        a, b = projections[0, index], projections[1, index]
        one, both, other = one + a * a, both + a * b, other + b * b
    return one, both, other


def variances(factor: CovarianceFactor, sums: Sparse) -> Floats:
    """Return the variance of each entry of `sums @ θ`."""
    return _variances(factor, sums.indptr.astype(np.int64), sums.indices.astype(np.int64), sums.data)


@kernel
def _variances(factor: CovarianceFactor, starts: Indices, indices: Indices, weights: Floats) -> Floats:
    found = np.empty(len(starts) - 1)
    scratch = scratch_for(factor)
    for row in range(len(found)):
        these = weights[starts[row] : starts[row + 1]]
        span = indices[starts[row] : starts[row + 1]]
        found[row] = covariance(factor, span, these, these, len(factor.root), scratch)[0]
    return found
