"""The log-posterior and its mode, found in time linear in the rows and the parameters."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from shelfwise.choice import newton
from shelfwise.choice.arrays import ABSENT, Floats, Indices, Sparse, take_or
from shelfwise.choice.covariance_factor import CovarianceFactor, factorise, times_covariance
from shelfwise.choice.likelihood import Evaluation, Sample, evaluate, information_product
from shelfwise.choice.sparse_hessian import ColumnMap, approximate_information

_REFACTOR_THRESHOLD = 16  # in tolerances; after a longer step the factor is computed again


@dataclass(frozen=True, eq=False)
class LogPosterior:
    """This is a sample's log-likelihood plus shift·θ − ½ θᵀ precision θ.

    The added terms stand for the prior and the summarised outcomes.
    """

    sample: Sample
    column_map: ColumnMap
    tiers: Indices
    shift: Floats
    precision: Sparse

    def at(self, theta: Floats) -> Evaluation:
        """Return the value and gradient at θ."""
        value, gradient, shares = evaluate(self.sample, self._by_column(theta))
        penalty = self.precision @ theta
        value += float(theta @ (self.shift - 0.5 * penalty))
        return Evaluation(value, self._by_parameter(gradient) + self.shift - penalty, shares)

    def times_information(self, current: Evaluation, direction: Floats) -> Floats:
        """Return the exact information matrix times a direction."""
        product = information_product(self.sample, current.shares, self._by_column(direction))
        total: Floats = self._by_parameter(product) + self.precision @ direction
        return total

    def information(self, current: Evaluation) -> Sparse:
        """Return the sparse approximation of the information matrix."""
        return approximate_information(self.sample, current.shares, self.column_map) + self.precision

    def factor(self, current: Evaluation) -> CovarianceFactor:
        """Factorise the inverse of the approximate information matrix."""
        return factorise(self.information(current), self.tiers)

    def solve(
        self, current: Evaluation, factor: CovarianceFactor, target: Floats, share: float, floor: float = 0.0
    ) -> Floats:
        """Solve a system in the exact information matrix. The factor is only the preconditioner."""
        multiply = partial(self.times_information, current)
        precondition = partial(times_covariance, factor)
        return newton.conjugate_gradients(multiply, precondition, target, share, floor)

    def maximise(self, start: Floats, tolerance: float) -> tuple[Floats, CovarianceFactor]:
        """Take Newton steps until one is shorter than √tolerance standard errors.

        Return the mode and the factor.

        That last step is still taken, so the remaining error is of the order of the tolerance itself.
        """
        theta = start
        current = self.at(start)
        factor = None
        for _ in range(newton.MAX_STEPS):
            factor = factor or self.factor(current)
            step = self.solve(current, factor, current.gradient, 1e-3, 0.1 * tolerance)
            decrement = float(step @ current.gradient)
            if decrement < tolerance:
                return theta + step, factor
            theta, current = newton.line_search(self.at, theta, current, step)
            if decrement > _REFACTOR_THRESHOLD * tolerance:
                factor = None
        raise newton.FitFailed(f"no maximum within {newton.MAX_STEPS} Newton steps")

    def _by_column(self, vector: Floats) -> Floats:
        return take_or(vector, self.column_map.indices, 0.0)

    def _by_parameter(self, vector: Floats) -> Floats:
        by_parameter = np.zeros(self.column_map.size - ABSENT)  # the last entry takes the absent columns
        by_parameter[self.column_map.indices] = vector
        return by_parameter[:ABSENT]
