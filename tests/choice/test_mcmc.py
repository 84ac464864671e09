import numpy as np
from scipy.optimize import minimize

from shelfwise.choice.mcmc import metropolis_draws


def test_mcmc_draws_match_a_posterior_computed_by_quadrature():
    never_bought = np.array([[3.0, x] for x in (-2.0, 0.0, 1.0, 2.0, 3.0, 3.0)])

    def log_posterior(theta):
        return -np.logaddexp(0, never_bought @ theta).sum() - theta @ theta / 2

    axis = np.linspace(-6, 6, 101)
    grid = np.stack(np.meshgrid(axis, axis), -1).reshape(-1, 2)
    weights = np.exp([log_posterior(theta) for theta in grid])
    mean = np.average(grid, 0, weights)
    covariance = np.cov(grid.T, aweights=weights, ddof=0)

    laplace = minimize(lambda theta: -log_posterior(theta), np.zeros(2))
    root = np.linalg.cholesky(laplace.hess_inv)
    rng = np.random.default_rng(3)
    noise = metropolis_draws(lambda each: log_posterior(laplace.x + root @ each), 2, 30_000, rng)
    draws = laplace.x + noise @ root.T

    assert np.abs(laplace.x - mean).max() > 0.15, "the case must be one that Laplace gets wrong"
    np.testing.assert_allclose(draws.mean(axis=0), mean, atol=0.03)
    np.testing.assert_allclose(np.cov(draws.T), covariance, atol=0.03)
