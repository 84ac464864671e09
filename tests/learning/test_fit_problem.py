import numpy as np
import pytest

from loadtest.studies.intervals import item_coverage
from loadtest.studies.shoppers import random_traffic
from shelfwise.catalog.encoding import labels as label
from shelfwise.catalog.outcomes import FIRST_FEATURE, LIST_PRICE, PRICE
from shelfwise.choice.arrays import find
from shelfwise.learning.training_data import TrainingData
from shelfwise.model.posterior import Posterior
from shelfwise.simulation.catalog_worlds import CatalogShape, draw_catalog, draw_sales


def dense_newton(rows, chosen, prior_mean, prior_precision):
    """`rows` is (visits, slots, parameters)."""
    theta = prior_mean.copy()
    for _ in range(40):
        weights = np.exp(rows @ theta)
        shares = weights / (1 + weights.sum(axis=1, keepdims=True))
        average = np.einsum("vs,vsp->vp", shares, rows)
        flat = rows.reshape(-1, len(theta))
        information = (flat.T * shares.ravel()) @ flat - average.T @ average + prior_precision
        bought = rows[np.flatnonzero(chosen >= 0), chosen[chosen >= 0]].sum(axis=0)
        step = np.linalg.solve(
            information, bought - average.sum(axis=0) - prior_precision @ (theta - prior_mean)
        )
        theta += step / max(1, np.abs(step).max())
    return theta


@pytest.mark.parametrize("base", [-3.5, 1.0], ids=["few buy", "nearly all buy"])
@pytest.mark.parametrize("brands", [3, 400], ids=["in the core", "beyond it"])
def test_the_sparse_fit_equals_a_dense_newton_fit(base, brands):
    """The design and the prior are written out for items, brands, recent sales, slots and time blocks."""
    rng = np.random.default_rng(0)
    settings, stock = draw_catalog(
        CatalogShape(80, base, 0.7, 0.35, True, brands=brands), 80, rng, {"features": ["x1", "brand"]}
    )
    typical_visit = stock.with_recent_sales(dict(enumerate(draw_sales(stock.appeal, "true", rng)))).visit(
        settings
    )
    shelf = typical_visit.shelf
    outcomes = random_traffic(typical_visit, 1_200, rng)
    training_data = TrainingData(shelf)
    training_data.add(outcomes)
    problem = training_data.in_all_bins()
    found = problem.fit(Posterior.empty(), 1e-12)
    assert (found.factor.tiers[1] > found.factor.tiers[0]) == (brands > 3)

    x1, brand = outcomes.shown[FIRST_FEATURE:]
    number, category = shelf.encoder.features
    shared = np.column_stack(
        [x1**0, (x1 - number.centre) / number.scale, np.eye(len(category.categories))[brand.astype(int)]]
    )
    own = np.eye(80)[find(outcomes.items, shelf.keys)]
    markup = outcomes.shown[[PRICE]].T / outcomes.shown[[LIST_PRICE]].T - 1
    slots = np.eye(3)[outcomes.slots][:, 1:]
    periods = np.eye(3)[np.arange(3_600) // 1_500]
    # Here each parameter is independent under the prior, and a child's row includes its parent.
    sales = own @ shelf.sales
    trend = slots @ np.log([2, 3])
    steps = periods @ np.tri(3)
    design = np.column_stack([shared, -markup * shared, own, -markup * own, slots, steps, sales, trend])
    labels = np.concatenate(
        [
            shelf.encoder.column_labels,
            label.ITEM_TASTE | shelf.keys,
            label.ITEM_PRICE | shelf.keys,
            label.SLOT + np.array([1, 2]),
            label.TIME_EFFECT + np.array([0, 500, 1_000]),
            [label.SALES, label.SLOT_TREND],
        ]
    )
    places = find(labels, found.labels)
    prior = problem.prior[places]
    expected = dense_newton(
        design.reshape(1_200, 3, -1), outcomes.chosen, prior.mean, np.diag(prior.base**-2)
    )
    np.testing.assert_allclose((problem.prior.innovations @ found.mean)[places], expected, atol=1e-6)


@pytest.mark.parametrize(
    ("base", "size"), [(-4.0, 5), (0.5, 5), (1.0, 1)], ids=["few buy", "most buy", "one slot"]
)
def test_item_intervals_hold_the_truth_about_as_often_as_they_claim(base, size):
    _, appeal, sensitivity = np.mean([item_coverage(base, size, 8_000, seed) for seed in range(12)], axis=0)
    assert 0.9 < appeal < 0.99
    assert 0.86 < sensitivity < 0.995
