"""How far each group of parameters strays from the prior, learned from the fit itself.

This is MacKay's update: a group's variance is its squared surprises over the
number of its members that the data have pinned down, plus an imagined member of the usual size. For a
group of one that amounts to a Student-t prior, which lets go when the data are far from it.
"""

import math

import numpy as np

from shelfwise.catalog import labels as label
from shelfwise.catalog.belief import Belief
from shelfwise.catalog.prior import ALL_PERIODS, USUAL_SENSITIVITY, Prior, Spreads
from shelfwise.choice.arrays import ABSENT
from shelfwise.choice.factor import variances

_IMAGINED = 1.0  # in a group of one, a Cauchy's tails
_IMAGINED_TASTES, _IMAGINED_SENSITIVITIES = 0.25, 0.5  # shops differ widely in how much their items do
_LEAST_SENSITIVITY = 0.5


def relearned(prior: Prior, belief: Belief) -> dict[int, float]:
    grouped, deviations = prior.groups != ABSENT, prior.deviations(belief.spreads)
    squares = ((prior.surprises @ belief.mean - prior.mean) / prior.base) ** 2
    pinned_down = np.clip(1 - variances(belief.factor, prior.surprises) / deviations**2, 0, 1)
    groups, members = np.unique(prior.groups[grouped], return_inverse=True)
    kinds, is_period = label.kinds_of(groups), label.kinds_of(prior.labels) == label.PERIOD

    # Sensitivities differ in proportion to their size, and that depends on where list prices stand.
    size = max(abs(belief.of(label.SENSITIVITY)), _LEAST_SENSITIVITY) / USUAL_SENSITIVITY
    is_relative = np.isin(kinds, (label.PRICE, label.ITEM_PRICE)) & (groups != label.SENSITIVITY)
    usual = np.where(is_relative, size, 1.0)

    # A jump has a wide spread of its own, and so counts for little towards the usual step.
    tamed = squares * (belief.spreads.get(ALL_PERIODS, 1.0) * prior.base / deviations) ** 2
    step = math.sqrt((tamed[is_period].sum() + _IMAGINED) / (pinned_down[is_period].sum() + _IMAGINED))
    usual[kinds == label.PERIOD] = step

    total, count = (np.bincount(members, each[grouped]) for each in (squares, pinned_down))
    of_items = [kinds == label.ITEM_TASTE, kinds == label.ITEM_PRICE]
    imagined = np.select(of_items, [_IMAGINED_TASTES, _IMAGINED_SENSITIVITIES], _IMAGINED)
    spreads = np.sqrt((total + imagined * usual**2) / (count + imagined))
    return {**dict(zip(groups.tolist(), spreads.tolist(), strict=True)), ALL_PERIODS: step}


def largest_change(prior: Prior, before: Spreads, after: Spreads) -> float:
    """In the logarithm of any deviation."""
    return float(np.abs(np.log(prior.deviations(after) / prior.deviations(before))).max())
