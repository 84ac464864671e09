"""Estimating a treatment's effect from clusters that were drawn for it in each block of time.

    outcome ÷ size = effect · treated + the block's effect + the cluster's level + noise

A cell's size is its block's share of the revenue times its cluster's. Weighting by size makes the effect that
of the whole shop. Each cluster's level is a random walk, so it is judged mostly by the nearest blocks.
"""

import math

import numpy as np

from shelfwise.choice.arrays import Flags, Floats

_LEAST_KEPT = 1e-3


class Comparison:
    """This fits the model by generalised least squares. Arrays are shaped (blocks, clusters).

    `drift` is the variance of a level's step from one block to the next, as a share of the noise's variance
    in a block of the mean size.
    """

    def __init__(self, numbers: Floats, revenue: Floats, is_treated: Flags, drift: float) -> None:
        block_shares = revenue.sum(axis=1) / revenue.sum()
        self._cluster_shares = revenue.sum(axis=0) / revenue.sum()
        self.weights = np.outer(block_shares, self._cluster_shares)
        self._treated_share = (self.weights * is_treated).sum()

        walk = np.minimum.outer(numbers, numbers) - numbers.min()
        covariance = np.diag(1 / block_shares) + drift * len(numbers) * walk
        inverse = np.linalg.inv(covariance)
        sums = inverse.sum(axis=0)
        self._precision = inverse - np.outer(sums, sums) / sums.sum()  # a level may start anywhere
        self._log_volume = np.linalg.slogdet(covariance)[1] + math.log(sums.sum())
        self._treatment = self._within_blocks(is_treated.astype(float))
        self._contrasts = self._weighted(self._treatment)
        self.information = float((self._contrasts * self._treatment).sum())

    @property
    def effective_cells(self) -> int:
        """Return the number of equal cells that would be as good. A few large ones count for less."""
        squares = self.weights * self._treatment**2
        return int(squares.sum() ** 2 / (squares**2).sum())

    def log_likelihood(self, outcomes: Floats) -> float:
        """Return the restricted log likelihood of `drift`, up to a constant."""
        residuals = self._fit(outcomes)[1]
        squares = max(float((residuals * self._weighted(residuals)).sum()), 1e-300)
        blocks, clusters = outcomes.shape
        return float(-(clusters - 1) * (self._log_volume + (blocks - 1) * math.log(squares)) / 2)

    def effect_on(self, outcomes: Floats) -> tuple[float, Floats]:
        """Return the effect as a share of the untreated outcome, or NaN if that outcome is not positive.

        Also return each cell's part of its error. The arms were drawn independently, so the squares of these
        add up to the variance. They are enlarged for each cell's leverage, as in the jackknife (HC3).
        """
        effect, residuals = self._fit(outcomes)
        untreated = outcomes.sum() - effect * self._treated_share
        scale = 1 / untreated if untreated > 0 else math.nan
        kept = 1 - self._cluster_shares - self._contrasts * self._treatment / self.information
        errors = self._treatment * self._weighted(residuals) / self.information / kept.clip(_LEAST_KEPT)
        return float(effect * scale), errors * scale

    def _fit(self, outcomes: Floats) -> tuple[float, Floats]:
        values = self._within_blocks(outcomes / self.weights)
        effect = float((self._contrasts * values).sum() / self.information)
        return effect, values - effect * self._treatment

    def _within_blocks(self, values: Floats) -> Floats:
        return np.asarray(values - (values @ self._cluster_shares)[:, None])

    def _weighted(self, values: Floats) -> Floats:
        return np.asarray(self._precision @ values * self._cluster_shares)
