"""Names for the array types that kernels take."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]
Columns = NDArray[np.int32]
Flags = NDArray[np.bool_]
Sparse = Any  # scipy.sparse.csr_array, which has no type stubs

ABSENT = -1


def find(wanted: Indices, among: Indices) -> Indices:
    """Where each wanted value stands among distinct ones, or ABSENT."""
    if not len(among):
        return np.full(len(wanted), ABSENT)
    order = np.argsort(among, kind="stable")
    places = order[np.minimum(np.searchsorted(among[order], wanted), len(among) - 1)]
    return np.where(among[places] == wanted, places, ABSENT)


def picked(values: NDArray[Any], places: Indices, otherwise: Any) -> NDArray[Any]:
    """`values[places]`, with `otherwise` where a place is ABSENT."""
    return np.append(values, otherwise)[places]


def distinct(*parts: Indices) -> Indices:
    """Sorted. A merge sort takes little time over parts that are in order already."""
    joined = np.sort(np.concatenate(parts), kind="stable")
    return joined.compress(np.diff(joined, prepend=joined[:1] - 1) != 0)
