"""A sparse approximation of the information matrix, in which no two items are coupled.

The exact information of a visit, Σ qⱼ zⱼzⱼᵀ − z̄ z̄ᵀ, couples every pair of items shown together. Dropping z̄
z̄ᵀ uncouples them, but overstates the information wherever many visits buy. Two corrections repair that.

First, each row has the weight wⱼ = qⱼ(1 − qⱼ), which is exact for a change in that item alone.

Second, a change common to the whole offer should have the weight Q(1 − Q), where Q = Σ qⱼ, but would get W =
Σ wⱼ. So each coefficient that affects all of a visit's items alike gets an auxiliary parameter. The auxiliary
utility c enters as W c² − 2 s c Σ wⱼuⱼ, with s² = 1 − Q(1 − Q) / W. Integrating the auxiliary parameters out
removes exactly the excess.

Auxiliary parameters have no effect on demand. The gradient is exact, so the mode is exact too.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from shelfwise.choice.arrays import ABSENT, Floats, Indices, Sparse
from shelfwise.choice.compilation import kernel
from shelfwise.choice.likelihood import Sample

_SPARE_COLUMNS = 32
_BLOCK = 128


class ColumnMap(NamedTuple):
    """This maps the columns of a sample to the parameters of one fit."""

    indices: Indices  # for each column, or ABSENT if it is held at zero
    auxiliaries: Indices  # for each column, the index of its auxiliary parameter, or ABSENT
    visit_terms: Indices  # the terms whose columns may have auxiliary parameters
    item_term: int  # the term whose column tells the items apart
    core: int  # this many leading parameters are summed in a dense matrix
    size: int


class _Weighted(NamedTuple):
    rows: Indices  # grouped by item
    weights: Floats  # w, for every row of the sample
    visits: Indices  # for every row, its visit's index in the selection
    overlaps: Floats  # s, for each selected visit
    averages: Floats  # (visits, visit terms): Σ w z / W
    offer_weights: Floats  # Q(1 − Q), for each selected visit


class _Sums(NamedTuple):
    """These are partial sums, with each pair of parameters on one side of the diagonal only."""

    dense: Floats
    firsts: list[int]
    seconds: list[int]
    entries: list[float]


def approximate_information(sample: Sample, shares: Floats, column_map: ColumnMap) -> Sparse:
    """Return the approximation, given each row's purchase probability."""
    dense, firsts, seconds, entries = _accumulate(sample, _weigh(sample, shares, column_map), column_map)
    rows, columns = np.nonzero(dense)
    firsts = np.concatenate([rows, firsts])
    seconds = np.concatenate([columns, seconds])
    half = np.concatenate([dense[rows, columns], entries]) * np.where(firsts == seconds, 0.5, 1.0)
    matrix = sparse.csr_array((half, (firsts, seconds)), shape=(column_map.size, column_map.size))
    return matrix + matrix.T


@kernel
def _weigh(sample: Sample, shares: Floats, column_map: ColumnMap) -> _Weighted:
    """Compute the weights w, s and Q(1 − Q), and group the rows by item."""
    values, columns, offsets, _ = sample.choices
    weights = np.empty(len(values))
    visits = np.empty(len(values), np.int64)
    overlaps = np.empty(len(sample.selection))
    offer_weights = np.empty(len(sample.selection))
    averages = np.zeros((len(sample.selection), len(column_map.visit_terms)))
    ends = np.zeros(len(column_map.indices) + 1, np.int64)
    for visit, choice in enumerate(sample.selection):
        buys = 0.0
        total = 1e-300
        for row in range(offsets[choice], offsets[choice + 1]):
            weight = shares[row] * (1.0 - shares[row])
            weights[row] = weight * sample.weights[visit]
            visits[row] = visit
            buys = buys + shares[row]
            total = total + weight
            for index, term in enumerate(column_map.visit_terms):
                averages[visit, index] += weight * values[row, term]
            ends[columns[row, column_map.item_term] + 1] += 1
        for index in range(averages.shape[1]):
            averages[visit, index] /= total
        whole = min(max(buys * (1.0 - buys), 0.0), total)
        overlaps[visit] = math.sqrt(1.0 - whole / total)
        offer_weights[visit] = whole * sample.weights[visit]

    for column in range(1, len(ends)):
        ends[column] += ends[column - 1]
    rows = np.empty(ends[-1], np.int64)
    for choice in sample.selection:
        for row in range(offsets[choice], offsets[choice + 1]):
            rows[ends[columns[row, column_map.item_term]]] = row
            ends[columns[row, column_map.item_term]] += 1
    return _Weighted(rows, weights, visits, overlaps, averages, offer_weights)


