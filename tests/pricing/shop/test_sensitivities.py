import math

import numpy as np
import pytest
from scipy.optimize import least_squares

from shelfwise.pricing.shop.sensitivities import (
    MARGIN_SLOPE,
    NESTING,
    AllMeasurements,
    Measurements,
    ProductTraits,
    fit_sensitivities,
)
from shelfwise.pricing.shop.tuning import Tuning

CATEGORIES = np.arange(30) % 5


def test_the_posterior_is_that_of_a_dense_optimiser():
    """The last category has no data, so its variances are the prior's, as they were learned."""
    rng = np.random.default_rng(0)
    tuning = Tuning(nested=1, shop_nested=1)
    scores = rng.normal(0, 0.3, 30)
    design = np.zeros((65, 40))
    design[:, 0] = design[:, 2] = 1
    design[:, 1] = np.concatenate([scores, scores, np.bincount(CATEGORIES, scores) / 6])
    design[:60, 3] = design[30:60, 4] = 1
    design[:, 5:10] = np.eye(5)[np.concatenate([CATEGORIES, CATEGORIES, np.arange(5)])]
    design[:60, 10:] = np.tile(np.eye(30), (2, 1))
    information = rng.uniform(0, 2, 65) * (design[:, 9] == 0)
    truth = np.append([0.7, 0.3, 0.3, 0.4, -0.3], rng.normal(0, 0.2, 35))
    estimates = np.exp(design @ truth) + rng.normal(size=65)
    parts = (
        Measurements(information[at], (information * estimates)[at])
        for at in np.split(np.arange(65), [30, 60])
    )
    traits = ProductTraits(CATEGORIES, scores, np.full(30, 1 / 30), None)
    fit = fit_sensitivities(traits, AllMeasurements(*parts, Measurements.none(1)), tuning)

    shared = [
        (math.log(tuning.usual_sensitivity), tuning.level_sd),
        tuning.margin_slope,
        tuning.nesting,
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
    own = fit.loadings + np.eye(5)[NESTING]
    of_products = design[:30] @ covariance @ design[:30].T
    assert fit.variances(own) == pytest.approx(of_products.diagonal(), rel=0.02)
    assert fit.variance_of_sum(scores, own) == pytest.approx(scores @ of_products @ scores, rel=0.02)


@pytest.mark.parametrize("slope", [0.0, 0.6])
def test_whether_margins_say_anything_is_learned(slope):
    rng = np.random.default_rng(1)
    scores = rng.normal(0, 0.4, 30)
    own = Measurements(np.full(30, 3.0), 3 * 2.5 * np.exp(slope * scores))
    none = map(Measurements.none, (30, 5, 1))
    traits = ProductTraits(CATEGORIES, scores, np.full(30, 1 / 30), math.log(2.5))
    fit = fit_sensitivities(traits, AllMeasurements(own, *none), Tuning())
    assert fit.shared[MARGIN_SLOPE] == pytest.approx(slope, abs=0.05)


@pytest.mark.parametrize("estimate", [-5.0, -0.8, 0.0, 200.0])
@pytest.mark.parametrize("information", [0.1, 30.0])
def test_an_absurd_measurement_in_the_listing_gives_no_absurd_fit(estimate, information):
    own = Measurements(np.full(30, 1.0), np.full(30, 3.0))
    in_listing = Measurements(np.full(30, information), np.full(30, information * estimate))
    traits = ProductTraits(CATEGORIES, np.zeros(30), np.full(30, 1 / 30), math.log(2.5))
    fit = fit_sensitivities(
        traits, AllMeasurements(own, in_listing, *map(Measurements.none, (5, 1))), Tuning()
    )
    assert fit.own == pytest.approx(3, rel=0.5)
    assert ((fit.in_listing > fit.own) == (estimate > 3)).all()
