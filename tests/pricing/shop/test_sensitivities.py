import math

import numpy as np
import pytest
from scipy.special import softmax

from shelfwise.pricing.shop.evidence import Evidence, Measurements
from shelfwise.pricing.shop.prior import Margins
from shelfwise.pricing.shop.sensitivities import ProductTraits, fit_sensitivities
from shelfwise.pricing.shop.tuning import Tuning

CATEGORIES = np.arange(30) % 5


def lasting(information, estimates):
    """Return measurements of the lasting sensitivity alone."""
    found = Measurements.none(len(information))
    found.information[0, 0] = information
    found.weighted_estimates[0] = information * estimates
    return found


def test_the_posterior_is_that_of_brute_force():
    """The last category has no data, so its variances are the prior's, as they were learned."""
    rng = np.random.default_rng(0)
    tuning = Tuning(nested=0.5, nested_if_few=0, shop_nested=0)
    scores = rng.normal(0, 0.3, 30)
    information = rng.uniform(0, 0.3, 30) * (CATEGORIES < 4)
    estimates = 3 * rng.lognormal(0, 0.4, 30) + rng.normal(size=30) / np.sqrt(information.clip(0.01))
    shop = lasting(np.array([1.5]), 2.0)
    traits = ProductTraits(CATEGORIES, scores, np.full(30, 1 / 30), Margins(None, 0.3, 5))
    fit = fit_sensitivities(
        traits, Evidence(lasting(information, estimates), Measurements.none(5), shop), tuning
    )

    count = 400_000
    nestings = np.where(
        rng.random(count) < 0.5, *(rng.normal(*each, count) for each in (tuning.nesting, tuning.no_nesting))
    )
    nestings += rng.normal(*tuning.no_nesting, count)
    levels = rng.normal(math.log(tuning.usual_sensitivity), tuning.level_sd, count) + nestings / 2
    effects = rng.normal(0, fit.category_variances[4] ** 0.5, (count, 5))[:, CATEGORIES]
    effects += rng.normal(0, fit.product_variances[4] ** 0.5, (count, 30))
    own = np.exp(levels[:, None] + np.outer(rng.normal(*tuning.margin_slope, count), scores)) * (1 + effects)
    of_shop = own.mean(axis=1) * np.exp(-nestings)
    weights = softmax(-((own - estimates) ** 2 @ information + 1.5 * (of_shop - 2) ** 2) / 2)
    means = weights @ own
    assert fit.own == pytest.approx(means, rel=0.06)
    assert np.sqrt(fit.own_variances) == pytest.approx(np.sqrt(weights @ (own - means) ** 2), rel=0.1)
    assert fit.diversion == pytest.approx(1 - weights @ of_shop / means.mean(), abs=0.04)


@pytest.mark.parametrize("slope", [0.0, 0.7])
def test_whether_margins_say_anything_is_learned(slope):
    scores = np.random.default_rng(1).normal(0, 0.4, 30)
    own = lasting(np.full(30, 3.0), 2.5 * np.exp(slope * scores))
    traits = ProductTraits(CATEGORIES, scores, np.full(30, 1 / 30), Margins(math.log(2.5), 0.4, 5))
    fit = fit_sensitivities(traits, Evidence(own, *map(Measurements.none, (5, 1))), Tuning())
    assert np.polyfit(scores, np.log(fit.own), 1)[0] == pytest.approx(slope, abs=0.05)


@pytest.mark.parametrize("estimate", [-5.0, 0.0, 200.0])
@pytest.mark.parametrize("information", [0.1, 1e4])
def test_an_absurd_measurement_gives_a_finite_fit(estimate, information):
    own = lasting(np.full(30, information), estimate)
    traits = ProductTraits(CATEGORIES, np.zeros(30), np.full(30, 1 / 30), Margins(math.log(2.5), 0.0, 5))
    fit = fit_sensitivities(traits, Evidence(own, *map(Measurements.none, (5, 1))), Tuning())
    assert np.isfinite(fit.own_variances).all()
    assert ((fit.own > 2.5) == (estimate > 2.5)).all()
