"""Choosing a shop's next prices. A move is price ÷ list price − 1.

Every price starts at list price. Once the orders have measured how the shop's customers react to prices, a
price moves towards the estimate of the best one. Some products are then moved from there as tests.
"""

import math
from typing import NamedTuple

import numpy as np

from shelfwise.catalog.outcomes import LIST_PRICE
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import Z_95, Flags, Floats, sums_by
from shelfwise.holdout.categories import clusters_of, held_out_clusters
from shelfwise.pricing.groups import MoveBounds, tied_means, ties_of
from shelfwise.pricing.listing_demand import ListingDemand
from shelfwise.pricing.lists import PricingInputs
from shelfwise.pricing.market import Market
from shelfwise.pricing.plan import Limits, Plan
from shelfwise.pricing.reasons import (
    Cause,
    Reasons,
    Rule,
    ShopStatus,
    State,
    binding_rules,
    first_cause,
    immovable_causes,
    interval,
)
from shelfwise.pricing.shop.demand import fit_demand
from shelfwise.pricing.shop.periods import SalesHistory
from shelfwise.pricing.shop.price_tests import (
    Candidates,
    draw_directions,
    worthwhile_tests,
)
from shelfwise.pricing.shop.sensitivities import LISTING, NESTING, SHOP_NESTING
from shelfwise.pricing.shop.tuning import Tuning

BUDGET_PERIODS = 60
_RECENT_PERIODS = 7
_STOPPED_SHARE = 0.1  # of the expected orders
_ORDERS_TO_JUDGE = 10
_LARGEST_ERROR = 0.75  # of a logarithm; beyond it, a first-order error says little
_TINY = 1e-12


class NextPeriod(NamedTuple):
    """This is the period that is being planned."""

    number: int
    limits: Limits
    is_held_out: bool  # every item keeps its list price


