"""The variants of a product share what is learned."""

import numpy as np
import pytest

from loadtest.studies.shoppers import item_estimates, random_traffic, trained_learner
from shelfwise.catalog.building import build_shelf
from shelfwise.simulation.catalog_worlds import CatalogShape, draw_catalog


@pytest.mark.parametrize("window", [500, 10**9], ids=["mostly summarised", "all in the window"])
def test_what_was_learned_of_an_item_passes_to_its_group_under_any_name(window):
    rng = np.random.default_rng(0)
    shape = CatalogShape(8, -1.0, 0.7, 0.2, True)
    settings, catalog = draw_catalog(shape, 8, rng, {"mode": "thompson", "period_effects": False})
    visit = catalog.visit(settings)
    learner = trained_learner(visit.shelf, random_traffic(visit, 5_000, rng), window)
    before = item_estimates(learner)
    shelf = visit.shelf
    for name in ("product", "renamed"):
        items = [
            item.model_copy(update={"id": item.id + size, "group": f"{name} {item.id}"})
            for item in catalog.items
            for size in ("", "-M")
        ]
        shelf = build_shelf(settings, items, shelf, True)
        learner.shelf = shelf
        learner.learn(None)
        after = item_estimates(learner)
        for first in (0, 1):
            assert np.abs((after.appeal[first::2] - before.appeal) / before.appeal_error).max() < 0.3
            np.testing.assert_allclose(after.appeal_error[first::2], before.appeal_error, rtol=0.1)
