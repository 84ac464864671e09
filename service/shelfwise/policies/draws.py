"""Plausible values of θ, for the policies that explore by drawing one."""

import numpy as np

from shelfwise.catalog.encoding import CONSTANT, Parameter
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import Floats
from shelfwise.choice.compilation import kernel
from shelfwise.choice.demand import Demand, Items, demand_at

_FULL_WIDTH_SHARE = 0.02
_NEWCOMER_REACH = 3.0  # in those draws: an unseen category must leap the best of a whole catalogue
_EARLY_CUSTOMERS = 1_500
_MATURE_CUSTOMERS = 150_000


class Narrowing:
    """Scales standard normal noise, since on a young shelf full-width draws explore more than pays.

    Tastes are learned from whatever is shown, so their draws start narrow; but a category teaches nothing
    until it is shown, so its draws are as wide as it is unknown. The price sensitivity is learned only from
    moving prices, and is worth most when learned early, so its draws start wide. Lest an unlucky start become
    permanent, a few draws are always at full width, and all tend to it with age.
    """

    def __init__(self, shelf: Shelf, observations: int, roots: Floats) -> None:
        """`roots` is one `Gaussian.root` or a stack of them, and the noise comes out with a row for each."""
        encoder, age = shelf.encoder, min(observations, shelf.settings.half_life or np.inf)
        early, mature = _EARLY_CUSTOMERS / (_EARLY_CUSTOMERS + age), age / (_MATURE_CUSTOMERS + age)
        young = np.array([_young_spread(parameter, early) for parameter in encoder.parameters])
        is_category = [encoder.is_category(each) and not each.of_price for each in encoder.parameters]
        unknown = np.diagonal(roots, axis1=-2, axis2=-1) / np.diagonal(encoder.prior.root)
        self._spreads = np.maximum(young + (1 - young) * mature, unknown * is_category)
        self._full = np.maximum(1.0, _NEWCOMER_REACH * unknown**2 * is_category)

    def __call__(self, noise: Floats, rng: np.random.Generator) -> Floats:
        spreads: Floats = self._full if rng.random() < _FULL_WIDTH_SHARE else self._spreads
        return noise * spreads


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
