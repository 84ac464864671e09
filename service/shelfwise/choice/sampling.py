"""Metropolis–Hastings draws from a posterior."""

import math
from collections.abc import Callable

import numpy as np

from shelfwise.choice.arrays import Floats

_BURN_IN = 16
# Fresh proposals mix fast when the posterior is near Gaussian; short ones keep moving when it is not.
_STRIDES = (1.0, 0.4)


def metropolis_draws(
    log_density: Callable[[Floats], float], size: int, count: int, rng: np.random.Generator
) -> Floats:
    """`count` states of a chain, as rows, by Crank–Nicolson proposals around the standard normal."""
    # A skewed posterior has one tail heavier than its Laplace approximation's; proposals must reach it.
    reach = 1 + 1 / math.sqrt(size + 2)

    def log_weight(noise: Floats) -> float:
        return log_density(reach * noise) + 0.5 * float(noise @ noise)

    states = np.empty((_BURN_IN + count, size))
    current = np.zeros(size)
    weight = log_weight(current)
    for state in states:
        for stride in _STRIDES:
            proposal = math.sqrt(1 - stride**2) * current + stride * rng.standard_normal(size)
            proposed_weight = log_weight(proposal)
            if proposed_weight - weight > -rng.exponential():
                current, weight = proposal, proposed_weight
        state[:] = current
    return reach * states[_BURN_IN:]
