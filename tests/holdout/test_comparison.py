import numpy as np
import pytest

from shelfwise.holdout.comparison import Comparison


@pytest.mark.parametrize("drift", [0.0, 0.3])
def test_the_effect_is_that_of_dense_generalised_least_squares(drift):
    rng = np.random.default_rng(0)
    numbers = np.array([3.0, 4, 5, 7, 8, 9])
    revenue = rng.lognormal(5, 0.7, (6, 12))
    profit = revenue * rng.uniform(0.3, 0.6, (6, 12))
    is_treated = rng.random((6, 12)) < 0.5
    blocks, clusters = (revenue.sum(axis=axis) / revenue.sum() for axis in (1, 0))
    sizes = np.outer(blocks, clusters).ravel()
    walks = np.kron(drift * 6 * np.minimum.outer(numbers, numbers), np.diag(1 / clusters))
    whitening = np.linalg.inv(np.linalg.cholesky(np.diag(1 / sizes) + walks))
    design = np.column_stack(
        [is_treated.ravel(), np.repeat(np.eye(6), 12, axis=0), np.tile(np.eye(12), (6, 1))]
    )
    effect = np.linalg.lstsq(whitening @ design, whitening @ (profit.ravel() / sizes))[0][0]
    untreated = profit.sum() - effect * sizes @ is_treated.ravel()
    found = Comparison(numbers, revenue, is_treated, drift).effect_on(profit)[0]
    assert found == pytest.approx(effect / untreated)
