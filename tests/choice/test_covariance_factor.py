import numpy as np
import pytest
from scipy import sparse

from shelfwise.choice.covariance_factor import deviations_for, factorise, times_covariance, variances
from shelfwise.choice.quadratic_likelihood import QuadraticLikelihood

CORE = 3
ITEMS = 12


def arrow(rng, brands=0, kinds=0):
    """Return the precision after rows that each touch the core, one item, and that item's brand and kind."""
    items = rng.integers(ITEMS, size=200)
    own = np.eye(ITEMS)[items]
    nothing = np.empty((200, 0))
    groups = [np.eye(count)[items % count] if count else nothing for count in (brands, kinds)]
    rows = np.hstack([rng.normal(1, 1, (200, CORE)), *groups, own * rng.normal(size=(200, 1)), own])
    return rows.T @ rows + np.eye(rows.shape[1]), np.cumsum([CORE, brands + kinds, ITEMS, ITEMS])


def test_with_items_alone_the_factor_is_the_exact_inverse():
    rng = np.random.default_rng(0)
    precision, tiers = arrow(rng)
    factor = factorise(sparse.csr_array(precision), tiers)
    inverse = np.linalg.inv(precision)
    unit = np.eye(tiers[-1])
    root = np.array([deviations_for(factor, noise) for noise in unit]).T
    sums = rng.normal(size=(9, tiers[-1])) * (rng.random((9, tiers[-1])) < 0.3)
    np.testing.assert_allclose(root @ root.T, inverse, atol=1e-6)
    np.testing.assert_allclose([times_covariance(factor, each) for each in unit], inverse, atol=1e-6)
    np.testing.assert_allclose(
        variances(factor, sparse.csr_array(sums)), np.diag(sums @ inverse @ sums.T), rtol=1e-5
    )


def test_with_crossed_categories_the_core_is_still_exact():
    precision, tiers = arrow(np.random.default_rng(1), brands=4, kinds=3)
    factor = factorise(sparse.csr_array(precision), tiers)
    inverse = np.linalg.inv(precision)
    found = np.array([times_covariance(factor, each) for each in np.eye(tiers[-1])])
    np.testing.assert_allclose(found[:CORE], inverse[:CORE], atol=1e-5)
    assert variances(factor, sparse.eye_array(tiers[-1], format="csr")) == pytest.approx(found.diagonal())


def test_integrating_items_out_of_a_likelihood_leaves_the_posterior_of_the_rest():
    rng = np.random.default_rng(2)
    precision, tiers = arrow(rng)
    shift = rng.normal(size=tiers[-1])
    dropped = np.arange(tiers[-1]) >= tiers[-1] - 5
    rest = QuadraticLikelihood(np.arange(tiers[-1]), shift, sparse.csr_array(precision)).marginalised(
        dropped, np.full(5, 0.5)
    )
    whole = np.linalg.inv(precision + np.diag(4.0 * dropped))
    np.testing.assert_allclose(np.linalg.inv(rest.precision.toarray()), whole[:-5, :-5], atol=1e-12)
    np.testing.assert_allclose(np.linalg.solve(rest.precision.toarray(), rest.shift), (whole @ shift)[:-5])