@kernel
def _accumulate(
    sample: Sample, weighted: _Weighted, column_map: ColumnMap
) -> tuple[Floats, Indices, Indices, Floats]:
    """Sum w (u − s c)² over the rows.

    One item's rows touch few parameters, so they are summed in dense blocks.
    """
    values, columns, _, _ = sample.choices
    indices, auxiliaries, visit_terms, item_term, core, size = column_map
    rows, weights, visits, overlaps, averages, _ = weighted
    terms = values.shape[1]
    width = values.shape[1] + len(visit_terms)
    sums = _Sums(np.zeros((core, core)), [0][:0], [0][:0], [0.0][:0])
    capacity = width + _SPARE_COLUMNS  # one more row must fit after that
    block = np.zeros((capacity + width, _BLOCK))
    members = np.empty(capacity + width, np.int64)
    block_row_of = np.full(size, ABSENT)
    used = 0
    filled = 0
    item = ABSENT
    for row in rows:
        if columns[row, item_term] != item or used > capacity or filled == _BLOCK:
            _flush_block(block, members[:used], filled, block_row_of, sums)
            used = 0
            filled = 0
            item = columns[row, item_term]
        root = math.sqrt(weights[row])
        visit = visits[row]
        for index in range(width):
            if index < terms:
                parameter = indices[np.uint32(columns[row, index])]
                value = values[row, index]
            else:
                parameter = auxiliaries[columns[row, visit_terms[index - terms]]]
                value = -overlaps[visit] * averages[visit, index - terms]
            if parameter != ABSENT and value != 0.0:
                if block_row_of[parameter] == ABSENT:
                    block_row_of[parameter] = used
                    members[used] = parameter
                    used += 1
                block[np.uint64(block_row_of[np.uint64(parameter)]), filled] = root * value
        filled += 1
    _flush_block(block, members[:used], filled, block_row_of, sums)
    _add_auxiliary_terms(sample, weighted, column_map, sums)
    return sums.dense, np.array(sums.firsts), np.array(sums.seconds), np.array(sums.entries)


@kernel
def _flush_block(block: Floats, members: Indices, filled: int, block_row_of: Indices, sums: _Sums) -> None:
    dense, firsts, seconds, entries = sums
    for a, first in enumerate(members):
        for b in range(a + 1):
            total = 0.0
            second = members[b]
            for row in range(filled):
                total += block[a, row] * block[b, row]
            if max(first, second) < len(dense):
                dense[first, second] += total
            elif total != 0.0:
                firsts.append(first)
                seconds.append(second)
                entries.append(total)
    for a, first in enumerate(members):
        block_row_of[first] = ABSENT
        for row in range(filled):
            block[a, row] = 0.0


@kernel
def _add_auxiliary_terms(sample: Sample, weighted: _Weighted, column_map: ColumnMap, sums: _Sums) -> None:
    """Add the rest of W c², which is (1 − s²) W c² = Q(1 − Q) c².

    Auxiliary parameters are always in the core.
    """
    columns = sample.choices.columns
    offsets = sample.choices.offsets
    dense = sums.dense
    auxiliaries = column_map.auxiliaries
    terms = column_map.visit_terms
    averages = weighted.averages
    for visit, choice in enumerate(sample.selection):
        for a in range(len(terms)):
            for b in range(a + 1):
                first = auxiliaries[columns[offsets[choice], terms[a]]]
                second = auxiliaries[columns[offsets[choice], terms[b]]]
                dense[first, second] += (
                    weighted.offer_weights[visit] * averages[visit, a] * averages[visit, b]
                )
