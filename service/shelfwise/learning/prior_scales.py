"""Learning the prior scale of each group of parameters from the fit itself (empirical Bayes).

This is MacKay's update ("Bayesian Interpolation", 1992), with pseudo-counts added:

    scale² = (Σ dᵢ² + n₀ · s₀²) / (Σ γᵢ + n₀)

The sums are over the group. dᵢ is a parameter's distance from its prior mean, in base deviations. γᵢ = 1 −
posterior variance / prior variance says how well the data determine it. n₀ is the pseudo-count, and s₀ the
expected scale. For a group of one this amounts to a Student-t prior, which gives way to data that are far
from it.
"""

import math

import numpy as np

from shelfwise.catalog.encoding import labels as label
from shelfwise.choice.arrays import ABSENT
from shelfwise.choice.covariance_factor import variances
from shelfwise.model.posterior import Posterior
from shelfwise.model.prior import ALL_TIME_EFFECTS, USUAL_SENSITIVITY, Prior, PriorScales

_PSEUDO_COUNT = 1.0  # in a group of one, this gives the tails of a Cauchy distribution
# These are lower, because shops differ widely in how much their items differ.
_TASTE_PSEUDO_COUNT = 0.25
_SENSITIVITY_PSEUDO_COUNT = 0.5
_LEAST_SENSITIVITY = 0.5


def updated_scales(prior: Prior, posterior: Posterior) -> dict[int, float]:
    """Return each group's scale after one update."""
    grouped = prior.groups != ABSENT
    deviations = prior.deviations(posterior.prior_scales)
    squares = ((prior.innovations @ posterior.mean - prior.mean) / prior.base) ** 2
    determined = np.clip(1 - variances(posterior.factor, prior.innovations) / deviations**2, 0, 1)
    groups, members = np.unique(prior.groups[grouped], return_inverse=True)
    kinds = label.kinds_of(groups)
    is_time_effect = label.kinds_of(prior.labels) == label.TIME_EFFECT

    # Sensitivities differ in proportion to their size, and that depends on where list prices stand.
    size = max(abs(posterior.mean_of(label.SENSITIVITY)), _LEAST_SENSITIVITY) / USUAL_SENSITIVITY
    is_relative = np.isin(kinds, (label.PRICE, label.ITEM_PRICE)) & (groups != label.SENSITIVITY)
    expected_scale = np.where(is_relative, size, 1.0)

    # A jump in demand has a large scale of its own, and so adds little to the scale of all time effects.
    rescaled = squares * (posterior.prior_scales.get(ALL_TIME_EFFECTS, 1.0) * prior.base / deviations) ** 2
    time_scale = math.sqrt(
        (rescaled[is_time_effect].sum() + _PSEUDO_COUNT) / (determined[is_time_effect].sum() + _PSEUDO_COUNT)
    )
    expected_scale[kinds == label.TIME_EFFECT] = time_scale

    total, count = (np.bincount(members, each[grouped]) for each in (squares, determined))
    of_items = [kinds == label.ITEM_TASTE, kinds == label.ITEM_PRICE]
    pseudo_counts = np.select(of_items, [_TASTE_PSEUDO_COUNT, _SENSITIVITY_PSEUDO_COUNT], _PSEUDO_COUNT)
    prior_scales = np.sqrt((total + pseudo_counts * expected_scale**2) / (count + pseudo_counts))
    return {**dict(zip(groups.tolist(), prior_scales.tolist(), strict=True)), ALL_TIME_EFFECTS: time_scale}


def largest_change(prior: Prior, before: PriorScales, after: PriorScales) -> float:
    """Return the largest change in the logarithm of any parameter's prior deviation."""
    return float(np.abs(np.log(prior.deviations(after) / prior.deviations(before))).max())
