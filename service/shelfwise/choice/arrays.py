"""Names for the array types that kernels take, and a few look-ups over arrays."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]
Columns = NDArray[np.int32]
Flags = NDArray[np.bool_]
Sparse = Any  # scipy.sparse.csr_array, which has no type stubs

ABSENT = -1
Z_95 = 1.96  # the standard errors on each side of a 95% interval


def find(wanted: Indices, among: Indices) -> Indices:
    """Return the first index of each wanted value within `among`, or ABSENT."""
    if not len(among):
        return np.full(len(wanted), ABSENT)
    order = np.argsort(among, kind="stable")
    indices = order[np.minimum(np.searchsorted(among[order], wanted), len(among) - 1)]
    return np.where(among[indices] == wanted, indices, ABSENT)


def take_or(values: NDArray[Any], indices: Indices, otherwise: Any) -> NDArray[Any]:
    """Return `values[indices]`, with `otherwise` wherever an index is ABSENT."""
    return np.append(values, otherwise)[indices]


def sums_by(groups: Indices, values: NDArray[Any], count: int = 0) -> Floats:
    """Add up the values of each group. Groups are numbered from 0, and there are at least `count`."""
    return np.bincount(groups, values, count).astype(float, copy=False)


def sorted_union(*parts: Indices) -> Indices:
    """Return the distinct values of all parts, sorted. This is fast when the parts are already sorted."""
    joined = np.sort(np.concatenate(parts), kind="stable")
    return joined.compress(np.diff(joined, prepend=joined[:1] - 1) != 0)
