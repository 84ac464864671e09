"""The prior of what all of a shop's products share, and its posterior.

    sensitivity = level · exp(margin slope · z)

That is a product's sensitivity to its own price. z is the centred logarithm of 1 ÷ margin: a shop that knows
its customers takes less margin where they are more sensitive. Customers react less to a broader change, since
they cannot switch. So `nesting` is taken from the log level for a change of a whole category's prices, and
`shop nesting` too for a change of all prices. While a change is new, they react 1 + `novelty` times as much.
"""

import math
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, softmax
from scipy.stats.qmc import Sobol

from shelfwise.choice.arrays import Floats
from shelfwise.pricing.shop.tuning import Normal, Tuning

LEVEL, MARGIN_SLOPE, NESTING, SHOP_NESTING, NOVELTY = _PARAMETERS = range(5)
# The measurements are linear in these coefficients. The axes are the kind of change (a product's price, a
# category's or the shop's), the timing (lasting or new), and the term (a constant, or z).
SHAPE = 3, 2, 2
SIZE = math.prod(SHAPE)
_UNKNOWN_CATEGORIES = 4  # a shop that names none counts as having so many
_SPREAD_POWER = 6
_NEWTON_STEPS = 6
_DRAWS = 200
_LONGEST_STEP = 0.7
_CLOSE_ENOUGH = 0.01  # the importance weights correct what is left
_NUDGE = 1e-6
_NUDGES = _NUDGE * np.eye(len(_PARAMETERS) + 1, len(_PARAMETERS), -1)  # none, and then each parameter's
_KINDS, _TIMINGS, _TERMS = np.indices(SHAPE).reshape(len(SHAPE), -1)
_LOG_LEVELS = np.array([[1.0, 1, 1], [0, 0, 0], [0, -1, -1], [0, 0, -1], [0, 0, 0]])  # (parameters, kinds)
_NORMALS = ndtri(Sobol(len(_PARAMETERS), seed=0).random(128))
_NORMALS = np.concatenate([_NORMALS, -_NORMALS])


class Margins(NamedTuple):
    """What the prior knows of a shop's margins."""

    implied_level: float | None  # the log level at which the usual margin would be the best one
    spread: float  # the standard deviation of z
    categories: int  # 0 if no item names one


class _Pricing(NamedTuple):
    """One way in which a shop may have set its margins."""

    odds: float
    level: Normal
    margin_slope: Normal
    nested: tuple[float, float]  # the probabilities that items are substitutes, and that categories are
    added_nesting: float  # 0 if the level is for one product's price, and 1 if it is for all prices


class Prior(NamedTuple):
    """A mixture of Gaussians over the five parameters."""

    shares: Floats  # up to a common factor
    means: Floats
    covariances: Floats

    @staticmethod
    def of(margins: Margins, tuning: Tuning) -> "Prior":
        """Build a component for each way to answer four questions.

        Did the shop set its margins by its customers' sensitivity? If so, did it allow for substitution? Are
        the items of a category substitutes? Are the categories?
        """
        components = []
        for pricing in _pricings(margins, tuning):
            within, between = (
                [(1 - share, tuning.no_nesting), (share, tuning.nesting)] for share in pricing.nested
            )
            for (first, nesting), (second, shop_nesting) in product(within, between):
                normals = pricing.level, pricing.margin_slope, nesting, shop_nesting, (0.0, tuning.novelty_sd)
                means, deviations = np.array(normals).T
                mixing = np.eye(len(_PARAMETERS))
                mixing[LEVEL, [NESTING, SHOP_NESTING]] = pricing.added_nesting
                if share := pricing.odds * first * second:
                    components.append((share, mixing @ means, mixing * deviations**2 @ mixing.T))
        return Prior(*map(np.array, zip(*components, strict=True)))


