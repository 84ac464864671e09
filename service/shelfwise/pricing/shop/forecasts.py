"""Following drifting sales, and measuring how random steps of price bear on the errors of the forecasts.

Each series has a rate that is a random walk, and a Kalman filter forecasts it. The steps go through the same
filter, so a test is compared with the time before it and with the time after it. The sensitivity's score is

    −Σ weight · (step − its forecast) · (orders ÷ their forecast − 1)

The steps were drawn without regard to demand. So at the true sensitivity the score is 0 on average, whatever
demand does: a bad forecast adds noise, and no bias. They are instrumental variables for the prices.
"""

from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaln, softmax

from shelfwise.choice.arrays import Floats, Indices
from shelfwise.pricing.shop.evidence import Measurements

_OPENING_PERIODS = 20  # the rates have drifted for so long since the opening sales
_UNKNOWN_RATE = 4.0  # the variance of a rate that has no earlier count, as a share of its square
_OUTLIER_DOUBT = 0.5  # the variance that an outlier adds to its rate
_DISCOUNT_DOUBT = 10.0  # the error of log sales for each unit of discount, which comes with advertising
_GRID = np.array([*product([-1.8, -0.9, 0, 0.9, 1.8], [-1.8, -0.9, 0, 0.9, 1.8], [0, 1.2])]).T
_GRID_SCALES = np.array([[1.0], [1.0], [0.55]])  # the prior standard deviations of the logarithms
_TINY = 1e-9


class Noise(NamedTuple):
    """How sales vary. The first two are variances of log sales, over one period."""

    drift: Floats | float  # that lasts
    passing: Floats | float
    clustering: Floats | float = 1.0  # the variance of a count as a multiple of Poisson's; baskets raise it

    def of_span(self, periods: float, orders: Floats) -> Floats:
        """Return the variance of the sales of a span about their rate, as a share of its square."""
        return np.asarray(self.passing / max(periods, 1) + self.clustering / (orders + _TINY))


class Series(NamedTuple):
    """Series of sales. The tables are shaped (spans, series), and the series of a group are side by side."""

    lengths: Floats  # of each span, in periods
    weights: Floats  # of each span's evidence
    groups: Indices | None  # each group has a free effect in each span; None compares over time alone
    sensitivities: Floats  # (2, series): the present estimates, lasting and new
    opening: Floats  # each series' earlier order lines, over one unknown time, or NaN
    orders: Floats
    exposure: Floats  # the periods observed, times the effect of the prices by the present estimates
    steps: Floats  # (spans, 2, series): the random part of the move, and of its novelty
    discounts: Floats  # the mean share of the price that was not paid
    doubts: Floats  # variance of log sales from other causes, in this span alone
    jumps: Floats  # the same, from this span on

    def first(self, count: int) -> "Series":
        """Return the first few series."""
        tables: dict[str, Any] = {
            name: each for name, each in [*self._asdict().items()][2:] if each is not None
        }
        return self._replace(**{name: each[..., :count] for name, each in tables.items()})


class Forecasts(NamedTuple):
    """The result of following some series."""

    rates: Floats  # (spans + 1, series): forecast for each span, and for the next, up to the group's effect
    variances: Floats  # of the last log rates
    orders: Floats  # with high outliers brought back to their forecasts
    measurements: Measurements
    log_likelihood: Floats


def likely_noise(series: Series, usual: Noise, outlier_errors: float) -> Noise:
    """Return the posterior mean of the noise's logarithms, over a grid about the usual values."""
    logs = np.log(np.array(usual))[:, None] + _GRID * _GRID_SCALES
    log_likelihood = follow(series, Noise(*np.exp(logs)[..., None]), outlier_errors).log_likelihood
    return Noise(*np.exp(logs @ softmax(log_likelihood - (_GRID**2).sum(axis=0) / 2)))


