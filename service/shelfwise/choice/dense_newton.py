"""Newton's method with the exact Hessian as a dense matrix, for models with few parameters."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from shelfwise.choice.arrays import Floats
from shelfwise.choice.compilation import kernel
from shelfwise.choice.likelihood import Sample, evaluate
from shelfwise.choice.newton import MAX_STEPS, FitFailed, line_search

_BLOCK = 200


class Expansion(NamedTuple):
    """These are the log-likelihood and its first two derivatives at one point."""

    value: float
    gradient: Floats
    information: Floats  # minus the Hessian; it depends on the offers, and not on what was chosen


def expand(sample: Sample, theta: Floats) -> Expansion:
    """Return the sample's log-likelihood, gradient and information matrix at θ."""
    value, gradient, shares = evaluate(sample, theta)
    half = np.zeros((len(theta), len(theta)))
    is_full = len(theta) <= 3 * sample.choices.values.shape[1]
    (_moments_by_blocks if is_full else _moments_by_entries)(sample, shares, half)
    return Expansion(value, gradient, half + half.T - np.diag(half.diagonal()))


def maximise(
    objective: Callable[[Floats], Expansion], start: Floats, tolerance: float
) -> tuple[Floats, Floats]:
    """Return the maximum of a concave objective, and the information matrix there.

    The maximum is found to within √tolerance standard errors.
    """
    theta = start
    current = objective(start)
    for _ in range(MAX_STEPS):
        try:
            step = cho_solve(cho_factor(current.information), current.gradient)
        except ValueError as error:
            raise FitFailed("the Hessian is singular or not finite") from error
        if step @ current.gradient < tolerance:
            return theta + step, current.information
        theta, current = line_search(objective, theta, current, step)
    raise FitFailed(f"no maximum within {MAX_STEPS} Newton steps")


@kernel
def _moments_by_entries(sample: Sample, shares: Floats, half: Floats) -> None:
    """Add the information of each pair of parameters to one side of `half`'s diagonal."""
    values, columns, offsets, _ = sample.choices
    average = np.zeros(len(half))
    touched = np.empty(len(half), np.int32)
    seen = np.zeros(len(half), np.bool_)
    for position, choice in enumerate(sample.selection):
        weight = sample.weights[position]
        used = 0
        for row in range(offsets[choice], offsets[choice + 1]):
            for a in range(values.shape[1]):
                column = columns[row, a]
                entry = shares[row] * values[row, a]
                if not seen[column]:
                    seen[column] = True
                    touched[used] = column
                    used += 1
                average[column] += entry
                for b in range(a + 1):
                    half[column, columns[row, b]] += weight * entry * values[row, b]
        for a in range(used):
            scaled = weight * average[touched[a]]
            for b in range(a + 1):
                half[touched[a], touched[b]] -= scaled * average[touched[b]]
        for a in range(used):
            average[touched[a]] = 0.0
            seen[touched[a]] = False


@kernel
def _moments_by_blocks(sample: Sample, shares: Floats, half: Floats) -> None:
    """Compute the same sums through dense blocks of rows. This is faster unless most entries are zero."""
    values, columns, offsets, _ = sample.choices
    size = len(half)
    block = np.zeros((size, _BLOCK))
    weights = np.zeros(_BLOCK)
    used = 0
    average = np.zeros(size)
    for position, choice in enumerate(sample.selection):
        weight = sample.weights[position]
        end = offsets[choice + 1]
        for row in range(offsets[choice], end + 1):
            if row < end:
                share = shares[row]
                weights[used] = weight * share
                for term in range(values.shape[1]):
                    column = columns[row, term]
                    entry = values[row, term]
                    block[column, used] += entry
                    average[column] += share * entry
            else:
                weights[used] = -weight
                for column in range(size):
                    block[column, used] = average[column]
                    average[column] = 0.0
            used += 1
            if used == _BLOCK:
                _flush_block(block, weights, half)
                used = 0
    _flush_block(block, weights, half)


@kernel
def _flush_block(block: Floats, weights: Floats, half: Floats) -> None:
    for a in range(len(block)):
        for b in range(a + 1):
            total = 0.0
            for row in range(len(weights)):
                total += weights[row] * block[a, row] * block[b, row]
            half[a, b] += total
    block[:] = 0.0
