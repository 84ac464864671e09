"""Price tests. A test gives a price one of two values at random, for one round.

It moves one product, a whole category or the whole shop. Only the broader kinds can tell whether an item's
lost sales leave the shop, or go to its neighbours.
"""

from typing import NamedTuple

import numpy as np

from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import Floats, Indices, sums_by
from shelfwise.pricing.lists import hashed
from shelfwise.pricing.shop.best_moves import BestMoves
from shelfwise.pricing.shop.demand import ShopDemand
from shelfwise.pricing.shop.information_value import NO_TEST, Candidates, InformationValue
from shelfwise.pricing.shop.outlook import Outlook
from shelfwise.pricing.shop.sales_table import HABIT_PERIODS
from shelfwise.pricing.shop.sensitivities import CATEGORY, PRODUCT, SHOP
from shelfwise.pricing.shop.tuning import Tuning

_SPARE_INFORMATION = 1.5  # tests aim at this multiple of what is needed, and renew it as it ages
_TINY = 1e-12


class Arms(NamedTuple):
    """Each item's move without a test, and its two moves in one. They are equal if it cannot be tested."""

    untested: Floats
    down: Floats
    up: Floats


class DrawnTests(NamedTuple):
    moves: Floats
    steps: Floats  # their random parts
    cost: float  # expected in one period


class PriceTests:
    """The tests that one round could run."""

    def __init__(
        self, shelf: Shelf, demand: ShopDemand, outlook: Outlook, best: BestMoves, arms: Arms, tuning: Tuning
    ) -> None:
        self._shelf = shelf
        self._demand = demand
        self._fit = demand.sensitivities
        self._outlook = outlook
        self._best = best
        self._arms = arms
        self._tuning = tuning
        self._periods = shelf.settings.hold_periods
        self._steps = (arms.up - arms.down) / 2
        self._lines = self._periods * demand.order_rates * shelf.available + _TINY

    def draw(self, period_index: int, budget: float) -> DrawnTests:
        """Choose the tests that are worth their cost, and draw their directions."""
        shelf = self._shelf
        fit = self._fit
        tuning = self._tuning
        # This is the mean share of a step that shoppers are not yet used to, over the round.
        novelty = HABIT_PERIODS / self._periods * (1 - (1 - 1 / HABIT_PERIODS) ** self._periods)
        value = InformationValue(fit, self._best.errors, self._best.stakes(), novelty)
        wanted = _SPARE_INFORMATION * tuning.needed_information
        costs = self._costs()
        alone = costs[PRODUCT]
        changes = shelf.products.sums(np.where(self._steps > 0, 2 * self._best.change_cost, 0.0))
        candidates = self._candidates(costs + changes)
        for_listing = self._outlook.rests_on_listing[shelf.products.first_rows]
        for_listing &= (self._outlook.listing_information < wanted) & (
            np.cumsum(alone * for_listing) < budget
        )
        lacking = (wanted - self._demand.information) / tuning.usual_sensitivity**2
        kinds = value.kinds(candidates, budget - float(alone @ for_listing), lacking)
        kinds[for_listing & (kinds == NO_TEST)] = PRODUCT

        sizes = shelf.products.sums(self._lines * self._steps)
        signs = _draw_signs(shelf, period_index, kinds, fit.categories, sizes) * (kinds != NO_TEST)
        signs = signs[shelf.products.indices]
        moves = np.select([signs > 0, signs < 0], [self._arms.up, self._arms.down], self._arms.untested)
        cost = costs[kinds, np.arange(len(kinds))] @ (kinds != NO_TEST)
        return DrawnTests(moves, signs * self._steps, max(float(cost), 0.0) / self._periods)

    def _costs(self) -> Floats:
        """Return what each product's part in each kind of test is expected to cost."""
        untested, down, up = self._arms
        gains = self._best.marginal.gains
        middles = gains((down + up) / 2)
        of_shift, of_spread = (
            self._periods * self._shelf.products.sums(each)
            for each in (gains(untested) - middles, middles - (gains(down) + gains(up)) / 2)
        )
        # Sales react less when the whole category moves, and less again when the whole shop does.
        reactions = np.cumprod([1, 1 - self._fit.diversion, 1 - self._fit.shop_diversion])
        return np.asarray(of_shift + np.outer(reactions, of_spread))

    def _candidates(self, costs: Floats) -> list[Candidates]:
        """Describe the tests of each kind, given the products' costs."""
        fit = self._fit
        tuning = self._tuning
        sums = self._shelf.products.sums
        item_categories = fit.categories[self._shelf.products.indices]
        of_items = self._information(PRODUCT, self._lines, self._steps, item_categories)
        candidates = [Candidates(costs[PRODUCT], sums(of_items), fit.terms)]

        lines = sums(self._lines)
        means = np.array([sums(self._lines * self._steps) / lines, *fit.terms])
        broad = (
            (CATEGORY, fit.categories, tuning.tests_categories),
            (SHOP, 0 * fit.categories, tuning.tests_shop),
        )
        for kind, groups, is_allowed in broad:
            totals = sums_by(groups, lines)
            steps, *terms = (sums_by(groups, lines * each) / totals for each in means)
            rivals = np.zeros(len(totals), np.int64) if kind == CATEGORY else None
            information = self._information(kind, totals, steps, rivals) * is_allowed
            candidates.append(Candidates(sums_by(groups, costs[kind]), information, np.array(terms)))
        return candidates

    def _information(self, kind: int, lines: Floats, steps: Floats, groups: Indices | None) -> Floats:
        """Return what each series' test would tell of its sensitivity, if it is compared with its group."""
        noise, variances = self._demand.precisions[kind]
        weights = 1 / (variances + noise.drift * self._periods / 2 + noise.of_span(self._periods, lines))
        if groups is not None:  # a series that is most of its group has little to be compared with
            weights *= (2 * (1 - weights / sums_by(groups, weights)[groups])).clip(0, 1)
        return np.asarray(weights * steps**2)


def _draw_signs(
    shelf: Shelf, period_index: int, kinds: Indices, categories: Indices, sizes: Floats
) -> Floats:
    """Draw +1 or −1 for each product, with equal chances.

    Neighbours in size go opposite ways, so that the tests balance. The draws depend on nothing but the shelf,
    the period and the tests, so a list that is drawn again has the same ones.
    """
    rng = np.random.default_rng(hashed(shelf.salt, f"tests {period_index}"))
    of_shop = rng.choice([-1.0, 1.0])
    is_broad = sums_by(categories, kinds == CATEGORY) > 0
    of_categories = _in_pairs(is_broad.astype(np.int64), sums_by(categories, sizes), rng)
    of_products = _in_pairs(np.where(kinds == PRODUCT, categories, -1), sizes, rng)
    return np.select([kinds == PRODUCT, kinds == CATEGORY], [of_products, of_categories[categories]], of_shop)


def _in_pairs(groups: Indices, sizes: Floats, rng: np.random.Generator) -> Floats:
    """Pair the members of each group by size, from the largest, and give each pair opposite signs."""
    order = np.lexsort((-sizes, groups))
    places = np.arange(len(order))
    is_second = (places - np.searchsorted(groups[order], groups[order])) % 2
    signs = np.empty(len(order))
    signs[order] = rng.choice([-1.0, 1.0], len(order))[places - is_second] * (1 - 2 * is_second)
    return signs
