"""The hierarchical model of price sensitivity, which pools what products, categories and the listing show.

    log sensitivity = level + margin slope · z + category's effect + product's effect

That is the sensitivity to a change of all the shop's prices. Customers react more to a narrower change,
because they can switch. So `shop nesting` is added for a change of one category's prices, and `nesting` is
added to that for one product's price. `listing` is added to the last for the listing's visitors.

z is the centred logarithm of 1 ÷ margin. A shop that knows its customers takes less margin where they are
more sensitive, and the margin slope is how far this shop does so.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from shelfwise.choice.arrays import Floats, Indices, sums_by
from shelfwise.pricing.shop.tuning import Tuning

LEVEL, MARGIN_SLOPE, SHOP_NESTING, NESTING, LISTING = SHARED = range(5)
_STEPS = 6
_PSEUDO_COUNT = 4  # the prior spread of the effects counts for as much as this many effects that are known
_MOST_EXPLAINED = 0.7
_LOG_LIMITS = math.log(0.05), math.log(50)
_LEAST_WORKING_LOG = -20  # during the fit; a higher floor would keep the pull of a negative estimate
_ERRORS_BELOW_ZERO = 3.0
_LONGEST_STEP = 1.0  # of a shared coefficient


class Measurements(NamedTuple):
    """These are independent Gaussian measurements of sensitivities."""

    information: Floats  # 1 ÷ variance, which may be 0
    weighted_estimates: Floats  # information × estimate

    @staticmethod
    def none(count: int) -> "Measurements":
        return Measurements(np.zeros(count), np.zeros(count))


class AllMeasurements(NamedTuple):
    """These are all the measurements."""

    own: Measurements  # of each product, outside the listing
    in_listing: Measurements  # of each product
    by_category: Measurements
    whole_shop: Measurements  # there is one


class ProductTraits(NamedTuple):
    """This is what the prior knows of each product."""

    categories: Indices  # numbered from 0 without gaps
    margin_scores: Floats  # z
    shares: Floats  # of the shop's sales
    implied_level: float | None  # the level at which the shop's usual margin would be the best one

    def category_means(self, values: Floats) -> Floats:
        """Average the products' values over each category's sales."""
        return sums_by(self.categories, self.shares * values) / sums_by(self.categories, self.shares)


class Sensitivities(NamedTuple):
    """This is the Laplace posterior.

    The error of a product's log sensitivity is loadings · (the shared errors), plus `category_loadings` ×
    its category's own error, plus an error of its own. The three parts are independent.
    """

    categories: Indices
    shared: Floats
    covariance: Floats
    of_products: Floats  # the logarithms, for a change of the whole category's prices
    loadings: Floats  # (products, shared)
    category_loadings: Floats
    category_variances: Floats
    product_variances: Floats

    @property
    def diversion(self) -> float:
        """Return the share of an item's lost sales that go to others of its category."""
        return max(1 - math.exp(-self.shared[NESTING]), 0.0)

    @property
    def shop_diversion(self) -> float:
        """Return the share of a category's lost sales that go to other categories."""
        return max(1 - math.exp(-self.shared[SHOP_NESTING]), 0.0)

    @property
    def own(self) -> Floats:
        """Return each product's sensitivity to its own price, outside the listing."""
        return _within_limits(self.of_products + self.shared[NESTING])

    @property
    def in_listing(self) -> Floats:
        return _within_limits(np.log(self.own) + self.shared[LISTING])

    def variances(self, loadings: Floats) -> Floats:
        """Return the variance of each product's log sensitivity, given its loadings on the shared errors."""
        of_categories = self.category_loadings**2 * self.category_variances[self.categories]
        shared = (loadings @ self.covariance * loadings).sum(axis=1)
        return np.asarray(shared + of_categories + self.product_variances)

    def variance_of_sum(self, weights: Floats, loadings: Floats) -> float:
        """Return the variance of a weighted sum of the products' log sensitivities."""
        shared = weights @ loadings
        of_categories = sums_by(self.categories, weights * self.category_loadings) ** 2
        own = weights**2 @ self.product_variances
        return float(shared @ self.covariance @ shared + of_categories @ self.category_variances + own)


