"""A shelf's posterior in the form that kernels take, and random draws from it."""

from typing import NamedTuple

import numpy as np

from shelfwise.choice.arrays import Floats, Indices
from shelfwise.choice.compilation import kernel
from shelfwise.choice.covariance_factor import CovarianceFactor, deviations_for, parent_contribution
from shelfwise.choice.demand import Demand, Items, ParameterIndices, demand_at
from shelfwise.choice.random_numbers import normal

KIND_SHIFT = 60  # a label's top bits say what kind of parameter it names
_UNSEEN_ITEM_SD = 0.5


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


class SamplingScales(NamedTuple):
    """These say how a draw differs from an exact draw from the posterior."""

    widths: Floats  # as shares of the standard deviation, for each kind of label
    optimism: float  # standard errors added to an unseen item's taste; a known item gets fewer


@kernel
def sample_demand(items: Items, model: Model, scales: SamplingScales, given: Floats, seed: int) -> Demand:
    """Return the demand under one draw of θ. Of the items' own effects, only the eligible items' are drawn.

    `given` is the noise for the first parameters, if MCMC supplies it. The rest follows from the seed.
    """
    labels, mean, factor, indices, _ = model
    widths, optimism = scales
    conditional_sd = factor.conditional_sd
    tastes = indices.tastes
    sensitivities = indices.sensitivities
    noise = np.empty(factor.tiers[1])
    for index in range(len(noise)):
        standard_normal = given[index] if index < len(given) else normal(seed, labels[index])
        noise[index] = widths[labels[index] >> KIND_SHIFT] * standard_normal
    deviations = np.empty(len(mean))
    theta = np.empty(len(mean))
    for index, deviation in enumerate(deviations_for(factor, noise)):
        deviations[index] = deviation
        theta[index] = mean[index] + deviation

    def draw(index: np.uint64, errors: float) -> None:
        if index >= len(noise):
            own = conditional_sd[index] * widths[labels[index] >> KIND_SHIFT] * normal(seed, labels[index])
            deviations[index] = parent_contribution(factor, index, deviations) + own
        bonus = errors * conditional_sd[index] * min(conditional_sd[index] / _UNSEEN_ITEM_SD, 1.0)
        theta[index] = mean[index] + deviations[index] + bonus

    for row in items.rows:
        draw(np.uint64(sensitivities[row]), 0.0)
        draw(np.uint64(tastes[row]), optimism)
    return demand_at(items, indices, theta)
