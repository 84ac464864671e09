import numpy as np
import pytest
from scipy.optimize import minimize

from shelfwise.choice.estimation import FitFailed, fit, within_ball
from shelfwise.choice.gaussian import Evidence, Gaussian
from shelfwise.choice.sampling import metropolis_draws
from tests.support import dense_sample, draw_choices, probabilities


def unit_prior(size):
    return Gaussian(np.zeros(size), np.eye(size))


def log_posterior(offers, chosen, theta):
    terms = (np.log(probabilities(offer @ theta)[pick]) for offer, pick in zip(offers, chosen, strict=True))
    return sum(terms) - theta @ theta / 2


@pytest.mark.parametrize("start", [0.0, 300.0])
def test_the_fit_is_what_a_general_optimiser_finds(start):
    rng = np.random.default_rng(2)
    offers = list(rng.normal(size=(150, 3, 3)))
    chosen = draw_choices(offers, np.array([1.0, -0.5, 0.2]), rng)
    expected = minimize(lambda theta: -log_posterior(offers, chosen, theta), np.zeros(3)).x
    found = fit(dense_sample(offers, chosen), unit_prior(3).evidence, np.full(3, start), 1e-10)
    np.testing.assert_allclose(found.mean, expected, atol=1e-5)


def test_one_item_without_a_prior_gives_the_log_odds():
    found = fit(
        dense_sample([np.ones((1, 1))] * 10, [0] * 2 + [-1] * 8), Evidence.none(1), np.zeros(1), 1e-12
    )
    assert found.mean[0] == pytest.approx(np.log(2 / 8))
    assert found.precision[0, 0] == pytest.approx(10 * 0.2 * 0.8, rel=1e-5)


def test_a_singular_problem_fails_rather_than_returning_nonsense():
    with pytest.raises(FitFailed):
        fit(dense_sample([np.array([[1.0, 0.0]])] * 2, [0, -1]), Evidence.none(2), np.zeros(2))


def test_the_norm_bound_moves_only_an_estimate_outside_it():
    estimate = Gaussian(np.array([3.0, 4.0]), np.diag([100.0, 1.0]))
    assert within_ball(estimate, unit_prior(2), 6).tolist() == [3, 4]
    bounded = within_ball(estimate, unit_prior(2), 3.5)
    assert 3 < np.linalg.norm(bounded) <= 3.5
    assert bounded[0] > 2.9, "the well-known coordinate should give least"


def test_mcmc_draws_match_a_posterior_computed_by_quadrature():
    offers = [np.array([[3.0, x]]) for x in (-2.0, 0.0, 1.0, 2.0, 3.0, 3.0)]
    chosen = [-1] * 6
    axis = np.linspace(-6, 6, 101)
    grid = np.stack(np.meshgrid(axis, axis), -1).reshape(-1, 2)
    weights = np.exp([log_posterior(offers, chosen, theta) for theta in grid])
    mean, covariance = np.average(grid, 0, weights), np.cov(grid.T, aweights=weights, ddof=0)

    sample, prior = dense_sample(offers, chosen), unit_prior(2).evidence
    laplace = fit(sample, prior, np.zeros(2), 1e-10)
    draws = metropolis_draws(sample, prior, laplace, 30_000, np.random.default_rng(3))

    assert np.abs(laplace.mean - mean).max() > 0.15, "the case must be one that Laplace gets wrong"
    np.testing.assert_allclose(draws.mean(axis=0), mean, atol=0.03)
    np.testing.assert_allclose(np.cov(draws.T), covariance, atol=0.03)
