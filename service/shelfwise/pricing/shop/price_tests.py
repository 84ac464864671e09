"""Choosing which products' prices to test.

A test moves a product's price up or down at random, by a bounded step. It is run only if what it teaches is
expected to earn more, within the horizon, than the test costs. The tests that teach most for their cost come
first, until the merchant's budget is spent.
"""

from typing import NamedTuple

import numpy as np

from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import Flags, Floats, sums_by
from shelfwise.pricing.lists import uniform_for
from shelfwise.pricing.shop.sensitivities import Sensitivities
from shelfwise.pricing.shop.tuning import Tuning


class Candidates(NamedTuple):
    """These are the possible tests. Each array has an entry for each product."""

    costs: Floats  # expected in one period
    information: Floats  # that one period of the test gives on the log sensitivity that it measures
    measured: Floats  # (products, shared): the loadings of that log sensitivity
    curvatures: Floats  # an error e in the log of the best markup loses curvature · e² in each period
    markup_loadings: Floats  # (products, shared): the loadings of that error


def draw_directions(shelf: Shelf, period_index: int, tuning: Tuning) -> tuple[Flags, Flags]:
    """Flag the items whose test would raise the price, and those whose whole category would move with them.

    Substitution can be told from sensitivity only if whole categories sometimes move. The draws depend on
    nothing but the shelf and the period, so a list that is drawn again has the same ones.
    """
    categories = shelf.product_categories
    is_with_category = (
        uniform_for(categories, shelf.salt, f"test kind {period_index}") < tuning.category_tests
    )
    is_with_category &= categories.min() < categories.max()
    keys = np.where(is_with_category, categories, shelf.products.keys)
    return uniform_for(keys, shelf.salt, f"test direction {period_index}") < 0.5, is_with_category


def worthwhile_tests(
    candidates: Candidates, fit: Sensitivities, horizon: float, budget: float, least: float
) -> Flags:
    """Flag the products to test. Until they give `least` information, the best are run at any value.

    A little information I on one quantity lowers the variance of another by I × their covariance squared.
    """
    costs, information, measured, curvatures, markup_loadings = candidates
    categories = fit.categories
    covariances = measured @ fit.covariance
    shared = (covariances @ (markup_loadings.T @ (curvatures[:, None] * markup_loadings)) * covariances).sum(
        axis=1
    )
    squares = fit.category_loadings**2
    category_curvatures = fit.category_variances**2 * sums_by(categories, curvatures * squares)
    of_category = squares * category_curvatures[categories]
    own = curvatures * fit.product_variances**2 / (1 + information * fit.product_variances)
    # An error that a whole category shares costs more, since its lost sales do not go to its other items.
    shared, of_category = (each / (1 - fit.diversion) for each in (shared, of_category))
    order = np.argsort(-(shared + of_category + own) * information / costs.clip(1e-12), kind="stable")

    # Each test finds less left to learn of what it shares with other tests.
    learned = np.empty(len(order))
    learned[order] = np.cumsum((information * (covariances * measured).sum(axis=1))[order])
    in_category = (sums_by(categories, information * squares) * fit.category_variances)[categories]
    values = horizon * information * (shared / (1 + learned) ** 2 + of_category / (1 + in_category) + own)
    is_tested: Flags = values > costs.clip(0)
    is_tested[order] |= (information[order] > 0) & (
        np.cumsum(information[order]) - information[order] < least
    )
    is_tested[order] &= np.cumsum((costs.clip(0) * is_tested)[order]) < budget
    return is_tested
