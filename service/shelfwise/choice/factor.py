"""A Gaussian over very many parameters, held as the recipe that draws from it.

Parameters stand in four tiers: the core, the categories too many for it, the items' sensitivities, and the
items' tastes. The core is root · noise. Each later parameter is a weighted sum of a few from earlier tiers,
plus scale · noise. For items that is exact. Categories are taken to be independent given the core, which
leaves the core's own covariance exact.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.linalg import lapack

from shelfwise.choice.arrays import Columns, Floats, Indices, Sparse
from shelfwise.choice.compilation import kernel, kernel_leaf
from shelfwise.choice.newton import FitFailed, conjugate_gradients


class Factor(NamedTuple):
    tiers: Indices  # where each of the four ends
    root: Floats  # upper triangular, so the core's last parameters are drawn first
    scale: Floats  # each one's standard deviation given those drawn before it
    starts: Columns  # parameter j's parents are parents[starts[j]:starts[j + 1]]
    parents: Columns
    weights: NDArray[np.float32]

    @staticmethod
    def of(tiers: Indices, root: Floats, scale: Floats, links: Sparse) -> "Factor":
        starts, parents = links.indptr.astype(np.int32), links.indices.astype(np.int32)
        return Factor(tiers, root, scale, starts, parents, links.data.astype(np.float32))


def factorise(precision: Sparse, tiers: Indices) -> Factor:
    """Within each of the last two tiers, `precision` must be diagonal."""
    core, categories, sensitivities, size = tiers.tolist()
    precision, taste_pivots, taste_links = eliminate(precision, sensitivities)
    precision, price_pivots, price_links = eliminate(precision, categories)
    dense, category_pivots, category_links = _eliminate_together(precision, core)
    root = root_of(dense)
    pivots = np.concatenate([category_pivots, price_pivots, taste_pivots])
    if not (pivots > 0).all():
        raise FitFailed("the Hessian is singular or not finite")
    blocks = [sparse.csr_array((core, size)), category_links, price_links, taste_links]
    for block in blocks:
        block.resize((block.shape[0], size))
    return Factor.of(tiers, root, np.append(root.diagonal(), pivots**-0.5), sparse.vstack(blocks, "csr"))


def root_of(precision: Floats) -> Floats:
    """The upper triangular R with R Rᵀ = precision⁻¹."""
    lower, failure = lapack.dpotrf(precision, lower=True)
    if failure or not np.isfinite(lower).all():
        raise FitFailed("the Hessian is singular or not finite")
    return np.ascontiguousarray(lapack.dtrtri(lower, lower=True)[0].T)


def eliminate(precision: Sparse, kept: int) -> tuple[Sparse, Floats, Sparse]:
    """Integrate out the last parameters, which must not meet: what is left, their precisions and links."""
    pivots, border = precision.diagonal()[kept:], precision[kept:, :kept]
    links = border.copy()
    links.data /= -np.repeat(pivots, np.diff(links.indptr))
    return precision[:kept, :kept] + border.T @ links, pivots, links


def _eliminate_together(precision: Sparse, kept: int) -> tuple[Floats, Floats, Sparse]:
    """The same for parameters that do meet, as brands meet categories."""
    if kept == precision.shape[0]:
        return precision.toarray(), np.empty(0), sparse.csr_array((0, kept))
    block, border = precision[kept:, kept:], precision[kept:, :kept].toarray()
    pivots = block.diagonal()
    links = conjugate_gradients(block.dot, lambda each: each / pivots[:, None], -border, 1e-9, 0.0)
    # Written so, it stays positive definite however rough the links are.
    rest = precision[:kept, :kept].toarray() + border.T @ links + links.T @ (border + block @ links)
    return rest, pivots, sparse.csr_array(links)


@kernel_leaf
def inherited(factor: Factor, place: int | np.uint64, departures: Floats) -> float:
    """How far a parameter's parents pull it from its mean."""
    total = 0.0
    for link in range(np.uint64(factor.starts[place]), np.uint64(factor.starts[np.int64(place) + 1])):
        total += factor.weights[link] * departures[np.uint32(factor.parents[link])]
    return total


