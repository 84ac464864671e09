"""Plausible values of θ, for the policies that explore by drawing one."""

import numpy as np

from shelfwise.catalog.encoding import CONSTANT, Encoder, Parameter
from shelfwise.choice.arrays import Floats
from shelfwise.choice.compilation import kernel
from shelfwise.choice.demand import Demand, Items, demand_at

# As shares of the posterior's own spread. Tastes are learned from whatever is shown, but the price
# sensitivity only from moving prices, so its draws are the widest.
_TASTE_SPREAD = 0.35
_SENSITIVITY_SPREAD = 0.6
_PRICE_FEATURE_SPREAD = 0.2
_FULL_WIDTH_SHARE = 0.02  # so that an unlucky start cannot become permanent


class Narrowing:
    """Scales standard normal noise, since full-width draws explore more than pays."""

    def __init__(self, encoder: Encoder) -> None:
        self._spreads = np.array([_spread(parameter) for parameter in encoder.parameters])

    def __call__(self, noise: Floats, rng: np.random.Generator) -> Floats:
        return noise if rng.random() < _FULL_WIDTH_SHARE else noise * self._spreads


def _spread(parameter: Parameter) -> float:
    if not parameter.of_price:
        return _TASTE_SPREAD
    return _SENSITIVITY_SPREAD if parameter.feature == CONSTANT else _PRICE_FEATURE_SPREAD


@kernel
def drawn_demand(items: Items, mean: Floats, root: Floats, noise: Floats) -> Demand:
    """The demand at θ = mean + root · noise."""
    theta = np.empty(len(mean))
    for a in range(len(mean)):
        entry = mean[a]
        for b in range(len(mean)):
            entry += root[a, b] * noise[b]
        theta[a] = entry
    return demand_at(items, theta)
