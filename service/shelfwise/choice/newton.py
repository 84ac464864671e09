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
    pass


class _Sloped(Protocol):
    @property
    def value(self) -> float: ...

    @property
    def gradient(self) -> Floats: ...


Point = TypeVar("Point", bound=_Sloped)


def step_along(
    objective: Callable[[Floats], Point], theta: Floats, here: Point, step: Floats
) -> tuple[Floats, Point]:
    """Halve the step until it gains a fair share of what its slope promised."""
    promise, rounding = float(step @ here.gradient), 1e-13 * abs(here.value)
    for halving in range(_MAX_HALVINGS):
        length = 0.5**halving
        there = objective(theta + length * step)
        if there.value >= here.value + 1e-4 * length * promise - rounding:
            return theta + length * step, there
    raise FitFailed("no step improves the likelihood")


def conjugate_gradients(
    times: Linear, roughly_solve: Linear, targets: Floats, share: float, floor: float
) -> Floats:
    """Solve A x = targets, for one column or many at once, which SciPy's solver cannot.

    It stops when each squared residual, measured by `roughly_solve`, is below `floor` or has fallen to
    this `share` of its first size.
    """
    solution, residual = np.zeros_like(targets), targets
    direction = roughly_solve(residual)
    size = (residual * direction).sum(axis=0)
    enough = np.maximum(share * size, floor)
    for _ in range(_MAX_ITERATIONS):
        image = times(direction)
        length = size / np.maximum((direction * image).sum(axis=0), 1e-300)
        solution, residual = solution + length * direction, residual - length * image
        rough = roughly_solve(residual)
        size, previous = (residual * rough).sum(axis=0), size
        if not (size > enough).any():
            break
        direction = rough + size / np.maximum(previous, 1e-300) * direction
    return solution
