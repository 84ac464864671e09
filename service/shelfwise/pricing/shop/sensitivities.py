"""The hierarchical model of price sensitivity, which pools what products, categories and the shop show.

    a product's sensitivity = the shared one at its margin · (1 + its category's effect + its own effect)

`prior.py` has the shared part. The effects are Gaussian, and their variances are learned.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from shelfwise.choice.arrays import Floats, Indices, sums_by
from shelfwise.pricing.shop.evidence import Evidence, Measurements
from shelfwise.pricing.shop.prior import SHAPE, SIZE, Margins, Prior, posterior_of
from shelfwise.pricing.shop.tuning import Tuning

PRODUCT, CATEGORY, SHOP = range(3)  # the kinds of change
LASTING, NEW = range(2)
LIMITS = 0.05, 50.0
_STEPS = 3
_PSEUDO_COUNT = 4  # the prior spread of the effects counts for as much as this many effects that are known
_MOST_EXPLAINED = 0.7
_LEAST_FACTOR = 0.1


class ProductTraits(NamedTuple):
    """What the prior knows of each product."""

    categories: Indices  # numbered from 0 without gaps
    margin_scores: Floats  # z
    shares: Floats  # of the shop's sales
    margins: Margins

    def category_means(self, values: Floats) -> Floats:
        """Average each row of values over each category's sales."""
        return _sums(self.categories, self.shares * values) / sums_by(self.categories, self.shares)


class Errors(NamedTuple):
    """The error of one quantity for each product, as three independent parts."""

    shared: Floats  # (coefficients, products): the loadings on the errors of the shared coefficients
    of_category: Floats  # the loading on the category's own error
    own: Floats  # and on the product's


@dataclass(frozen=True, eq=False)
class Sensitivities:
    """The posterior, by its first two moments."""

    categories: Indices
    coefficients: Floats  # shaped as `prior.SHAPE`
    covariance: Floats
    error_draws: Floats  # of the coefficients, whose posterior may have several peaks
    terms: Floats  # (2, products)
    factors: Floats  # 1 + the effects
    pulls: Floats  # (coefficients, products): how far the effects fall as a shared coefficient rises
    category_loadings: Floats
    category_variances: Floats
    product_variances: Floats

    @cached_property
    def own(self) -> Floats:
        """Return each product's lasting sensitivity to its own price."""
        return np.asarray((self.coefficients[PRODUCT, LASTING] @ self.terms * self.factors).clip(*LIMITS))

    @property
    def diversion(self) -> float:
        """Return the share of an item's lost sales that go to others of its category."""
        return self._fall(PRODUCT, CATEGORY)

    @property
    def shop_diversion(self) -> float:
        """Return the share of a category's lost sales that go to other categories."""
        return self._fall(CATEGORY, SHOP)

    @property
    def novelty(self) -> float:
        """Return how much more shoppers react while a change is new, as a share. It may be negative."""
        lasting, new = self.coefficients[PRODUCT, :, 0]
        return float(new / lasting)

    def errors(self, weights: Floats) -> Errors:
        """Return the error of a weighted sum of each product's sensitivities.

        `weights` is shaped (kinds, timings, products).
        """
        direct = (weights[:, :, None] * self.terms).reshape(SIZE, -1)
        own = self.coefficients.ravel() @ direct
        return Errors(direct * self.factors - own * self.pulls, own * self.category_loadings, own)

    def shared_variances(self, errors: Errors) -> Floats:
        """Return the part of each product's variance that the whole shop shares."""
        return np.asarray((self.covariance @ errors.shared * errors.shared).sum(axis=0).clip(0))

    def variances(self, errors: Errors) -> Floats:
        of_category = errors.of_category**2 * self.category_variances[self.categories]
        return self.shared_variances(errors) + of_category + errors.own**2 * self.product_variances

    def variance_of_sum(self, errors: Errors) -> float:
        shared = errors.shared.sum(axis=1)
        of_categories = sums_by(self.categories, errors.of_category) ** 2 @ self.category_variances
        return float(
            shared @ self.covariance @ shared + of_categories + errors.own**2 @ self.product_variances
        )

    @cached_property
    def own_variances(self) -> Floats:
        """Return the variances of `own`."""
        weights = np.zeros((*SHAPE[:2], len(self.factors)))
        weights[PRODUCT, LASTING] = 1
        return self.variances(self.errors(weights))

    def _fall(self, narrow: int, broad: int) -> float:
        levels = self.coefficients[:, LASTING, 0]
        return max(float(1 - levels[broad] / levels[narrow]), 0.0)


