from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import gamma, norm

from loadtest.studies.shoppers import item_estimates, random_traffic, trained_learner
from shelfwise.catalog.encoding import labels as label
from shelfwise.learning.prior_scales import updated_scales
from shelfwise.model.coefficients import item_spreads
from shelfwise.model.posterior import Posterior
from shelfwise.model.prior import prior_for
from shelfwise.simulation.catalog_worlds import CatalogShape, draw_catalog
from tests.support import shelf_of


def learned_scale(hidden_appeal):
    rng = np.random.default_rng(1)
    settings, stock = draw_catalog(CatalogShape(150, -2.0, hidden_appeal), 150, rng, {"mode": "thompson"})
    typical_visit = stock.visit(settings)
    learner = trained_learner(
        typical_visit.shelf, random_traffic(typical_visit, 12_000, rng, size=5), batch=12_000
    )
    return item_spreads(typical_visit.shelf, learner.snapshot.fit)["appeal"]


def test_the_prior_scale_of_item_effects_is_learned():
    assert learned_scale(0.0) < 0.2
    assert learned_scale(1.2) == pytest.approx(1.2, rel=0.15)


@pytest.mark.parametrize("sensitivity", [0.3, 12.0])
def test_the_prior_gives_way_to_a_sensitivity_far_from_the_usual(sensitivity):
    rng = np.random.default_rng(2)
    settings, stock = draw_catalog(
        CatalogShape(10, -2.0), 10, rng, {"mode": "thompson", "price_features": []}
    )
    typical_visit = replace(stock, sensitivity=np.full(10, sensitivity)).visit(settings)
    fit = trained_learner(
        typical_visit.shelf, random_traffic(typical_visit, 800, rng, spread=0.3 if sensitivity < 1 else 0.1)
    ).snapshot.fit
    assert fit.mean_of(label.SENSITIVITY) == pytest.approx(sensitivity, abs=0.5 + 0.12 * sensitivity)


@pytest.mark.parametrize(("spread", "noise"), [(0.0, 3.0), (0.0, 0.2), (1.5, 0.5)])
def test_the_rule_finds_the_most_probable_scale_of_a_gaussian_model(spread, noise):
    rng = np.random.default_rng(0)
    ids = [f"i{n}" for n in range(40)]
    shelf = shelf_of({"max_items": 1, "items": [{"id": each, "price": 1} for each in ids]})
    labels = np.append([label.INTERCEPT, label.SENSITIVITY], label.ITEM_TASTE | label.item_keys(ids))
    errors = noise * rng.uniform(0.5, 1.5, len(ids))
    measured = rng.normal(0, np.hypot(spread, errors))

    scale = 1.0
    for _ in range(200):
        variances = 1 / (errors**-2 + (0.5 * scale) ** -2)
        mean = np.append([-3, 3], variances * measured / errors**2)
        exact = Posterior.dense(labels, mean, np.diag(np.append([1e-3, 1e-3], np.sqrt(variances))))
        exact = replace(exact, prior_scales={label.ITEM_TASTE: scale})
        scale = updated_scales(prior_for(shelf, labels), exact)[label.ITEM_TASTE]

    scales = np.geomspace(0.01, 10, 5_000)
    evidence = norm.logpdf(measured, 0, np.hypot(0.5 * scales[:, None], errors)).sum(axis=1)
    prior_of_log_scale = gamma.logpdf(scales**2, 1, scale=1.4**2) + 2 * np.log(scales)
    assert scale == pytest.approx(scales[np.argmax(evidence + prior_of_log_scale)], rel=0.01)


@pytest.mark.parametrize("sensitivity", [0.3, 12.0])
def test_outcomes_that_contradict_the_prior_teach_the_same_one_by_one_as_all_at_once(sensitivity):
    rng = np.random.default_rng(3)
    settings, stock = draw_catalog(CatalogShape(10, -2.0, 1.0), 10, rng, {"mode": "thompson"})
    typical_visit = replace(stock, sensitivity=np.full(10, sensitivity)).visit(settings)
    outcomes = random_traffic(typical_visit, 300, rng, spread=0.15)
    live, whole = (
        item_estimates(trained_learner(typical_visit.shelf, outcomes, batch=batch)) for batch in (10, 300)
    )
    assert (np.abs(live.sensitivity - whole.sensitivity) < 0.25 * whole.sensitivity_error).all()
    assert (np.abs(live.appeal - whole.appeal) < 0.25 * whole.appeal_error).all()
