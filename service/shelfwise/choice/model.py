"""A shelf's posterior in the form that kernels take, and random draws from it."""

from typing import NamedTuple

import numpy as np

from shelfwise.choice.arrays import Floats, Indices
from shelfwise.choice.compilation import kernel
from shelfwise.choice.covariance_factor import CovarianceFactor, deviations_for, parent_contribution
from shelfwise.choice.demand import Demand, Items, ParameterIndices, demand_at
from shelfwise.choice.random_numbers import normal


class Model(NamedTuple):
    """This is a Gaussian over θ, with the index of each of the shelf's coefficients in it."""

    labels: Indices
    mean: Floats
    factor: CovarianceFactor
    indices: ParameterIndices
    first_slot: int  # the slots' effects are the last parameters of the core


def expected_demand(items: Items, model: Model) -> Demand:
    """Return the demand at the posterior mean."""
    return demand_at(items, model.indices, model.mean)


class SamplingWidths(NamedTuple):
    """These narrow a draw. Each is a share of the posterior's standard deviation."""

    leading: Floats  # for each parameter of the covariance factor's first two tiers
    items: float  # for the items' own effects, which are the other two


@kernel
def sample_demand(items: Items, model: Model, widths: SamplingWidths, given: Floats, seed: int) -> Demand:
    """Return the demand under one draw of θ. Of the items' own effects, only the eligible items' are drawn.

    `given` is the noise for the first parameters, if MCMC supplies it. The rest follows from the seed.
    """
    labels, mean, factor, indices, _ = model
    conditional_sd = factor.conditional_sd
    tastes = indices.tastes
    sensitivities = indices.sensitivities
    noise = np.empty(len(widths.leading))
    for index, width in enumerate(widths.leading):
        noise[index] = width * (given[index] if index < len(given) else normal(seed, labels[index]))
    deviations = np.empty(len(mean))
    theta = np.empty(len(mean))
    for index, deviation in enumerate(deviations_for(factor, noise)):
        deviations[index] = deviation
        theta[index] = mean[index] + deviation

    def draw(index: np.uint64) -> None:
        if index >= len(noise):
            own = conditional_sd[index] * widths.items * normal(seed, labels[index])
            deviations[index] = parent_contribution(factor, index, deviations) + own
            theta[index] = mean[index] + deviations[index]

    for row in items.rows:
        draw(np.uint64(sensitivities[row]))
        draw(np.uint64(tastes[row]))
    return demand_at(items, indices, theta)
