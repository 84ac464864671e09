"""Names for the array types that kernels take, and a few look-ups over arrays."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from shelfwise.choice.compilation import kernel

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]
Columns = NDArray[np.int32]
Flags = NDArray[np.bool_]
Sparse = Any  # scipy.sparse.csr_array, which has no type stubs

ABSENT = -1
Z_95 = 1.96  # the standard errors on each side of a 95% interval
HASHED_FROM = 20_000  # values; fewer are sorted instead, so that a small job need not load a kernel


def find(wanted: Indices, among: Indices) -> Indices:
    """Return the first index of each wanted value within `among`, or ABSENT."""
    if not len(among) or not len(wanted):
        return np.full(len(wanted), ABSENT)
    if len(wanted) + len(among) >= HASHED_FROM:
        return _find_hashed(*(np.require(each, np.int64, ["C", "W"]) for each in (wanted, among)))
    order = np.argsort(among, kind="stable")
    indices = order[np.minimum(np.searchsorted(among[order], wanted), len(among) - 1)]
    return np.where(among[indices] == wanted, indices, ABSENT)


@kernel
def _find_hashed(wanted: Indices, among: Indices) -> Indices:
    """Do what `find` does with an open-addressing table, which is at most half full."""
    bits = 1
    while 1 << bits < 2 * len(among):
        bits += 1
    table = np.full(1 << bits, ABSENT, np.int32)

    def place_of(value: int) -> int:
        place = np.int64((np.uint64(value) * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(64 - bits))
        while table[place] != ABSENT and among[table[place]] != value:
            place = (place + 1) & (len(table) - 1)
        return int(place)

    for index in range(len(among) - 1, -1, -1):  # backwards, so that the first of equal values stays
        table[place_of(among[index])] = index
    found = np.empty(len(wanted), np.int64)
    for index, value in enumerate(wanted):
        found[index] = table[place_of(value)]
    return found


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
