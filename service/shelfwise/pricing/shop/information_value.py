"""Choosing the price tests that are expected to earn more, by what they teach, than they cost.

Information I on one quantity lowers the variance of another by about I × their covariance squared, and a
smaller error in a product's best move loses less in every later period.
"""

from typing import NamedTuple

import numpy as np

from shelfwise.choice.arrays import Flags, Floats, Indices, sums_by
from shelfwise.pricing.shop.prior import SHAPE, SIZE
from shelfwise.pricing.shop.sensitivities import CATEGORY, NEW, PRODUCT, SHOP, Errors, Sensitivities

NO_TEST = -1
_AFTER_EFFECT = 0.08  # the sales after a test tell this share as much of the extra reaction to a new price
_CUTS = 24  # the numbers of tests that are compared


class Candidates(NamedTuple):
    """The possible tests of one kind. Each array has an entry for each product, or category, or the shop."""

    costs: Floats  # expected over the round
    information: Floats  # on the sensitivity that it measures
    terms: Floats  # (2, tests): see `Sensitivities.terms`


class Stakes(NamedTuple):
    """An error e in a product's best move loses stake · e²."""

    of_effects: Floats  # if it comes from the product's or its category's effect
    of_shared: Floats


class Choice(NamedTuple):
    """Some tests, with what they are expected to do."""

    is_chosen: Flags
    cost: float
    value: float  # of what they teach, less their cost
    covariance: Floats  # of the shared coefficients afterwards


class InformationValue:
    """What tests are worth, by the errors that they would remove."""

    def __init__(self, fit: Sensitivities, errors: Errors, stakes: Stakes, novelty: float) -> None:
        """`novelty` is the mean share of a step that shoppers are not yet used to, over one round."""
        self._fit = fit
        self._timing = np.array([1, novelty])
        # An error that a whole category shares costs more, since its lost sales do not go to its other items.
        broad_stakes, shared_stakes = (each / max(1 - fit.diversion, 0.1) for each in stakes)
        self._losses = errors.shared * shared_stakes @ errors.shared.T
        self._own_losses = stakes.of_effects * errors.own**2 * fit.product_variances
        self._category_losses = (
            sums_by(fit.categories, broad_stakes * errors.of_category**2) * fit.category_variances
        )

    def kinds(self, candidates: list[Candidates], budget: float, least: float) -> Indices:
        """Return the kind of test that each product takes part in, or NO_TEST.

        Until they give `least` information, the tests that teach most for their cost are run at any value.
        """
        fit = self._fit
        products, categories, shop = candidates
        # Products teach the level more cheaply, so a category's test is judged by what it adds to theirs.
        alone = self._choose(PRODUCT, products, fit.covariance, budget, least)
        broad = self._choose(CATEGORY, categories, alone.covariance, budget, 0)
        plans = [(alone.value, np.where(alone.is_chosen, PRODUCT, NO_TEST))]
        if broad.is_chosen.any():
            broad = self._choose(CATEGORY, _only(categories, broad.is_chosen), fit.covariance, budget, 0)
            is_free = ~broad.is_chosen[fit.categories]
            least -= float(categories.information @ broad.is_chosen)
            rest = self._choose(
                PRODUCT, _only(products, is_free), broad.covariance, budget - broad.cost, least
            )
            kinds = np.select([~is_free, rest.is_chosen], [CATEGORY, PRODUCT], NO_TEST)
            plans.append((broad.value + rest.value, kinds))
        whole = self._choose(SHOP, shop, fit.covariance, budget, 0)
        if whole.is_chosen.any():
            plans.append((whole.value, np.full(len(fit.categories), SHOP)))
        return max(plans, key=lambda plan: plan[0])[1]

    def _choose(
        self, kind: int, tests: Candidates, covariance: Floats, budget: float, least: float
    ) -> Choice:
        """Rank the tests by their value for their cost, and take the best number of them."""
        fit = self._fit
        costs = tests.costs.clip(0)
        design = np.zeros((SIZE, len(costs)))
        design.reshape(*SHAPE, -1)[kind] = self._timing[:, None, None] * tests.terms
        afterwards = np.zeros((SIZE, len(costs)))
        afterwards.reshape(*SHAPE, -1)[kind, NEW] = tests.terms * np.sqrt(_AFTER_EFFECT * tests.information)
        squares = (fit.coefficients.ravel() @ design) ** 2
        information, own_values = self._shares(kind, tests.information, squares)
        moved = covariance @ design
        values = information * (self._losses @ moved * moved).sum(axis=0) + own_values
        order = np.argsort(-values / costs.clip(1e-12), kind="stable")
        order = order[tests.information[order] > 0]
        order = order[np.cumsum(costs[order]) <= budget]
        before_each = np.cumsum(tests.information[order]) - tests.information[order]
        needed = int((before_each < least).sum())

        choices = []
        gram = np.zeros((SIZE, SIZE))
        counts = np.unique(np.geomspace(needed + 1, len(order) + 1, _CUTS).round().astype(int) - 1)
        for first, count in zip([0, *counts], counts, strict=False):
            added = order[first:count]
            gram += design[:, added] * information[added] @ design[:, added].T
            gram += afterwards[:, added] @ afterwards[:, added].T
            after = np.linalg.solve(np.eye(SIZE) + covariance @ gram, covariance)
            cost = costs[order[:count]].sum()
            value = np.sum(self._losses * (covariance - after)) + own_values[order[:count]].sum() - cost
            if kind != CATEGORY or count != 1:  # one category alone would move the shop's level instead
                choices.append((value, count, cost, after))
        value, count, cost, after = max(choices, key=lambda each: each[0])
        is_chosen = np.zeros(len(costs), np.bool_)
        is_chosen[order[:count]] = True
        return Choice(is_chosen, cost, value, np.asarray(after, float))

    def _shares(self, kind: int, information: Floats, squares: Floats) -> tuple[Floats, Floats]:
        """Return the information that is left for the shared coefficients, and the value of the rest."""
        fit = self._fit
        if kind == SHOP:
            return information, 0 * information
        if kind == CATEGORY:
            kept = 1 / (1 + information * squares * fit.category_variances)
            return information * kept, self._category_losses * (1 - kept)
        kept = 1 / (1 + information * squares * fit.product_variances)
        on_category = information * kept * squares * fit.category_variances[fit.categories]
        left = 1 / (1 + sums_by(fit.categories, on_category))[fit.categories]
        values = self._own_losses * (1 - kept) + self._category_losses[fit.categories] * on_category * left
        return information * kept * left, values


def _only(tests: Candidates, is_allowed: Flags) -> Candidates:
    return tests._replace(information=tests.information * is_allowed)
