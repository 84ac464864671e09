import numpy as np
from scipy.optimize import minimize

from shelfwise.choice.mcmc import metropolis_draws
from shelfwise.choice.random_numbers import normal, uniform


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


def test_noise_is_standard_and_unrelated_between_neighbouring_seeds_and_labels():
    noise = np.array(
        [[normal(seed + shift, label) for shift, label in ((0, 0), (0, 1), (1, 0))] for seed in range(20_000)]
    )
    np.testing.assert_allclose(noise.mean(axis=0), 0, atol=0.03)
    np.testing.assert_allclose(np.cov(noise.T), np.eye(3), atol=0.03)
    quartiles = np.quantile([uniform(seed, -1) for seed in range(20_000)], [0.25, 0.5, 0.75])
    np.testing.assert_allclose(quartiles, [0.25, 0.5, 0.75], atol=0.01)
