"""The parts of Newton's method that do not depend on how the Hessian is held."""

from collections.abc import Callable
from typing import Protocol, TypeVar

import numpy as np

from shelfwise.choice.arrays import Floats

MAX_STEPS = 200
_MAX_HALVINGS = 60
_MAX_ITERATIONS = 200

Linear = Callable[[Floats], Floats]


class FitFailed(ArithmeticError):
    """Newton's method found no maximum."""


class _HasGradient(Protocol):
    @property
    def value(self) -> float: ...

    @property
    def gradient(self) -> Floats: ...


Point = TypeVar("Point", bound=_HasGradient)


def line_search(
    objective: Callable[[Floats], Point], theta: Floats, current: Point, step: Floats
) -> tuple[Floats, Point]:
    """Halve the step until it meets the Armijo condition. Return the new θ and the objective there."""
    predicted_gain = float(step @ current.gradient)
    rounding = 1e-13 * abs(current.value)
    for halving in range(_MAX_HALVINGS):
        length = 0.5**halving
        candidate = objective(theta + length * step)
        if candidate.value >= current.value + 1e-4 * length * predicted_gain - rounding:
            return theta + length * step, candidate
    raise FitFailed("no step improves the likelihood")


def conjugate_gradients(
    multiply: Linear, precondition: Linear, targets: Floats, share: float, floor: float
) -> Floats:
    """Solve A x = targets by preconditioned conjugate gradients, for one column or many at once.

    SciPy's solver takes only one column. The iteration stops when each squared residual, in the
    preconditioner's norm, is below `floor` or has fallen to this `share` of its first size.
    """
    solution = np.zeros_like(targets)
    residual = targets
    direction = precondition(residual)
    size = (residual * direction).sum(axis=0)
    enough = np.maximum(share * size, floor)
    for _ in range(_MAX_ITERATIONS):
        product = multiply(direction)
        length = size / np.maximum((direction * product).sum(axis=0), 1e-300)
        solution = solution + length * direction
        residual = residual - length * product
        preconditioned = precondition(residual)
        previous = size
        size = (residual * preconditioned).sum(axis=0)
        if not (size > enough).any():
            break
        direction = preconditioned + size / np.maximum(previous, 1e-300) * direction
    return solution