def fit_sensitivities(traits: ProductTraits, evidence: Evidence, tuning: Tuning) -> Sensitivities:
    """Find the posterior, and learn how much categories and products differ.

    Each step eliminates the products' effects and then the categories', so its cost is linear in both.
    """
    categories, scores, shares, margins = traits
    prior = Prior.of(margins, tuning)
    posterior = posterior_of(prior, 0.0, np.zeros((SIZE, SIZE)), np.zeros(SIZE))
    usual_variances = np.array([tuning.category_sd, tuning.product_sd]) ** 2
    category_variance, product_variance = usual_variances
    of_products = effects = np.zeros(len(categories))
    for _ in range(_STEPS if any(each.information.any() for each in evidence) else 1):
        slope = posterior.margin_slope
        terms = np.exp(slope * scores) * np.array([np.ones(len(scores)), scores])
        levels = posterior.mean.reshape(SHAPE)[..., 0]
        # A mean of many effects is taken as known.
        category_terms = traits.category_means(terms * (1 + of_products))
        shop_terms = (terms * (1 + effects)) @ shares[:, None]
        by_product, by_category, by_shop = (
            _NormalEquations.of(kind, each, measurements, levels[kind])
            for kind, (each, measurements) in enumerate(
                zip((terms, category_terms, shop_terms), evidence, strict=True)
            )
        )

        product_pivots = by_product.precisions + 1 / product_variance
        product_means = by_product.crosses / product_pivots
        kept = 1 - by_product.precisions / product_pivots
        category_crosses = by_category.crosses + _sums(categories, kept * by_product.crosses)
        category_precisions = by_category.precisions + sums_by(categories, kept * by_product.precisions)
        category_pivots = category_precisions + 1 / category_variance
        category_means = category_crosses / category_pivots
        gram = by_product.gram + by_category.gram + by_shop.gram
        gram -= by_product.crosses @ product_means.T + category_crosses @ category_means.T

        posterior = posterior_of(prior, slope, gram[:-1, :-1], gram[:-1, -1])
        residual = np.append(-posterior.mean, 1)
        of_categories = residual @ category_means
        of_products = residual @ product_means - (1 - kept) * of_categories[categories]
        effects = of_categories[categories] + of_products
        fit = Sensitivities(
            categories,
            posterior.mean.reshape(SHAPE),
            posterior.covariance,
            posterior.errors,
            terms,
            (1 + effects).clip(_LEAST_FACTOR),
            (product_means + kept * category_means[:, categories])[:-1],
            kept,
            1 / category_pivots,
            1 / product_pivots,
        )
        # This is MacKay's update. An effect counts by the share of it that the data determine.
        squares = np.array([of_categories @ of_categories, of_products @ of_products])
        determined = np.array([(category_precisions / category_pivots).sum(), (1 - kept).sum()])
        # If margins measure sensitivity with noise, the slope is the share of variance that they explain.
        expected = usual_variances * (1 - np.clip(posterior.margin_slope, 0, _MOST_EXPLAINED))
        category_variance, product_variance = (squares + _PSEUDO_COUNT * expected) / (
            determined + _PSEUDO_COUNT
        )
    return fit


class _NormalEquations(NamedTuple):
    """The normal equations of one kind of measurements. The columns are the coefficients and the data."""

    gram: Floats
    crosses: Floats  # (columns, series): with each series' effect
    precisions: Floats  # of those effects

    @staticmethod
    def of(kind: int, terms: Floats, measurements: Measurements, levels: Floats) -> "_NormalEquations":
        information, weighted = measurements
        width = SIZE // SHAPE[0]
        own = slice(kind * width, (kind + 1) * width)
        gram = np.zeros((SIZE + 1, SIZE + 1))
        gram[own, own] = np.einsum("tus,abs->taub", information, terms[:, None] * terms).reshape(width, width)
        gram[own, -1] = gram[-1, own] = (weighted @ terms.T).ravel()
        loadings = np.outer(levels, terms[0])
        informed = (information * loadings).sum(axis=1)
        crosses = np.zeros((SIZE + 1, terms.shape[1]))
        crosses[own] = (informed[:, None] * terms).reshape(width, -1)
        crosses[-1] = (loadings * weighted).sum(axis=0)
        return _NormalEquations(gram, crosses, (informed * loadings).sum(axis=0))


def _sums(groups: Indices, rows: Floats) -> Floats:
    return np.array([sums_by(groups, each) for each in rows])