def fit_sensitivities(traits: ProductTraits, evidence: AllMeasurements, tuning: Tuning) -> Sensitivities:
    """Find the posterior by Gauss–Newton steps, and learn how much categories and products differ.

    Each step eliminates the products' effects and then the categories', so its cost is linear in both.
    """
    categories, scores, shares, _ = traits
    count = len(categories)
    groups = len(evidence.by_category.information)
    # The design has a row for each measurement, in the order of the evidence.
    design = np.zeros((2 * count + groups + 1, len(SHARED)))
    design[:, LEVEL] = 1
    design[:-1, MARGIN_SLOPE] = np.concatenate([scores, scores, traits.category_means(scores)])
    design[:-1, SHOP_NESTING] = 1
    design[: 2 * count, NESTING] = 1
    design[count : 2 * count, LISTING] = 1
    information, weighted_estimates = map(np.concatenate, zip(*evidence, strict=True))
    # No sensitivity is negative, so an estimate far below zero is an error of some other kind.
    weighted_estimates = np.maximum(weighted_estimates, -_ERRORS_BELOW_ZERO * np.sqrt(information))
    priors = _priors(traits, tuning)
    usual_variances = np.array([tuning.category_sd, tuning.product_sd]) ** 2
    category_variance, product_variance = usual_variances
    shared = np.sum([prior.share * prior.mean for prior in priors], axis=0)
    of_categories = np.zeros(groups)
    of_products = np.zeros(count)

    for _ in range(_STEPS):
        effects = of_categories[categories] + of_products
        of_shop = shares @ effects
        logs = design @ shared + np.concatenate([effects, effects, of_categories, [of_shop]])
        logs = logs.clip(_LEAST_WORKING_LOG, _LOG_LIMITS[1])
        precisions = information * np.exp(2 * logs)
        working = logs - 1 + weighted_estimates / np.maximum(information, 1e-300) * np.exp(-logs)
        working[-1] -= of_shop  # a mean of many effects is taken as known
        columns = np.column_stack([design, working])
        weighted = precisions[:, None] * columns

        product_sums = weighted[:count] + weighted[count : 2 * count]
        product_pivots = product_sums[:, LEVEL] + 1 / product_variance
        product_means = product_sums / product_pivots[:, None]
        kept = 1 - product_means[:, LEVEL]
        category_sums = weighted[2 * count : -1] + _sums(categories, kept[:, None] * product_sums, groups)
        category_pivots = category_sums[:, LEVEL] + 1 / category_variance
        category_means = category_sums / category_pivots[:, None]
        gram = weighted.T @ columns - product_sums.T @ product_means - category_sums.T @ category_means

        wanted, covariance = _mixture_posterior(priors, gram[:-1, :-1], gram[:-1, -1])
        # An estimate below zero has no logarithm, and would pull a full step much too far.
        shared = shared + (wanted - shared) / max(np.abs(wanted - shared).max() / _LONGEST_STEP, 1)
        residual = np.append(-shared, 1)
        of_categories = category_means @ residual
        of_products = product_means @ residual - (1 - kept) * of_categories[categories]
        # This is MacKay's update. An effect counts by the share of it that the data determine.
        squares = np.array([of_categories @ of_categories, of_products @ of_products])
        determined = np.array([category_means[:, LEVEL].sum(), product_means[:, LEVEL].sum()])
        # If margins measure sensitivity with noise, the slope is the share of variance that they explain.
        expected = usual_variances * (1 - np.clip(shared[MARGIN_SLOPE], 0, _MOST_EXPLAINED))
        category_variance, product_variance = (squares + _PSEUDO_COUNT * expected) / (
            determined + _PSEUDO_COUNT
        )

    plain = design[:count] * (np.arange(len(SHARED)) < NESTING)
    return Sensitivities(
        categories,
        shared,
        covariance,
        (plain @ shared + of_categories[categories] + of_products).clip(*_LOG_LIMITS),
        plain - product_means[:, :-1] - kept[:, None] * category_means[categories, :-1],
        kept,
        1 / category_pivots,
        1 / product_pivots,
    )


def _within_limits(logs: Floats) -> Floats:
    """Return the sensitivities that have these logarithms, kept to a plausible range."""
    return np.asarray(np.exp(logs.clip(*_LOG_LIMITS)))


def _sums(groups: Indices, rows: Floats, count: int) -> Floats:
    return np.column_stack([sums_by(groups, column, count) for column in rows.T])


class _Prior(NamedTuple):
    share: float
    mean: Floats
    deviations: Floats


def _priors(traits: ProductTraits, tuning: Tuning) -> list[_Prior]:
    """Return the components of the shared coefficients' prior, which is a mixture of Gaussians.

    There is one for each way to answer three questions. Did the shop set its margins by its customers'
    sensitivity? Are its categories substitutes? Are the items of a category substitutes?
    """
    usual = math.log(tuning.usual_sensitivity), tuning.level_sd
    hypotheses = [(1 - tuning.informed, [usual, tuning.margin_slope])]
    if traits.implied_level is not None:
        implied = traits.implied_level, tuning.informed_level_sd
        hypotheses.append((tuning.informed, [implied, tuning.informed_margin_slope]))
    has_categories = bool(traits.categories.any())
    for nested in (tuning.shop_nested * has_categories, tuning.nested):
        answers = (1 - nested, tuning.no_nesting), (nested, tuning.nesting)
        hypotheses = [
            (share * part, [*known, added]) for share, known in hypotheses for part, added in answers
        ]
    total = sum(share for share, _ in hypotheses)
    return [
        _Prior(share / total, *np.array([*known, (0.0, tuning.listing_sd)]).T) for share, known in hypotheses
    ]


def _mixture_posterior(priors: list[_Prior], precision: Floats, shift: Floats) -> tuple[Floats, Floats]:
    """Return the mean and covariance under the likelihood exp(shift·θ − ½ θᵀ precision θ)."""
    means, covariances, log_shares = [], [], []
    for share, mean, deviations in priors:
        covariance = np.linalg.inv(precision + np.diag(deviations**-2))
        score = shift - precision @ mean
        means.append(mean + covariance @ score)
        covariances.append(covariance)
        at_mean = shift @ mean - mean @ precision @ mean / 2
        volume = np.linalg.slogdet(covariance)[1] / 2 - np.log(deviations).sum()
        log_shares.append(math.log(max(share, 1e-300)) + at_mean + score @ covariance @ score / 2 + volume)
    shares = softmax(log_shares)
    mean = shares @ means
    between = means - mean
    return mean, np.tensordot(shares, covariances, 1) + between.T @ (shares[:, None] * between)