def _pricings(margins: Margins, tuning: Tuning) -> list[_Pricing]:
    # The customers of a shop with few categories came for one of them, and choose among its items.
    count = max(margins.categories, 2) if margins.categories else _UNKNOWN_CATEGORIES
    has_several = margins.categories > 1
    nested = tuning.nested + tuning.nested_if_few / count, tuning.shop_nested * has_several
    usual = math.log(tuning.usual_sensitivity), tuning.level_sd
    pricings = [_Pricing(1.0, usual, tuning.margin_slope, nested, 0.5)]
    if margins.implied_level is not None:
        # Sensitivities differ widely, so margins that follow them do too.
        spread_odds = (margins.spread / tuning.telling_spread) ** _SPREAD_POWER
        odds = min(max(spread_odds, 1 / tuning.most_odds), tuning.most_odds)
        level = margins.implied_level, tuning.informed_level_sd
        # Even such margins are set with some error, and only their spread beyond that says anything.
        slope = max(1 - (tuning.margin_error / max(margins.spread, 1e-3)) ** 2, 0), tuning.informed_slope_sd
        pricings.append(_Pricing(tuning.informed_odds * odds, level, slope, nested, 0.0))
        for certain in ((1.0, 0.0), (0.0, 1.0))[: 1 + has_several]:
            pricings.append(_Pricing(tuning.aware_odds * math.sqrt(odds), level, slope, certain, 1.0))
    return pricings


class Posterior(NamedTuple):
    """The moments of the linear coefficients, and the mean margin slope."""

    mean: Floats
    covariance: Floats
    margin_slope: float
    errors: Floats  # (draws, coefficients): equally likely differences from the mean


def posterior_of(prior: Prior, slope: float, precision: Floats, shift: Floats) -> Posterior:
    """Find the posterior under the likelihood exp(shift·c − ½ cᵀ precision c) of the coefficients c.

    The terms are exp(`slope` · z), and z times that. Each component's Laplace approximation is the proposal
    of an importance sample, which is the same in every call.
    """
    prior_precisions = np.linalg.inv(prior.covariances)
    modes = prior.means.copy()
    for _ in range(_NEWTON_STEPS):
        nearby = _coefficients(modes[:, None] + _NUDGES, slope)
        coefficients = nearby[:, 0]
        jacobians = (nearby[:, 1:] - nearby[:, :1]) / _NUDGE
        hessians = jacobians @ precision @ jacobians.swapaxes(1, 2) + prior_precisions
        scores = jacobians @ (shift - coefficients @ precision)[..., None]
        scores -= prior_precisions @ (modes - prior.means)[..., None]
        steps = np.linalg.solve(hessians, scores)[..., 0]
        modes += steps / (np.abs(steps).max(axis=1, keepdims=True) / _LONGEST_STEP).clip(1)
        if np.abs(steps).max() < _CLOSE_ENOUGH:
            break

    factors = np.linalg.cholesky(np.linalg.inv(hessians))
    draws = modes[:, None] + _NORMALS @ factors.swapaxes(1, 2)
    coefficients = _coefficients(draws, slope)
    distances = draws - prior.means[:, None]
    logs = coefficients @ shift - (coefficients @ precision * coefficients).sum(axis=2) / 2
    logs += ((_NORMALS**2).sum(axis=1) - (distances @ prior_precisions * distances).sum(axis=2)) / 2
    volumes = np.linalg.slogdet(factors)[1] - np.linalg.slogdet(prior.covariances)[1] / 2
    weights = softmax(logs + (np.log(prior.shares) + volumes)[:, None]).ravel()
    coefficients = coefficients.reshape(-1, SIZE)
    mean = weights @ coefficients
    covariance = (coefficients - mean).T * weights @ (coefficients - mean)
    errors = coefficients[np.searchsorted(weights.cumsum(), (np.arange(_DRAWS) + 0.5) / _DRAWS)] - mean
    return Posterior(mean, covariance, float(weights @ draws[..., MARGIN_SLOPE].ravel()), errors)


def _coefficients(parameters: Floats, slope: float) -> Floats:
    levels = np.exp(parameters @ _LOG_LEVELS)[..., _KINDS]
    timings = np.where(_TIMINGS, parameters[..., NOVELTY, None], 1)
    return np.asarray(levels * timings * np.where(_TERMS, parameters[..., MARGIN_SLOPE, None] - slope, 1))