def follow(series: Series, noise: Noise, outlier_errors: float) -> Forecasts:
    """Run the filter. If the noise has an axis of alternatives, only the log likelihood is computed."""
    is_search = np.ndim(noise.drift) > 0
    rates, variances = _opening(series, noise)
    groups = _Groups(series.groups)
    known_steps = np.zeros(series.steps.shape[1:])
    information, scores = Measurements.none(len(series.opening))
    all_rates, cleaned = [rates], []
    log_likelihood = np.zeros(np.shape(noise.drift)[:1])
    for span, length in enumerate(series.lengths):
        orders = series.orders[span]
        variances = variances + noise.drift * length + series.jumps[span]
        bases = rates * series.exposure[span]
        # A weight that depended on its own step would turn a biased forecast into a biased estimate.
        unstepped = np.exp((series.sensitivities * series.steps[span]).sum(axis=0))
        discounts = groups.centred(series.discounts[span], orders) * orders / (orders + 1)
        doubts = series.doubts[span] + (_DISCOUNT_DOUBT * discounts) ** 2
        expected = bases * groups.ratio(orders, bases, 1.0)
        for _ in range(2):  # the group's effect and the weights depend on each other
            spread = variances + doubts + noise.of_span(length, expected)
            trust = _trust(orders, expected, spread, outlier_errors)
            expected = bases * groups.ratio(orders, bases, trust / (spread * expected + _TINY))
        if is_search:
            spread = variances + doubts + noise.of_span(length, expected)
            log_likelihood += _log_likelihood(orders, expected, spread, groups).sum(axis=-1)
        weights = (expected > 0) / (variances + doubts + noise.of_span(length, expected * unstepped))
        errors = orders / (expected + _TINY) - 1
        gains = variances * weights
        rates = rates * (1 + gains * errors)
        weights = weights * trust  # an outlier moves the rate, since it may last, but it is no evidence
        variances = variances * (1 - gains) + _OUTLIER_DOUBT * (1 - trust)
        if not is_search:
            surprises = groups.centred(series.steps[span] - known_steps, weights)
            known_steps += gains * surprises
            weighted = series.weights[span] * weights * surprises
            information += weighted[:, None] * surprises
            scores -= weighted * errors
            all_rates.append(rates)
            cleaned.append(np.minimum(expected + trust * (orders - expected), orders))
    orders = np.reshape(cleaned, (-1, len(series.opening)))
    measurements = Measurements(information, scores + (information * series.sensitivities).sum(axis=1))
    return Forecasts(np.array(all_rates), variances, orders, measurements, log_likelihood)


def _opening(series: Series, noise: Noise) -> tuple[Floats, Floats]:
    """Return the first rates and their variances. A series with no earlier count starts at the mean."""
    is_known = ~np.isnan(series.opening) & (np.nansum(series.opening) > 0)
    counts = np.nan_to_num(series.opening) + 0.5
    usual = counts[is_known].mean() if is_known.any() else 1.0
    if series.groups is None:
        usual = series.orders.sum() / (series.exposure.sum() + _TINY)
    known = noise.clustering / counts + (_OPENING_PERIODS * noise.drift + noise.passing / _OPENING_PERIODS)
    return np.where(is_known, counts, usual) * series.exposure.any(axis=0), np.where(
        is_known, known, _UNKNOWN_RATE
    )


def _trust(orders: Floats, expected: Floats, variances: Floats, outlier_errors: float) -> Floats:
    """Return each count's weight, which falls from 1 to 0 as it gets too far from its forecast."""
    squares = 4 * (np.sqrt(orders + 3 / 8) - np.sqrt(expected + 3 / 8)) ** 2 / (variances * expected).clip(1)
    return np.asarray(1 / (1 + (squares / outlier_errors**2) ** 3))


def _log_likelihood(orders: Floats, expected: Floats, variances: Floats, groups: "_Groups") -> Floats:
    """Return each count's negative binomial log likelihood, up to a constant. A wild count has a floor."""
    means = expected + _TINY
    shapes = 1 / (variances - 1 / means).clip(1e-4, 1e4)
    logs = gammaln(orders + shapes) - gammaln(shapes) - gammaln(orders + 1)
    logs += orders * np.log(means / (means + shapes)) - shapes * np.log1p(means / shapes)
    # Fitting a group's effect hides some of the noise, which restricted likelihood allows for.
    return np.asarray(np.logaddexp(logs, -12.0) - groups.log_precisions(1 / variances) / 2)


class _Groups:
    """Sums over the series of each group, along an array's last axis."""

    def __init__(self, groups: Indices | None) -> None:
        self._is_grouped = groups is not None
        if groups is not None:
            self._starts = np.flatnonzero(np.diff(groups, prepend=-1))
            self._sizes = np.diff(self._starts, append=len(groups))

    def ratio(self, numerators: Floats, denominators: Floats, weights: Floats | float) -> Floats | float:
        """Return the ratio of the weighted sums of each series' group, or 1 without groups."""
        if not self._is_grouped:
            return 1.0
        above, below = (self._sums(weights * each) for each in (numerators, denominators))
        return (above / (below + _TINY)).repeat(self._sizes, axis=-1)

    def centred(self, values: Floats, weights: Floats) -> Floats:
        """Subtract each group's weighted mean."""
        return values - self.ratio(values, np.ones(1), weights) if self._is_grouped else values

    def log_precisions(self, weights: Floats) -> Floats | float:
        """Return the log precision of each group's effect, shared evenly among its series."""
        if not self._is_grouped:
            return 0.0
        return np.asarray((np.log(self._sums(weights) + _TINY) / self._sizes).repeat(self._sizes, axis=-1))

    def _sums(self, values: Floats) -> Floats:
        return np.asarray(np.add.reduceat(values, self._starts, axis=-1))
