"""Beliefs about θ, and the quadratic summaries that old outcomes are folded into."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from shelfwise.choice.arrays import Floats


@dataclass(frozen=True, eq=False)
class Evidence:
    """A log-likelihood to second order: shift·θ − ½ θᵀ precision θ. It may be singular."""

    shift: Floats
    precision: Floats

    @staticmethod
    def none(size: int) -> "Evidence":
        return Evidence(np.zeros(size), np.zeros((size, size)))

    def __add__(self, other: "Evidence") -> "Evidence":
        """Parameters are only ever appended, so the shorter side says nothing of the last ones."""
        short, long = (self, other) if len(self.shift) <= len(other.shift) else (other, self)
        size = len(short.shift)
        shift, precision = long.shift.copy(), long.precision.copy()
        shift[:size] += short.shift
        precision[:size, :size] += short.precision
        return Evidence(shift, precision)

    def __mul__(self, weight: float) -> "Evidence":
        return Evidence(self.shift * weight, self.precision * weight)


@dataclass(frozen=True, eq=False)
class Gaussian:
    mean: Floats
    precision: Floats

    @cached_property
    def root(self) -> Floats:
        """The upper triangular R with R Rᵀ = precision⁻¹: a draw is mean + R ξ, and a width is ‖Rᵀz‖."""
        inverse, _ = lapack.dtrtri(np.linalg.cholesky(self.precision), lower=True)
        return np.ascontiguousarray(inverse.T)

    @cached_property
    def covariance(self) -> Floats:
        return self.root @ self.root.T

    @cached_property
    def evidence(self) -> Evidence:
        return Evidence(self.precision @ self.mean, self.precision)

    def extended(self, prior: "Gaussian") -> "Gaussian":
        """Add the prior's last parameters, which new categories brought and nothing has informed yet."""
        size = len(self.mean)
        if size == len(prior.mean):
            return self
        mean, precision = prior.mean.copy(), prior.precision.copy()
        mean[:size] = self.mean
        precision[:size, :size] = self.precision
        return Gaussian(mean, precision)