@kernel
def departures_for(factor: Factor, noise: Floats) -> Floats:
    """The departure from the mean that this noise makes, for the first `len(noise)` parameters."""
    core, departures = len(factor.root), np.zeros(len(noise))
    for a in range(core):
        total = 0.0
        for b in range(np.uint64(a), np.uint64(core)):
            total += factor.root[a, b] * noise[b]
        departures[a] = total
    for place in range(core, len(noise)):
        departures[place] = inherited(factor, place, departures) + factor.scale[place] * noise[place]
    return departures


@kernel
def times_covariance(factor: Factor, vector: Floats) -> Floats:
    core, loads, noise = len(factor.root), vector.copy(), np.zeros(len(vector))
    for place in range(len(loads) - 1, core - 1, -1):
        noise[place] = factor.scale[place] * loads[place]
        for link in range(factor.starts[place], factor.starts[place + 1]):
            loads[factor.parents[link]] += factor.weights[link] * loads[place]
    for a in range(core):
        for b in range(core):
            noise[b] += loads[a] * factor.root[a, b]
    return departures_for(factor, noise)


class Scratch(NamedTuple):
    """Working space for `covariance`. None of it needs clearing, so its cost does not grow with the model.

    The core's parameters sit in their own places. Any other has a seat if `seats` and `seated` point at
    each other (the sparse set of Briggs and Torczon, 1993).
    """

    seats: Indices
    seated: Indices
    loads: Floats  # by seat
    images: Floats


@kernel
def scratch_for(factor: Factor) -> Scratch:
    size = len(factor.scale)
    images = np.empty((2, len(factor.root)))
    return Scratch(np.empty(size, np.int64), np.empty(size, np.int64), np.empty((size, 2)), images)


@kernel
def covariance(
    factor: Factor, places: Indices, first: Floats, second: Floats, unknown: int, scratch: Scratch
) -> tuple[float, float, float]:
    """Of two weighted sums of these parameters: one's variance, their covariance, the other's variance.

    The core's parameters after its first `unknown` are taken as known.
    """
    seats, seated, loads, images = scratch
    tiers, root, scale, starts, parents, weights = factor
    core = count = len(root)
    for place in range(core):
        loads[place, 0] = loads[place, 1] = images[0, place] = images[1, place] = 0.0

    def load(place: int, a: float, b: float, count: int) -> int:
        seat = place if place < core else seats[place]
        if place >= core and not (core <= seat < count and seated[seat] == place):
            seat, count = count, count + 1
            seats[place], seated[seat], loads[seat, 0], loads[seat, 1] = seat, place, 0.0, 0.0
        loads[np.uint64(seat), 0] += a
        loads[np.uint64(seat), 1] += b
        return count

    for index, place in enumerate(places):
        count = load(place, first[index], second[index], count)
    one = both = other = 0.0
    for tier in (3, 2, 1):
        for seat in range(core, count):
            place, a, b = seated[seat], loads[seat, 0], loads[seat, 1]
            if tiers[tier - 1] <= place < tiers[tier] and (a != 0.0 or b != 0.0):
                own = scale[place] ** 2
                one, both, other = one + a * a * own, both + a * b * own, other + b * b * own
                for link in range(np.uint64(starts[place]), np.uint64(starts[place + 1])):
                    count = load(int(parents[link]), weights[link] * a, weights[link] * b, count)
    for place in range(unknown):
        a, b = loads[place, 0], loads[place, 1]
        for column in range(np.uint64(place), np.uint64(unknown if a != 0.0 or b != 0.0 else 0)):
            images[0, column] += a * root[place, column]
            images[1, column] += b * root[place, column]
    for index in range(unknown):
        a, b = images[0, index], images[1, index]
        one, both, other = one + a * a, both + a * b, other + b * b
    return one, both, other


def variances(factor: Factor, sums: Sparse) -> Floats:
    """Of the weighted sum of parameters in each row of a matrix."""
    return _variances(factor, sums.indptr.astype(np.int64), sums.indices.astype(np.int64), sums.data)


@kernel
def _variances(factor: Factor, starts: Indices, places: Indices, weights: Floats) -> Floats:
    found, scratch = np.empty(len(starts) - 1), scratch_for(factor)
    for row in range(len(found)):
        these = weights[starts[row] : starts[row + 1]]
        span = places[starts[row] : starts[row + 1]]
        found[row] = covariance(factor, span, these, these, len(factor.root), scratch)[0]
    return found
