"""A sparse stand-in for the Hessian, in which no two items meet.

The exact information of a visit, Σ qⱼ zⱼzⱼᵀ − z̄ z̄ᵀ, couples every pair of items shown together. Dropping z̄ z̄ᵀ
uncouples them, but overstates what is known wherever many visits buy. Two corrections mend that:

- Each row weighs wⱼ = qⱼ(1 − qⱼ), which is exact for a move of that one item.
- A move of the whole offer should weigh Q(1 − Q), where Q = Σ qⱼ, and would weigh W = Σ wⱼ. So each
  coefficient that belongs to the visit rather than to an item has a *twin*, and the twins' utility c enters
  as W c² − 2 s c Σ wⱼuⱼ, with s² = 1 − Q(1 − Q) / W. Integrating them out takes away exactly the excess.

The twins have no effect on demand, and the gradient is exact, so the mode is too.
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


class Placement(NamedTuple):
    """Where a sample's columns stand among the parameters of one fit."""

    places: Indices  # for each column, or ABSENT if it is held at zero
    twins: Indices  # for each column, the place of its twin, or ABSENT
    visit_terms: Indices  # the terms whose columns may have twins
    item_term: int  # the term whose column tells the items apart
    core: int  # so many leading parameters meet each other often enough to be summed densely
    size: int


class _Weighted(NamedTuple):
    rows: Indices  # grouped by item
    weights: Floats  # w, for every row of the sample
    visits: Indices  # for every row, its place in the selection
    overlaps: Floats  # s, for each selected visit
    averages: Floats  # (visits, visit terms): Σ w z / W
    together: Floats  # Q(1 − Q), for each selected visit


class _Sums(NamedTuple):
    """Each pair of parameters is counted on one side of the diagonal only."""

    dense: Floats
    firsts: list[int]
    seconds: list[int]
    entries: list[float]


def information(sample: Sample, shares: Floats, placement: Placement) -> Sparse:
    dense, firsts, seconds, entries = _accumulate(sample, _weigh(sample, shares, placement), placement)
    rows, columns = np.nonzero(dense)
    firsts, seconds = np.concatenate([rows, firsts]), np.concatenate([columns, seconds])
    half = np.concatenate([dense[rows, columns], entries]) * np.where(firsts == seconds, 0.5, 1.0)
    matrix = sparse.csr_array((half, (firsts, seconds)), shape=(placement.size, placement.size))
    return matrix + matrix.T


@kernel
def _weigh(sample: Sample, shares: Floats, placement: Placement) -> _Weighted:
    values, columns, offsets, _ = sample.choices
    weights, visits = np.empty(len(values)), np.empty(len(values), np.int64)
    overlaps, together = np.empty(len(sample.selection)), np.empty(len(sample.selection))
    averages = np.zeros((len(sample.selection), len(placement.visit_terms)))
    ends = np.zeros(len(placement.places) + 1, np.int64)
    for visit, choice in enumerate(sample.selection):
        buys, total = 0.0, 1e-300
        for row in range(offsets[choice], offsets[choice + 1]):
            weight = shares[row] * (1.0 - shares[row])
            weights[row], visits[row] = weight * sample.weights[visit], visit
            buys, total = buys + shares[row], total + weight
            for index, term in enumerate(placement.visit_terms):
                averages[visit, index] += weight * values[row, term]
            ends[columns[row, placement.item_term] + 1] += 1
        for index in range(averages.shape[1]):
            averages[visit, index] /= total
        whole = min(max(buys * (1.0 - buys), 0.0), total)
        overlaps[visit], together[visit] = math.sqrt(1.0 - whole / total), whole * sample.weights[visit]

    for column in range(1, len(ends)):
        ends[column] += ends[column - 1]
    rows = np.empty(ends[-1], np.int64)
    for choice in sample.selection:
        for row in range(offsets[choice], offsets[choice + 1]):
            rows[ends[columns[row, placement.item_term]]] = row
            ends[columns[row, placement.item_term]] += 1
    return _Weighted(rows, weights, visits, overlaps, averages, together)


@kernel
def _accumulate(
    sample: Sample, weighted: _Weighted, placement: Placement
) -> tuple[Floats, Indices, Indices, Floats]:
    """Σ w (u − s c)² over rows. One item's rows touch few parameters, so they are summed in dense blocks."""
    values, columns, _, _ = sample.choices
    places, twins, visit_terms, item_term, core, size = placement
    rows, weights, visits, overlaps, averages, _ = weighted
    terms, width = values.shape[1], values.shape[1] + len(visit_terms)
    sums = _Sums(np.zeros((core, core)), [0][:0], [0][:0], [0.0][:0])
    room = width + _SPARE_COLUMNS  # one more row must fit after that
    block, members = np.zeros((room + width, _BLOCK)), np.empty(room + width, np.int64)
    seats, seated, filled, item = np.full(size, ABSENT), 0, 0, ABSENT
    for row in rows:
        if columns[row, item_term] != item or seated > room or filled == _BLOCK:
            _empty_block(block, members[:seated], filled, seats, sums)
            seated, filled, item = 0, 0, columns[row, item_term]
        root, visit = math.sqrt(weights[row]), visits[row]
        for index in range(width):
            if index < terms:
                place, value = places[np.uint32(columns[row, index])], values[row, index]
            else:
                place = twins[columns[row, visit_terms[index - terms]]]
                value = -overlaps[visit] * averages[visit, index - terms]
            if place != ABSENT and value != 0.0:
                if seats[place] == ABSENT:
                    seats[place], members[seated] = seated, place
                    seated += 1
                block[np.uint64(seats[np.uint64(place)]), filled] = root * value
        filled += 1
    _empty_block(block, members[:seated], filled, seats, sums)
    _add_twins(sample, weighted, placement, sums)
    return sums.dense, np.array(sums.firsts), np.array(sums.seconds), np.array(sums.entries)


@kernel
def _empty_block(block: Floats, members: Indices, filled: int, seats: Indices, sums: _Sums) -> None:
    dense, firsts, seconds, entries = sums
    for a, first in enumerate(members):
        for b in range(a + 1):
            total, second = 0.0, members[b]
            for row in range(filled):
                total += block[a, row] * block[b, row]
            if max(first, second) < len(dense):
                dense[first, second] += total
            elif total != 0.0:
                firsts.append(first)
                seconds.append(second)
                entries.append(total)
    for a, first in enumerate(members):
        seats[first] = ABSENT
        for row in range(filled):
            block[a, row] = 0.0


@kernel
def _add_twins(sample: Sample, weighted: _Weighted, placement: Placement, sums: _Sums) -> None:
    """The rest of W c², which is (1 − s²) W c² = Q(1 − Q) c². Twins are always in the core."""
    columns, offsets, dense = sample.choices.columns, sample.choices.offsets, sums.dense
    twins, terms, averages = placement.twins, placement.visit_terms, weighted.averages
    for visit, choice in enumerate(sample.selection):
        for a in range(len(terms)):
            for b in range(a + 1):
                first, second = (
                    twins[columns[offsets[choice], terms[a]]],
                    twins[columns[offsets[choice], terms[b]]],
                )
                dense[first, second] += weighted.together[visit] * averages[visit, a] * averages[visit, b]
