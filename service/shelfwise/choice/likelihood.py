"""Choice probabilities and the log-likelihood of observed choices."""

import math
from typing import NamedTuple

import numpy as np

from shelfwise.choice.arrays import Columns, Floats, Indices
from shelfwise.choice.compilation import kernel

NO_PURCHASE = -1
_BLOCK = 200


class Choices(NamedTuple):
    """Observed choices. Each shown item is a sparse row z with utility Σ values · θ[columns].

    A row has one entry per feature, however many categories that feature has.
    """

    values: Floats  # (rows, terms)
    columns: Columns  # (rows, terms), distinct within a row
    offsets: Indices  # (choices + 1,): choice t showed the rows offsets[t]:offsets[t + 1]
    chosen: Indices  # (choices,): the position in the offer, or NO_PURCHASE


class Sample(NamedTuple):
    """Some of the choices, each with a weight."""

    choices: Choices
    selection: Indices
    weights: Floats

    @staticmethod
    def whole(choices: Choices) -> "Sample":
        return Sample(choices, np.arange(len(choices.chosen)), np.ones(len(choices.chosen)))


class Expansion(NamedTuple):
    value: float
    gradient: Floats
    information: Floats  # minus the Hessian; it depends on the offers, and not on what was chosen


@kernel
def to_probabilities(utilities: Floats, count: int) -> float:
    """Overwrite the first `count` utilities with purchase probabilities; return log(1 + Σ exp u)."""
    peak = 0.0
    for i in range(count):
        peak = max(peak, utilities[i])
    total = 1.0 if peak == 0.0 else math.exp(-peak)
    for i in range(count):
        utilities[i] = math.exp(utilities[i] - peak)
        total += utilities[i]
    for i in range(count):
        utilities[i] /= total
    return peak + math.log(total)


@kernel
def expand(sample: Sample, theta: Floats, derivatives: bool) -> Expansion:
    """The weighted log-likelihood at θ and, if asked, its gradient and Σ qⱼ zⱼzⱼᵀ − z̄ z̄ᵀ."""
    values, columns, offsets, chosen = sample.choices
    size, terms = len(theta), values.shape[1]
    value, gradient, half = 0.0, np.zeros(size), np.zeros((size, size))
    largest = 0
    for choice in sample.selection:
        largest = max(largest, offsets[choice + 1] - offsets[choice])
    shares, offer = np.empty(len(values)), np.empty(largest)
    for position, choice in enumerate(sample.selection):
        weight = sample.weights[position]
        first, count = offsets[choice], offsets[choice + 1] - offsets[choice]
        for slot in range(count):
            utility = 0.0
            for term in range(terms):
                utility += values[first + slot, term] * theta[columns[first + slot, term]]
            offer[slot] = utility
        if chosen[choice] != NO_PURCHASE:
            value += weight * offer[chosen[choice]]
            row = first + chosen[choice]
            for term in range(terms):
                gradient[columns[row, term]] += weight * values[row, term]
        value -= weight * to_probabilities(offer, count)
        for slot in range(count):
            shares[first + slot] = offer[slot]
    if not derivatives:
        return Expansion(value, gradient, half)

    if size <= 3 * terms:
        _moments_by_blocks(sample, shares, gradient, half)
    else:
        _moments_by_entries(sample, shares, gradient, half)
    for a in range(size):
        for b in range(a):
            half[a, b] += half[b, a]
            half[b, a] = half[a, b]
    return Expansion(value, gradient, half)


@kernel
def _moments_by_entries(sample: Sample, shares: Floats, gradient: Floats, half: Floats) -> None:
    """Subtract each z̄ from `gradient`, and add each pair's information to one side of `half`'s diagonal."""
    values, columns, offsets, _ = sample.choices
    average = np.zeros(len(gradient))
    touched, seen = np.empty(len(gradient), np.uint16), np.zeros(len(gradient), np.bool_)
    for position, choice in enumerate(sample.selection):
        weight, used = sample.weights[position], 0
        for row in range(offsets[choice], offsets[choice + 1]):
            for a in range(values.shape[1]):
                column, entry = columns[row, a], shares[row] * values[row, a]
                if not seen[column]:
                    seen[column], touched[used] = True, column
                    used += 1
                average[column] += entry
                for b in range(a + 1):
                    half[column, columns[row, b]] += weight * entry * values[row, b]
        for a in range(used):
            scaled = weight * average[touched[a]]
            gradient[touched[a]] -= scaled
            for b in range(a + 1):
                half[touched[a], touched[b]] -= scaled * average[touched[b]]
        for a in range(used):
            average[touched[a]], seen[touched[a]] = 0.0, False


@kernel
def _moments_by_blocks(sample: Sample, shares: Floats, gradient: Floats, half: Floats) -> None:
    """The same sums through dense blocks of rows, which vectorise. Faster unless most entries are zero."""
    values, columns, offsets, _ = sample.choices
    size = len(gradient)
    block, weights, used = np.zeros((size, _BLOCK)), np.zeros(_BLOCK), 0
    average = np.zeros(size)
    for position, choice in enumerate(sample.selection):
        weight, end = sample.weights[position], offsets[choice + 1]
        for row in range(offsets[choice], end + 1):
            if row < end:
                share = shares[row]
                weights[used] = weight * share
                for term in range(values.shape[1]):
                    column, entry = columns[row, term], values[row, term]
                    block[column, used] = entry
                    average[column] += share * entry
            else:
                weights[used] = -weight
                for column in range(size):
                    block[column, used] = average[column]
                    gradient[column] -= weight * average[column]
                    average[column] = 0.0
            used += 1
            if used == _BLOCK:
                _empty_block(block, weights, half)
                used = 0
    _empty_block(block, weights, half)


@kernel
def _empty_block(block: Floats, weights: Floats, half: Floats) -> None:
    for a in range(len(block)):
        for b in range(a + 1):
            total = 0.0
            for row in range(len(weights)):
                total += weights[row] * block[a, row] * block[b, row]
            half[a, b] += total
    block[:] = 0.0
