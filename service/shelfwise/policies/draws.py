"""Plausible values of θ, for the policies that explore by drawing one."""

import numpy as np

from shelfwise.catalog.encoding import CONSTANT, Parameter
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import Floats
from shelfwise.choice.compilation import kernel
from shelfwise.choice.demand import Demand, Items, demand_at

_FULL_WIDTH_SHARE = 0.02
_EARLY_CUSTOMERS = 1_500
_MATURE_CUSTOMERS = 150_000


class Narrowing:
    """Scales standard normal noise, since on a young shelf full-width draws explore more than pays.

    Tastes are learned from whatever is shown, so their draws start narrow. The price sensitivity is learned
    only from moving prices, and is worth most when learned early, so its draws start wide. So that an unlucky
    start cannot become permanent, a few draws are always at full width, and all tend to it with age.
    """

    def __init__(self, shelf: Shelf, observations: int) -> None:
        age = min(observations, shelf.settings.half_life or np.inf)
        early, mature = _EARLY_CUSTOMERS / (_EARLY_CUSTOMERS + age), age / (_MATURE_CUSTOMERS + age)
        young = np.array([_young_spread(parameter, early) for parameter in shelf.encoder.parameters])
        self._spreads = young + (1 - young) * mature

    def __call__(self, noise: Floats, rng: np.random.Generator) -> Floats:
        return noise if rng.random() < _FULL_WIDTH_SHARE else noise * self._spreads


def _young_spread(parameter: Parameter, early: float) -> float:
    if not parameter.of_price:
        return 0.35
    return 0.3 + 0.6 * early if parameter.feature == CONSTANT else 0.1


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
