"""Metropolis–Hastings draws from the posterior of θ."""

import math

import numpy as np

from shelfwise.choice.arrays import Floats
from shelfwise.choice.estimation import posterior
from shelfwise.choice.gaussian import Evidence, Gaussian
from shelfwise.choice.likelihood import Sample

_BURN_IN = 16
# Fresh proposals mix fast when the posterior is near Gaussian; short ones keep moving when it is not.
_STRIDES = (1.0, 0.4)


def metropolis_draws(
    sample: Sample, prior: Evidence, laplace: Gaussian, count: int, rng: np.random.Generator
) -> Floats:
    """`count` states of a chain, as rows, by Crank–Nicolson proposals around the Laplace approximation."""
    size = len(laplace.mean)
    # A skewed posterior has one tail heavier than the approximation's; proposals must reach it.
    root = laplace.root * (1 + 1 / math.sqrt(size + 2))

    def log_weight(noise: Floats) -> float:
        theta = laplace.mean + root @ noise
        return posterior(sample, prior, theta, derivatives=False).value + 0.5 * float(noise @ noise)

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
    return laplace.mean + states[_BURN_IN:] @ root.T
