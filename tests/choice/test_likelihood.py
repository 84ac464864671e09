import numpy as np
import pytest

from shelfwise.choice.dense_newton import expand
from shelfwise.choice.likelihood import Choices, Sample, evaluate, information_product
from tests.support import dense_sample, probabilities


def sparse_case(rng, categories):
    """Return rows of two numbers and one category, and the same rows written densely."""
    sizes = rng.integers(1, 6, 90)
    values = rng.normal(size=(sizes.sum(), 3))
    columns = np.stack(
        [np.full(len(values), 1), 2 + rng.integers(categories, size=len(values)), 0 * values[:, 0]], 1
    )
    dense = np.zeros((len(values), 2 + categories))
    np.put_along_axis(dense, columns.astype(int), values, axis=1)
    offsets = np.cumsum([0, *sizes])
    chosen = rng.integers(-1, sizes)
    selection = np.flatnonzero(rng.random(len(sizes)) < 0.8)
    sample = Sample(
        Choices(values, columns.astype(np.int32), offsets, chosen), selection, rng.random(len(selection))
    )

    def log_likelihood(theta):
        offers = np.split(dense @ theta, offsets[1:-1])
        return sum(w * np.log(probabilities(offers[t])[chosen[t]]) for t, w in zip(*sample[1:], strict=True))

    return sample, log_likelihood, rng.normal(size=dense.shape[1])


@pytest.mark.parametrize("categories", [3, 20], ids=["by blocks", "by entries"])
def test_value_gradient_and_hessian_match_finite_differences(categories):
    sample, log_likelihood, theta = sparse_case(np.random.default_rng(1), categories)
    value, gradient, information = expand(sample, theta)
    nudges = 1e-5 * np.eye(len(theta))

    assert value == pytest.approx(log_likelihood(theta))
    slopes = [(log_likelihood(theta + nudge) - log_likelihood(theta - nudge)) / 2e-5 for nudge in nudges]
    np.testing.assert_allclose(gradient, slopes, atol=1e-6)
    bends = [expand(sample, theta - nudge)[1] - expand(sample, theta + nudge)[1] for nudge in nudges]
    np.testing.assert_allclose(information, np.array(bends) / 2e-5, atol=1e-6)
    np.testing.assert_allclose(
        information_product(sample, evaluate(sample, theta).shares, theta), information @ theta
    )


def test_utilities_of_a_thousand_stay_finite():
    sample = dense_sample([np.array([[1.0], [-1.0]])] * 3, [0, 1, -1])
    value, gradient, information = expand(sample, np.array([1000.0]))
    assert (value, gradient[0], information[0, 0]) == pytest.approx((-3000, -3, 0))
