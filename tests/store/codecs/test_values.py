import numpy as np

from loadtest.studies.shoppers import item_estimates, random_traffic, trained_learner
from shelfwise.choice.covariance_factor import CovarianceFactor
from shelfwise.model.posterior import Posterior
from shelfwise.simulation.catalog_worlds import CATALOG_WORLDS, draw_catalog
from shelfwise.store.codecs.values import pack, pack_fit, unpack, unpack_fit


def test_storage_keeps_every_estimate_exactly_and_every_error_to_a_thousandth():
    rng = np.random.default_rng(0)
    settings, stock = draw_catalog(CATALOG_WORLDS["quirks"], 30, rng, {"mode": "thompson"})
    typical_visit = stock.visit(settings)
    learner = trained_learner(typical_visit.shelf, random_traffic(typical_visit, 20_000, rng), batch=20_000)
    before = item_estimates(learner)
    learner.snapshot = unpack_fit(pack_fit(learner.snapshot))
    after = item_estimates(learner)
    np.testing.assert_array_equal([after.appeal, after.sensitivity], [before.appeal, before.sensitivity])
    for name in ("appeal_error", "sensitivity_error"):
        np.testing.assert_allclose(getattr(after, name), getattr(before, name), rtol=1e-3)


def test_only_a_covariance_factors_weights_are_rounded():
    values = np.array([1 / 3, 1e6], np.float32)
    factor = Posterior.empty().factor._replace(weights=values)
    plain, arrays = unpack(pack([values, factor]))
    np.testing.assert_array_equal(plain, values, strict=True)
    np.testing.assert_array_equal(
        CovarianceFactor(*arrays).weights, np.float32([np.float16(1 / 3), 65_504]), strict=True
    )
