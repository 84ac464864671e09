"""Choice probabilities and the log-likelihood of observed choices."""

import math
from typing import NamedTuple

import numpy as np

from shelfwise.choice.arrays import Columns, Floats, Indices
from shelfwise.choice.compilation import kernel

NO_PURCHASE = -1


class Choices(NamedTuple):
    """These are observed choices. Each shown item is a sparse row z, with utility Σ values · θ[columns].

    A row has one entry per feature, however many categories that feature has.
    """

    values: Floats  # (rows, terms)
    columns: Columns  # (rows, terms), distinct within a row unless the value is zero
    offsets: Indices  # (choices + 1,): choice t showed the rows offsets[t]:offsets[t + 1]
    chosen: Indices  # (choices,): the position in the offer, or NO_PURCHASE


class Sample(NamedTuple):
    """A sample is a weighted subset of some choices."""

    choices: Choices
    selection: Indices
    weights: Floats

    @staticmethod
    def whole(choices: Choices) -> "Sample":
        """Return all the choices, each with weight 1."""
        return Sample(choices, np.arange(len(choices.chosen)), np.ones(len(choices.chosen)))


class Evaluation(NamedTuple):
    """These are the value and gradient of a log-likelihood at one point."""

    value: float
    gradient: Floats
    shares: Floats  # each selected row's purchase probability


@kernel
def to_probabilities(utilities: Floats, count: int) -> float:
    """Overwrite the first `count` utilities with purchase probabilities, and return log(1 + Σ exp u)."""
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
def evaluate(sample: Sample, theta: Floats) -> Evaluation:
    """Return the weighted log-likelihood at θ, and its gradient.

    They are Σ w log q(chosen) and Σ w (z(chosen) − Σ qⱼ zⱼ).
    """
    values, columns, offsets, chosen = sample.choices
    value = 0.0
    gradient = np.zeros(len(theta))
    shares = np.empty(len(values))
    for position, choice in enumerate(sample.selection):
        weight = sample.weights[position]
        first = offsets[choice]
        last = offsets[choice + 1]
        for row in range(first, last):
            utility = 0.0
            for term in range(values.shape[1]):
                utility += values[row, term] * theta[np.uint32(columns[row, term])]
            shares[row] = utility
        if chosen[choice] != NO_PURCHASE:
            value += weight * shares[first + chosen[choice]]
        value -= weight * to_probabilities(shares[first:last], last - first)
        for row in range(first, last):
            residual = weight * ((row - first == chosen[choice]) - shares[row])
            for term in range(values.shape[1]):
                gradient[np.uint32(columns[row, term])] += residual * values[row, term]
    return Evaluation(value, gradient, shares)


@kernel
def information_product(sample: Sample, shares: Floats, direction: Floats) -> Floats:
    """Return the exact information, Σ qⱼ zⱼzⱼᵀ − z̄ z̄ᵀ, times a direction, without forming the matrix."""
    values, columns, offsets, _ = sample.choices
    product = np.zeros(len(direction))
    moves = np.empty(len(values))
    for position, choice in enumerate(sample.selection):
        average = 0.0
        for row in range(offsets[choice], offsets[choice + 1]):
            move = 0.0
            for term in range(values.shape[1]):
                move += values[row, term] * direction[np.uint32(columns[row, term])]
            moves[row] = move
            average += shares[row] * move
        for row in range(offsets[choice], offsets[choice + 1]):
            weighted_move = sample.weights[position] * shares[row] * (moves[row] - average)
            for term in range(values.shape[1]):
                product[np.uint32(columns[row, term])] += weighted_move * values[row, term]
    return product
