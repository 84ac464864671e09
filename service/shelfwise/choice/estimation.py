"""Maximum likelihood by Newton's method."""

from collections.abc import Callable

from scipy.linalg import cho_factor, cho_solve

from shelfwise.choice.arrays import Floats
from shelfwise.choice.gaussian import Evidence, Gaussian
from shelfwise.choice.likelihood import Expansion, Sample, expand

_MAX_STEPS = 200
_MAX_HALVINGS = 60


class FitFailed(ArithmeticError):
    pass


def posterior(sample: Sample, prior: Evidence, theta: Floats, derivatives: bool = True) -> Expansion:
    value, gradient, information = expand(sample, theta, derivatives)
    pull = prior.precision @ theta
    return Expansion(
        value + float(theta @ (prior.shift - 0.5 * pull)),
        gradient + prior.shift - pull,
        information + prior.precision,
    )


def maximise(objective: Callable[[Floats], Expansion], start: Floats, tolerance: float) -> Gaussian:
    """Climb a concave objective until the next step is shorter than √tolerance standard errors.

    That last step is still taken, so the error left is of the order of the tolerance itself.
    """
    theta, here = start, objective(start)
    for _ in range(_MAX_STEPS):
        try:
            step = cho_solve(cho_factor(here.information), here.gradient)
        except ValueError as error:
            raise FitFailed("the Hessian is singular or not finite") from error
        decrement = float(step @ here.gradient)
        if decrement < tolerance:
            return Gaussian(theta + step, here.information)
        rounding = 1e-13 * abs(here.value)
        for halving in range(_MAX_HALVINGS):
            length = 0.5**halving
            there = objective(theta + length * step)
            if there.value >= here.value + 1e-4 * length * decrement - rounding:
                break
        else:
            raise FitFailed("no step improves the likelihood")
        theta, here = theta + length * step, there
    raise FitFailed(f"no maximum within {_MAX_STEPS} Newton steps")


def fit(sample: Sample, prior: Evidence, start: Floats, tolerance: float = 1e-2) -> Gaussian:
    """The regularised MLE, with the Hessian there as its precision."""
    return maximise(lambda theta: posterior(sample, prior, theta), start, tolerance)


def summarise(sample: Sample, theta: Floats) -> Evidence:
    """What the sample says, expanded around θ, so that its rows can be dropped."""
    _, gradient, information = expand(sample, theta, True)
    return Evidence(gradient + information @ theta, information)


def within_ball(estimate: Gaussian, prior: Gaussian, radius: float) -> Floats:
    """The likeliest θ that lies at most `radius` prior standard deviations from the prior's mean."""
    offset = estimate.mean - prior.mean
    pull, penalty = estimate.precision @ offset, 0.01
    while offset @ prior.precision @ offset > radius**2:
        offset = cho_solve(cho_factor(estimate.precision + penalty * prior.precision), pull)
        penalty *= 1.5
    return prior.mean + offset