class ShopPlanner:
    """This fits a shop's demand, and plans the prices of one period."""

    def __init__(
        self, shelf: Shelf, history: SalesHistory, listing: ListingDemand, period: NextPeriod, tuning: Tuning
    ) -> None:
        self._shelf = shelf
        self._history = history
        self._listing = listing
        self._number = period.number
        self._tuning = tuning
        self._products = shelf.products.indices
        self._ties = ties_of(shelf)
        before, low, high = period.limits
        self._before = before / shelf.table[LIST_PRICE] - 1
        self._range = MoveBounds.of(shelf, shelf.low, shelf.high)
        self._allowed = self._range.shared(self._ties)
        self._reachable = MoveBounds.of(shelf, low, high).shared(self._ties)

        self._demand = fit_demand(shelf, history, listing, tuning)
        self._fit = self._demand.sensitivities
        self._volumes = self._demand.volumes
        self._has_evidence = self._demand.information >= tuning.needed_information
        self._market = self._expected_market()

        self._exceptions = self._causes_to_stay(period.is_held_out)
        self._stays = np.any([flags for flags, _ in self._exceptions], axis=0)
        at_list_price = self._allowed.clip(np.zeros(len(before)))
        self._bounds = MoveBounds(*(np.where(self._stays, at_list_price, end) for end in self._allowed))
        self._best = self._market.best_moves(self._ties, self._bounds)
        self._marginal = self._market.given(self._best)
        self._markup_loadings = self._loadings_of_markups()
        errors = np.sqrt(self._fit.variances(self._markup_loadings))
        self._errors = errors.clip(max=_LARGEST_ERROR)[self._products]

    def plan(self) -> Plan:
        """Choose the prices, and give their reasons."""
        shelf = self._shelf
        status = self._status()
        wanted = np.where(self._stays | (not self._has_evidence), 0.0, self._supported_moves())
        estimates = self._bounds.clip(wanted)
        steps, test_cost = self._tests(estimates, status)
        is_test = steps != 0
        moves = self._on_grid(estimates + steps)
        wanted = np.where(is_test, estimates + steps, wanted)

        causes = [
            *self._exceptions,
            (is_test, Cause.TEST),
            (np.full(len(moves), not self._has_evidence), Cause.NO_EVIDENCE),
            (wanted == 0, Cause.NEAR_BEST),
        ]
        rules = binding_rules(wanted, self._range, self._allowed, self._reachable)
        reasons = Reasons(
            first_cause(causes, Cause.ESTIMATE),
            np.where(self._stays & (rules != Rule.MAX_PRICE_CHANGE), Rule.NONE, rules),
            shelf.products.sums(self._volumes.orders)[self._products].astype(np.int64),
            self._listing.observations,
            self._sensitivities(),
            *self._gains(moves),
            status,
        )
        displaced = self._market.displaced(moves) * self._has_evidence
        popularity = self._volumes.popularity if self._tuning.shares_popularity else np.empty(0)
        return Plan(shelf.table[LIST_PRICE] * (1 + moves), reasons, test_cost, displaced, popularity)

    def _expected_market(self) -> Market:
        shelf = self._shelf
        fit = self._fit
        sensitivities = np.array([fit.own, fit.in_listing])[:, self._products]
        listed = self._listing.units * np.exp(sensitivities[1] * self._before)
        return Market(
            fit.categories[self._products],
            shelf.table[LIST_PRICE] / shelf.tax_factors,
            shelf.objective_costs,
            np.array([self._volumes.unit_rates, listed]) * shelf.available,
            sensitivities,
            fit.diversion,
            fit.shop_diversion,
            self._tuning.displacement * fit.diversion,
            self._listing.value,
        )

    def _tests(self, estimates: Floats, status: ShopStatus) -> tuple[Floats, float]:
        """Return each item's step from its estimate, which is 0 without a test, and the tests' cost."""
        tuning = self._tuning
        rises, is_with_category = draw_directions(self._shelf, self._number, tuning)
        moves = self._on_grid(estimates)
        budget = status.test_budget_left if status.state in ("measuring", "pricing") else 0.0
        down, up = (self._on_grid(estimates + side * tuning.test_size) for side in (-1, 1))
        candidates = self._candidates(moves, np.array([down, up]), is_with_category)
        least = 0.0 if self._has_evidence else tuning.needed_information
        is_chosen = worthwhile_tests(candidates, self._fit, tuning.horizon, budget, least)
        is_test = is_chosen[self._products] & (np.where(rises, up, down) != moves)
        steps = is_test * np.where(rises, 1, -1) * tuning.test_size
        return steps, float(candidates.costs.clip(0) @ is_chosen)

    def _causes_to_stay(self, is_held_out: bool) -> list[tuple[Flags, Cause]]:
        """List the causes for which an item keeps its list price, whatever the demand."""
        shelf = self._shelf
        sales = self._volumes.orders + np.nan_to_num(shelf.units_sold) + self._listing.units
        return [
            *immovable_causes(shelf, self._allowed),
            (held_out_clusters(shelf, self._number)[clusters_of(shelf)] | is_held_out, Cause.HOLDOUT),
            (sums_by(self._ties, shelf.available)[self._ties] == 0, Cause.UNAVAILABLE),
            (shelf.products.sums(sales)[self._products] == 0, Cause.NO_SALES),
        ]

    def _product_means(self, values: Floats) -> Floats:
        """Average values shaped (2, items) over each product's sales."""
        units = self._marginal.units + _TINY
        sums = self._shelf.products.sums
        return sums((units * values).sum(axis=0)) / sums(units.sum(axis=0))

    def _loadings_of_markups(self) -> Floats:
        """Return how an error in each shared coefficient acts on each product's best markup.

        More nesting raises the product's own sensitivity, but also the share of its lost sales that the shop
        keeps. The two nearly cancel.
        """
        market = self._market
        _, category_margins, shop_margin = market.substitution(self._best)
        scales = (1 - market.diversion) * market.sensitivities[0] / market.revenue
        offsets = {
            NESTING: category_margins - market.shop_diversion * shop_margin,
            SHOP_NESTING: (1 - market.shop_diversion) * shop_margin,
        }
        loadings = self._fit.loadings.copy()
        loadings[:, NESTING] += 1
        for column, offset in offsets.items():
            loadings[:, column] -= self._product_means(np.outer([1, 0], scales * offset))
        loadings[:, LISTING] += self._product_means(np.array([[0.0], [1.0]]))
        return loadings

    def _moves_within(self, errors: float) -> Floats:
        """Return the lower and the upper best move, for sensitivities within this many standard errors."""
        ends = (self._marginal.scaled(side * errors * self._errors) for side in (1, -1))
        return np.sort([each.best_moves(self._ties, self._best) for each in ends], axis=0)

    def _supported_moves(self) -> Floats:
        """Return the likely best moves that are nearest to list price. A tiny change is not made."""
        moves = self._nearest_to_list_price(*self._moves_within(self._tuning.z))
        least = self._tuning.least_move
        before = tied_means(self._ties, self._before)
        return np.select([np.abs(moves) < least, np.abs(moves - before) < least], [0.0, before], moves)

    def _nearest_to_list_price(self, low: Floats, high: Floats) -> Floats:
        """Return the least moves that may be best, given these two and the error of any assumed margin."""
        settings = self._shelf.settings
        is_assumed = ~self._shelf.has_cost & (settings.objective == "profit")
        margins = tied_means(self._ties, np.where(is_assumed, settings.assumed_margin or 0.0, 0.0))
        # A margin that is higher by some share of the price lowers the best move by as much.
        error = self._tuning.assumed_margin_error * margins
        return np.asarray(np.clip(0, low - error, high + error))

    def _on_grid(self, moves: Floats) -> Floats:
        """Return the nearest moves that the next list can make."""
        list_prices = self._shelf.table[LIST_PRICE]
        moves = self._reachable.clip(self._bounds.clip(moves))
        prices = PricingInputs.of(self._shelf).nearest(list_prices * (1 + moves))
        return np.asarray(prices / list_prices - 1)

    def _candidates(self, moves: Floats, tests: Floats, is_with_category: Flags) -> Candidates:
        """Describe each product's test, which is equally likely to be either of the two rows of `tests`."""
        marginal = self._marginal
        sums = self._shelf.products.sums
        costs = marginal.gains(moves) - np.mean([*map(marginal.gains, tests)], axis=0)
        # Sales react less, and so a test costs and teaches less, when the whole category moves.
        reactions = np.where(is_with_category, 1 - self._market.diversion, 1)
        costs *= reactions
        rates = self._volumes.order_rates * self._shelf.available
        outside = rates / (1 + self._demand.dispersion * rates) * reactions**2
        information = (np.array([outside, marginal.units[1]]) * marginal.sensitivities**2).sum(axis=0)
        measured = self._fit.loadings.copy()
        measured[:, NESTING] += sums(is_with_category.astype(float)) == 0
        measured[:, LISTING] = self._markup_loadings[:, LISTING]
        # A price that would be the same whatever is learned loses nothing by an error.
        low, high = self._moves_within(1.0)
        lowest, highest = (self._bounds.clip(self._nearest_to_list_price(end, end)) for end in (low, high))
        is_free = (highest - lowest) / (high - low + _TINY)
        curvatures = (marginal.units / marginal.sensitivities).sum(axis=0) * marginal.revenue / 2 * is_free
        spread = ((tests - moves) ** 2).mean(axis=0)
        return Candidates(
            sums(costs), sums(information * spread), measured, sums(curvatures), self._markup_loadings
        )

    def _status(self) -> ShopStatus:
        settings = self._shelf.settings
        market = self._market
        periods = self._history.periods
        earnings = float(market.units.sum(axis=0) @ market.margins(0).clip(0))
        share = settings.price_test_budget * BUDGET_PERIODS
        spent = sum(each.test_cost for each in periods[1 - BUDGET_PERIODS :] if not each.was_not_charged)
        order_rate = float(self._volumes.order_rates.sum() + market.units[1].sum())
        # Near the best price, a unit of information on the log sensitivity costs half of one sale's margin.
        needed_rate = self._tuning.needed_information / 2 / share if share else 0.0
        states: dict[State, bool] = {
            "no_orders": not order_rate,
            "orders_stopped": self._have_orders_stopped(),
            "pricing": self._has_evidence,
            "tests_off": not share or not settings.mode_spec.is_randomised,
            "too_small": order_rate < needed_rate,
            "measuring": True,
        }
        return ShopStatus(
            next(state for state, applies in states.items() if applies),
            self._demand.periods,
            int(self._volumes.orders.sum()),
            order_rate,
            needed_rate,
            market.diversion if self._has_evidence else None,
            max(share * earnings - spent, 0.0) * settings.mode_spec.is_randomised,
            sum(each.was_not_charged for each in periods[-_RECENT_PERIODS:]),
            market.shop_diversion,
            (1 - market.shop_diversion) * math.sqrt(self._fit.covariance[SHOP_NESTING, SHOP_NESTING]),
        )

    def _have_orders_stopped(self) -> bool:
        """Tell whether the latest full period's time, or so, has had almost none of its expected orders."""
        length = self._shelf.settings.price_period_seconds * 1000
        now_ms = self._history.until_ms
        latest = [each for each in self._history.learned_periods if each.end_ms > now_ms - 0.9 * length]
        if not latest:
            return False
        expected = self._volumes.order_rates @ self._shelf.available * (now_ms - latest[0].start_ms) / length
        orders = sum(each.orders.sum() for each in latest)
        return bool(expected >= _ORDERS_TO_JUDGE and orders < _STOPPED_SHARE * expected)

    def _sensitivities(self) -> Floats:
        """Return each item's sensitivity to its own price, over all of its sales, with its interval."""
        loadings = self._fit.loadings.copy()
        loadings[:, NESTING] += 1
        loadings[:, LISTING] = self._markup_loadings[:, LISTING]
        errors = np.outer([0, -Z_95, Z_95], np.sqrt(self._fit.variances(loadings)))
        return np.asarray(self._product_means(self._market.sensitivities) * np.exp(errors))[:, self._products]

    def _gains(self, moves: Floats) -> tuple[Floats, Floats]:
        """Return the gain of each item's move and that of all together, with their intervals."""
        marginal = self._market.given(moves)
        ends = np.array([marginal.scaled(side * Z_95 * self._errors).gains(moves) for side in (-1, 1)])
        slopes = self._shelf.products.sums((ends[1] - ends[0]) / (2 * Z_95 * self._errors))
        margin = Z_95 * math.sqrt(self._fit.variance_of_sum(slopes, self._markup_loadings))
        total = self._market.gain(moves) + np.array([0, -margin, margin])
        return interval(marginal.gains(moves), ends), total
