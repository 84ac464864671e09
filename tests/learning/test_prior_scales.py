from dataclasses import replace

import numpy as np
import pytest

from loadtest.studies.shoppers import random_traffic, trained_learner
from shelfwise.catalog.encoding import labels as label
from shelfwise.model.coefficients import item_spreads
from shelfwise.simulation.catalog_worlds import CatalogShape, draw_catalog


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
