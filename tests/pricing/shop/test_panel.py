import numpy as np
import pytest

from shelfwise.pricing.shop.panel import Panel, fit_effects


@pytest.mark.parametrize("dispersion", [0.0, 0.09, 0.4])
def test_the_fit_matches_dense_least_squares_and_learns_the_dispersion(dispersion):
    rng = np.random.default_rng(0)
    rows, columns = np.nonzero(rng.random((60, 40)) < 0.9)
    exposure = rng.uniform(0.5, 1, len(rows))
    means = exposure * rng.lognormal(2, 0.7, 60)[rows] * rng.lognormal(0, 0.3, 40)[columns]
    noise = rng.gamma(1 / dispersion, dispersion, len(rows)) if dispersion else 1
    fit = fit_effects(Panel(rows, columns, rng.poisson(means * noise).astype(float)), exposure)
    assert fit.dispersion == pytest.approx(dispersion, abs=0.01, rel=0.15)

    dummies = np.hstack([np.eye(60)[rows], np.eye(40)[columns]])
    assert np.abs(dummies.T @ fit.residuals).max() < 0.01
    values = rng.normal(size=len(rows))
    roots = np.sqrt(fit.weights)
    explained = dummies @ np.linalg.lstsq(roots[:, None] * dummies, roots * values)[0]
    assert fit.centred(values) == pytest.approx(values - explained, abs=1e-3)
