import numpy as np

from loadtest.studies.shoppers import believed, random_traffic, taught
from shelfwise.simulation.catalogues import CATALOGUES, draw_stock
from shelfwise.store.codec import pack_fit, unpack_fit


def test_storage_keeps_every_estimate_exactly_and_every_error_to_a_thousandth():
    rng = np.random.default_rng(0)
    settings, stock = draw_stock(CATALOGUES["quirks"], 30, rng, {"mode": "thompson"})
    here = stock.visit(settings)
    learner = taught(here.shelf, random_traffic(here, 20_000, rng), batch=20_000)
    before, learner.snapshot = believed(learner), unpack_fit(pack_fit(learner.snapshot))
    after = believed(learner)
    np.testing.assert_array_equal([after.appeal, after.sensitivity], [before.appeal, before.sensitivity])
    for name in ("appeal_error", "sensitivity_error"):
        np.testing.assert_allclose(getattr(after, name), getattr(before, name), rtol=1e-3)
