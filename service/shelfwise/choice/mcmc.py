"""Metropolis–Hastings draws from a posterior."""

import math
from collections.abc import Callable

import numpy as np

from shelfwise.choice.arrays import Floats

_BURN_IN = 16
# Fresh proposals mix fast when the posterior is near Gaussian; short ones keep moving when it is not.
_STEP_SIZES = (1.0, 0.4)


def metropolis_draws(
    log_density: Callable[[Floats], float], size: int, count: int, rng: np.random.Generator
) -> Floats:
    """Return `count` states of a chain, with the shape (count, size).

    Proposals are preconditioned Crank–Nicolson steps around the standard normal.
    """
    # A skewed posterior has one tail heavier than its Laplace approximation's; proposals must reach it.
    inflation = 1 + 1 / math.sqrt(size + 2)

    def log_weight(noise: Floats) -> float:
        return log_density(inflation * noise) + 0.5 * float(noise @ noise)

    states = np.empty((_BURN_IN + count, size))
    current = np.zeros(size)
    weight = log_weight(current)
    for state in states:
        for step_size in _STEP_SIZES:
            proposal = math.sqrt(1 - step_size**2) * current + step_size * rng.standard_normal(size)
            proposed_weight = log_weight(proposal)
            if proposed_weight - weight > -rng.exponential():
                current = proposal
                weight = proposed_weight
        state[:] = current
    return inflation * states[_BURN_IN:]
