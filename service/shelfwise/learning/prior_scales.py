"""Learning the prior scale of each group of parameters from the fit itself (empirical Bayes).

MacKay ("Bayesian Interpolation", 1992) finds the scale s that maximises the evidence from

    s² = Σ dᵢ² / Σ γᵢ

The sums are over the group. dᵢ is a parameter's distance from its prior mean, in base deviations. γᵢ = 1 −
posterior variance / prior variance says how well the data determine it.

With few data that estimate often falls to nearly zero. The model is then sure that the items are alike, and
stops trying them. So s² has a gamma prior of its own, with mean s₀² and shape k / 2 (Chung and others,
Psychometrika, 2013). The mode of log s then solves

    k s⁴ / s₀² + (Σ γᵢ − k) s² = Σ dᵢ²

This scale is s₀ without data, and it falls towards zero only as fast as the data rule out a larger one.
"""

import math

import numpy as np

from shelfwise.catalog.encoding import labels as label
from shelfwise.choice.arrays import ABSENT, Floats, Indices
from shelfwise.choice.covariance_factor import variances
from shelfwise.model.posterior import Posterior
from shelfwise.model.prior import ALL_TIME_EFFECTS, NEW_ITEM_TASTES, USUAL_SENSITIVITY, Prior, PriorScales

# These are k. It is low for the items' own effects, whose spread differs widely between shops.
_LOW_CONCENTRATION = 2.0
_HIGH_CONCENTRATION = 8.0
# These are s₀, where it is not 1.
_ITEM_TASTE_SCALE = 1.4
_ITEM_PRICE_SCALE = 2.0
_PRICE_FROM_ZERO_SCALE = 1.5
_LEAST_SENSITIVITY = 0.5
_LEAST_SCALE = 0.01  # for a group whose estimates are exactly their prior means


def updated_scales(prior: Prior, posterior: Posterior) -> dict[int, float]:
    """Return each group's scale after one update."""
    grouped = prior.groups != ABSENT
    deviations = prior.deviations(posterior.prior_scales)
    squares = ((prior.innovations @ posterior.mean - prior.mean) / prior.base) ** 2
    determined = np.clip(1 - variances(posterior.factor, prior.innovations) / deviations**2, 0, 1)
    groups, members = np.unique(prior.groups[grouped], return_inverse=True)
    total, count = (np.bincount(members, each[grouped]).astype(float) for each in (squares, determined))

    concentration = np.where(groups >= label.ITEM_PRICE, _LOW_CONCENTRATION, _HIGH_CONCENTRATION)
    rate = concentration / _expected_scales(groups, posterior) ** 2
    excess = count - concentration
    squared_scales = (np.sqrt(excess**2 + 4 * rate * total) - excess) / (2 * rate)

    # List prices can be far from right, and demand sometimes jumps. So the two constants and each time effect
    # have a Cauchy prior instead. A jump has a large scale of its own, and so adds little to that of all time
    # effects.
    is_constant = (groups == label.INTERCEPT) | (groups == label.SENSITIVITY)
    squared_scales[is_constant] = _under_cauchy_prior(total, count)[is_constant]
    is_time_effect = label.kinds_of(prior.labels) == label.TIME_EFFECT
    rescaled = squares * (posterior.prior_scales.get(ALL_TIME_EFFECTS, 1.0) * prior.base / deviations) ** 2
    time_scale = math.sqrt(
        _under_cauchy_prior(rescaled[is_time_effect].sum(), determined[is_time_effect].sum())
    )
    of_time = label.kinds_of(groups) == label.TIME_EFFECT
    squared_scales[of_time] = _under_cauchy_prior(total, count, time_scale)[of_time]

    scales = np.sqrt(squared_scales).clip(_LEAST_SCALE)
    return {**dict(zip(groups.tolist(), scales.tolist(), strict=True)), ALL_TIME_EFFECTS: time_scale}


def _under_cauchy_prior(total: Floats, count: Floats, usual_scale: float = 1.0) -> Floats:
    """Return s² by MacKay's rule, with one more observation at the usual scale."""
    return (total + usual_scale**2) / (count + 1)


def _expected_scales(groups: Indices, posterior: Posterior) -> Floats:
    """Return s₀ for each group."""
    kinds = label.kinds_of(groups)
    # Sensitivities differ in proportion to their size, and that depends on where list prices stand.
    size = max(abs(posterior.mean_of(label.SENSITIVITY)), _LEAST_SENSITIVITY) / USUAL_SENSITIVITY
    scales = np.ones(len(groups))
    scales[(kinds == label.PRICE) & (groups != label.SENSITIVITY)] = size
    scales[(kinds == label.PRICE) & (groups >= label.PRICE_FROM_ZERO)] = _PRICE_FROM_ZERO_SCALE
    scales[kinds == label.ITEM_PRICE] = _ITEM_PRICE_SCALE * size
    scales[(kinds == label.ITEM_TASTE) & (groups < NEW_ITEM_TASTES)] = _ITEM_TASTE_SCALE
    return scales


def damped(scales: dict[int, float], last: Posterior) -> dict[int, float]:
    """Halve the step, in the logarithm, of each scale that reverses its direction.

    The scales of two groups that can explain the same outcomes would otherwise oscillate.
    """
    earlier, before = last.fitted_scales or {}, last.prior_scales
    turning = (
        group
        for group in scales.keys() & before.keys() & earlier.keys()
        if (scales[group] - before[group]) * (before[group] - earlier[group]) < 0
    )
    return scales | {group: math.sqrt(scales[group] * before[group]) for group in turning}


def largest_change(prior: Prior, before: PriorScales, after: PriorScales) -> float:
    """Return the largest change in the logarithm of any parameter's prior deviation."""
    return float(np.abs(np.log(prior.deviations(after) / prior.deviations(before))).max())
