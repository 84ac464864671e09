"""Regression of a whole shop's orders on one variable, over time.

A whole shop has no control group, so its periods can only be compared with each other. The model is

    log(orders ÷ exposure) = slope · variable + level + trend + weekly and daily patterns + noise

The level is a random walk, so a change in the variable is judged by the periods just before and after it.
The sizes of the walk's steps and of the noise are learned: the result is averaged over a grid of both, by
their marginal likelihood.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve
from scipy.special import softmax

from shelfwise.catalog.local_time import DAY_MS
from shelfwise.choice.arrays import Floats

# These are standard deviations of logarithms. The walk's and the trend's are for one day.
_NOISE_SDS = 0.03, 0.08, 0.16, 0.32
_WALK_SDS = 0.015, 0.04, 0.08, 0.16
_TREND_SD = 0.01
_PATTERN_SDS = {7: 0.2, 1: 1.0}  # by the pattern's length in days
_LEVEL_SD = 10.0
_SLOPE_SD = 3.0
_PATTERN_LENGTH_SCALE = 0.5  # of the periodic covariance function; a smaller one allows sharper peaks
_OUTLIER_ERRORS = 3.0


class Series(NamedTuple):
    """Each array has an entry for each period that had orders."""

    starts_ms: Floats
    orders: Floats
    exposure: Floats


def fit_slope(series: Series, variable: Floats) -> tuple[float, float]:
    """Return the information on the slope, and its estimate. Both are 0 if the variable is constant."""
    if len(variable) < 2 or np.ptp(variable) < 1e-6:
        return 0.0, 0.0
    days = (series.starts_ms - series.starts_ms[0]) / DAY_MS
    shared = _LEVEL_SD**2 + _TREND_SD**2 * np.outer(days, days) + np.diag(1 / series.orders)
    for length, deviation in _PATTERN_SDS.items():
        distances = np.sin(np.pi * (days[:, None] - days) / length) / _PATTERN_LENGTH_SCALE
        shared += deviation**2 * np.exp(-2 * distances**2)
    walk = np.minimum.outer(days, days)
    covariances = [
        shared + step**2 * walk + noise**2 * np.eye(len(days))
        for step, noise in product(_WALK_SDS, _NOISE_SDS)
    ]
    outcomes = np.log(series.orders / series.exposure)
    log_likelihoods, information, estimates = np.array(
        [_fit(each, outcomes, variable) for each in covariances]
    ).T
    shares = softmax(log_likelihoods)
    estimate = shares @ estimates
    variance = shares @ (1 / information + (estimates - estimate) ** 2)
    return float(1 / variance), float(estimate)


def _fit(covariance: Floats, outcomes: Floats, variable: Floats) -> tuple[float, float, float]:
    """Return the log marginal likelihood, the information and the estimate, by generalised least squares.

    A period that is far from what the others predict, as when the order feed was down for half of it, is
    given a larger variance.
    """
    with_slope = covariance + _SLOPE_SD**2 * np.outer(variable, variable)
    precision = np.linalg.inv(with_slope)
    variances = 1 / precision.diagonal()
    errors = precision @ outcomes * variances  # of each period's prediction from all others
    is_outlier = errors**2 > _OUTLIER_ERRORS**2 * variances
    factor = np.linalg.cholesky(covariance + np.diag(is_outlier * errors**2))
    columns = np.column_stack([variable, outcomes])
    (information, score), (_, squares) = columns.T @ cho_solve((factor, True), columns)
    total = information + _SLOPE_SD**-2
    log_likelihood = (score**2 / total - squares - np.log(total)) / 2 - np.log(factor.diagonal()).sum()
    # An outlier is as unlikely as an error at the threshold.
    log_likelihood -= is_outlier.sum() * _OUTLIER_ERRORS**2 / 2
    return log_likelihood, information, score / information
