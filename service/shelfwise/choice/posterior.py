"""The mode of a posterior over very many parameters, in time linear in rows and parameters."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from shelfwise.choice import newton
from shelfwise.choice.arrays import ABSENT, Floats, Indices, Sparse, picked
from shelfwise.choice.factor import Factor, factorise, times_covariance
from shelfwise.choice.information import Placement, information
from shelfwise.choice.likelihood import Sample, Slope, curvature, evaluate

_STALE = 16  # tolerances: a longer step than this calls for a new factor


@dataclass(frozen=True, eq=False)
class Posterior:
    """A sample's log-likelihood, plus shift·θ − ½ θᵀ precision θ for the prior and any folded outcomes."""

    sample: Sample
    placement: Placement
    tiers: Indices
    shift: Floats
    precision: Sparse

    def at(self, theta: Floats) -> Slope:
        value, gradient, shares = evaluate(self.sample, self._by_column(theta))
        pull = self.precision @ theta
        value += float(theta @ (self.shift - 0.5 * pull))
        return Slope(value, self._by_place(gradient) + self.shift - pull, shares)

    def times_information(self, here: Slope, direction: Floats) -> Floats:
        product = curvature(self.sample, here.shares, self._by_column(direction))
        total: Floats = self._by_place(product) + self.precision @ direction
        return total

    def information(self, here: Slope) -> Sparse:
        return information(self.sample, here.shares, self.placement) + self.precision

    def factor(self, here: Slope) -> Factor:
        return factorise(self.information(here), self.tiers)

    def solve(self, here: Slope, factor: Factor, target: Floats, share: float, floor: float = 0.0) -> Floats:
        """By the exact Hessian. The factor, which approximates it, only speeds the search."""
        times, roughly_solve = partial(self.times_information, here), partial(times_covariance, factor)
        return newton.conjugate_gradients(times, roughly_solve, target, share, floor)

    def maximise(self, start: Floats, tolerance: float) -> tuple[Floats, Factor]:
        """Climb until the next step is shorter than √tolerance standard errors.

        That last step is still taken, so the error left is of the order of the tolerance itself.
        """
        theta, here, factor = start, self.at(start), None
        for _ in range(newton.MAX_STEPS):
            factor = factor or self.factor(here)
            step = self.solve(here, factor, here.gradient, 1e-3, 0.1 * tolerance)
            decrement = float(step @ here.gradient)
            if decrement < tolerance:
                return theta + step, factor
            theta, here = newton.step_along(self.at, theta, here, step)
            if decrement > _STALE * tolerance:
                factor = None
        raise newton.FitFailed(f"no maximum within {newton.MAX_STEPS} Newton steps")

    def _by_column(self, vector: Floats) -> Floats:
        return picked(vector, self.placement.places, 0.0)

    def _by_place(self, vector: Floats) -> Floats:
        placed = np.zeros(self.placement.size - ABSENT)  # the last entry takes the absent columns
        placed[self.placement.places] = vector
        return placed[:ABSENT]
