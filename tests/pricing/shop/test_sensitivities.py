import math

import numpy as np
import pytest
from scipy.optimize import least_squares

from shelfwise.pricing.shop.sensitivities import Catalog, Measurements, fit_sensitivities
from shelfwise.pricing.shop.tuning import Tuning

CATEGORIES = np.arange(30) % 5


def test_the_posterior_is_that_of_a_dense_optimiser():
    """The last category has no data, so its variances are the prior's, as they were learned."""
    rng = np.random.default_rng(0)
    tuning = Tuning(nested=1)
    hints = rng.normal(0, 0.3, 30)
    weights = np.full(30, 1 / 6)
    design = np.zeros((65, 39))
    design[:, 0] = 1
    design[:, 1] = np.concatenate([hints, hints, np.bincount(CATEGORIES, weights * hints)])
    design[:60, 2] = design[30:60, 3] = 1
    design[:, 4:9] = np.eye(5)[np.concatenate([CATEGORIES, CATEGORIES, np.arange(5)])]
    design[:60, 9:] = np.tile(np.eye(30), (2, 1))
    information = rng.uniform(0, 2, 65) * (design[:, 8] == 0)
    estimates = np.exp(design @ np.append([1, 0.3, 0.4, -0.3], rng.normal(0, 0.2, 35))) + rng.normal(size=65)
    parts = (
        Measurements(information[at], (information * estimates)[at])
        for at in np.split(np.arange(65), [30, 60])
    )
    fit = fit_sensitivities(Catalog(CATEGORIES, hints, weights, None), *parts, tuning)

    shared = [
        (math.log(tuning.usual_sensitivity), tuning.level_sd),
        tuning.hint,
        tuning.nesting,
        (0, tuning.listing_sd),
    ]
    effects = [(0, math.sqrt(fit.category_variances[4]))] * 5 + [
        (0, math.sqrt(fit.product_variances[4]))
    ] * 30
    mean, deviations = np.array(shared + effects).T
    dense = least_squares(
        lambda theta: np.append(
            np.sqrt(information) * (np.exp(design @ theta) - estimates), (theta - mean) / deviations
        ),
        mean,
    )
    covariance = np.linalg.inv(dense.jac.T @ dense.jac)
    assert fit.own == pytest.approx(np.exp(design[:30] @ dense.x), rel=0.005)
    assert fit.in_listing == pytest.approx(np.exp(design[30:60] @ dense.x), rel=0.005)
    own = fit.loadings + np.array([0, 0, 1, 0])
    of_products = design[:30] @ covariance @ design[:30].T
    assert fit.variances(own) == pytest.approx(of_products.diagonal(), rel=0.02)
    assert fit.variance_of_sum(hints, own) == pytest.approx(hints @ of_products @ hints, rel=0.02)


@pytest.mark.parametrize("hint", [0.0, 0.6])
def test_whether_margins_say_anything_is_learned(hint):
    rng = np.random.default_rng(1)
    hints = rng.normal(0, 0.4, 30)
    own = Measurements(np.full(30, 3.0), 3 * 2.5 * np.exp(hint * hints))
    none = (Measurements(np.zeros(count), np.zeros(count)) for count in (30, 5))
    fit = fit_sensitivities(
        Catalog(CATEGORIES, hints, np.full(30, 1 / 6), math.log(2.5)), own, *none, Tuning()
    )
    assert fit.shared[1] == pytest.approx(hint, abs=0.05)
