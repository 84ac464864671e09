"""Choosing prices for one listing, from its own visits.

An item's price is the one that it would have in the best offer, whether or not it is in that offer.
Randomised modes draw each product's sensitivity independently. Only prices that move against each other can
tell a sensitivity from a good or a bad day.
"""

from typing import cast

import numpy as np
from scipy.special import softmax

from shelfwise.catalog.encoding import labels as label
from shelfwise.catalog.outcomes import LIST_PRICE
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import Z_95, Flags, Floats, Indices
from shelfwise.choice.best_offer import best_offer, best_prices
from shelfwise.choice.bounded_offer import bounded_prices
from shelfwise.choice.confidence_widths import utility_variances
from shelfwise.choice.demand import Demand, Items, forecast
from shelfwise.choice.model import Model, expected_demand
from shelfwise.model.posterior import Posterior, effect_keys
from shelfwise.policies.exploration import costs_less_bonus, sampler_for
from shelfwise.policies.protocol import ConfidenceBoundPolicy
from shelfwise.policies.ramp_up import ramped_up
from shelfwise.policies.registry import policy_for
from shelfwise.policies.snapshot import RecentVisits, Snapshot
from shelfwise.policies.variances import sensitivity_variances
from shelfwise.pricing.groups import MoveBounds, tied_means, ties_of
from shelfwise.pricing.listing_demand import ListingDemand
from shelfwise.pricing.market import MarginalDemand
from shelfwise.pricing.plan import Limits
from shelfwise.pricing.reasons import (
    Cause,
    Reasons,
    Rule,
    binding_rules,
    first_cause,
    immovable_causes,
    interval,
)

_WORTH_A_CHANGE = 0.02  # as a share of the price, for an item that is not being shown
_JUST_BEYOND = 1e-6


class ListingPlanner:
    """This computes each item's target price once, and then a list of prices for each cohort."""

    def __init__(self, shelf: Shelf, snapshot: Snapshot, posterior: Posterior, before: Floats) -> None:
        self._shelf = shelf
        self._snapshot = snapshot
        self._sampler = sampler = sampler_for(shelf, posterior, snapshot.observations)
        model = sampler.model
        self._sensitivity_errors = np.sqrt(sensitivity_variances(shelf, posterior))
        self._explores = shelf.settings.mode_spec.is_randomised

        rows = np.arange(len(shelf.ids))
        contexts, counts = _context_mix(shelf, snapshot.recent_visits)
        self._items = items = shelf.items(rows, shelf.table, shelf.unknown_context, shelf.settings.max_items)
        self._is_shown: Flags = np.isin(
            shelf.products.keys, snapshot.recent_visits.shown if snapshot.recent_visits else ()
        )
        # Everyone pays a posted price, so it does not move on a guess from other products.
        was_shown = np.isin(label.ITEM_TASTE | effect_keys(shelf, posterior), posterior.labels)
        self._stays: Flags = ~(self._is_shown | was_shown) & (shelf.settings.pricing == "posted")
        self._demand, values = _pooled(shelf, items, model, before.mean(axis=0), contexts, counts)
        self._values = values
        if self._explores:
            self._targets = best_prices(items, self._demand, values)
        else:
            radius = cast(ConfidenceBoundPolicy, policy_for(shelf, snapshot)).shift
            usual = items._replace(context=contexts[:, [counts.argmax()]])
            self._targets = bounded_prices(
                items, self._demand, utility_variances(usual, model), radius, values
            )

    def wanted_prices(self, before: Floats, seed: int) -> Floats:
        """Return one cohort's prices, within their ranges.

        An item that is not being shown is not tested, since nothing would be learned.
        """
        shelf = self._shelf
        is_close = np.abs(self._targets - before) < _WORTH_A_CHANGE * before
        prices: Floats = np.where(is_close & ~self._is_shown, before, self._targets)
        if self._explores:
            prices = np.where(self._is_shown, self._test_prices(seed), prices)
        allowed = ramped_up(shelf, self._snapshot, self._items, seed if self._explores else None)
        return np.where(self._stays, shelf.table[LIST_PRICE], prices.clip(allowed.low, allowed.high))

    def _test_prices(self, seed: int) -> Floats:
        """Return each item's best price with the bonus counted, for a draw of its product's sensitivity.

        The draw is log-normal, which keeps the sensitivity positive. A relative error counts as at most 1.
        """
        products = self._shelf.products
        noise = np.random.default_rng(seed).standard_normal(products.count)[products.indices]
        sensitivity = self._demand.sensitivity
        errors = np.minimum(self._sensitivity_errors / (sensitivity * self._items.scale), 1.0)
        drawn = sensitivity * np.exp(self._sampler.widths.items * errors * noise)
        demand = self._demand._replace(sensitivity=drawn)
        costs = costs_less_bonus(self._items, self._sampler, demand)
        return best_prices(self._items._replace(cost=costs), demand, self._values)

    def within(self, prices: Floats, limits: Limits) -> Floats:
        """Return the nearest prices that the next list can have. Tied variants take their mean move."""
        shelf = self._shelf
        _, low, high, _ = limits
        list_prices = shelf.table[LIST_PRICE]
        if not shelf.settings.price_by_group:
            return prices.clip(low, high)
        ties = ties_of(shelf)
        moves = tied_means(ties, prices / list_prices - 1)
        return np.asarray(list_prices * (1 + MoveBounds.of(shelf, low, high).shared(ties).clip(moves)))

    def reasons(
        self, wanted: Floats, prices: Floats, limits: Limits, listing: ListingDemand, is_held_out: bool
    ) -> Reasons:
        """Explain posted prices, given those that were wanted. Gains are those of this listing alone."""
        shelf = self._shelf
        list_prices = shelf.table[LIST_PRICE]
        ties = ties_of(shelf)
        own = MoveBounds.of(shelf, shelf.low, shelf.high)
        allowed = own.shared(ties)
        exceptions = [
            *immovable_causes(shelf, allowed),
            (np.full(len(prices), is_held_out), Cause.HOLDOUT),
            (self._stays, Cause.NOT_SHOWN),
        ]
        is_test = self._is_shown & self._explores & ~np.isclose(wanted, self._targets)
        causes = first_cause([*exceptions, (is_test, Cause.TEST)], Cause.ESTIMATE)
        # The wanted prices are already within their ranges, so one that is at an end was stopped there.
        beyond = _JUST_BEYOND * np.select([wanted >= shelf.high, wanted <= shelf.low], [1, -1])
        rules = binding_rules(
            wanted / list_prices - 1 + beyond,
            own,
            allowed,
            MoveBounds.of(shelf, limits.low, limits.high).shared(ties),
        )
        is_planned = np.isin(causes, (Cause.TEST, Cause.ESTIMATE))
        rules[~is_planned & ((rules != Rule.MAX_PRICE_CHANGE) | (prices == list_prices))] = Rule.NONE

        sensitivities = self._demand.sensitivity * list_prices
        errors = self._sensitivity_errors * list_prices / self._items.scale
        ends = sensitivities + np.outer([-Z_95, Z_95], errors)
        revenue = list_prices / shelf.tax_factors
        marginal = MarginalDemand(
            revenue,
            (revenue - shelf.objective_costs - listing.value)[None],
            (listing.units * np.exp(sensitivities * (limits.before / list_prices - 1)))[None],
            sensitivities[None],
        )
        moves = prices / list_prices - 1
        at_ends = np.array([marginal._replace(sensitivities=end[None]).gains(moves) for end in ends])
        gains = interval(marginal.gains(moves), at_ends)
        no_orders = np.zeros(len(prices), np.int64)
        return Reasons(
            causes,
            rules,
            no_orders,
            listing.observations,
            interval(sensitivities, ends),
            gains,
            gains.sum(axis=1),
        )


def _context_mix(shelf: Shelf, recent_visits: RecentVisits | None) -> tuple[Floats, Indices]:
    """Return distinct contexts as columns, and how many of a few recent customers had each."""
    if (
        recent_visits is None
        or recent_visits.layout != shelf.encoder.layout
        or not recent_visits.contexts.size
    ):
        return shelf.unknown_context, np.ones(1, np.int64)
    return np.unique(recent_visits.contexts, axis=1, return_counts=True)


def _pooled(
    shelf: Shelf, items: Items, model: Model, prices: Floats, contexts: Floats, counts: Indices
) -> tuple[Demand, Floats]:
    """Return, for each item, one demand and one offer value that stand for all these contexts.

    Profit peaks where Σ q (1 − sensitivity · (margin − value)) is zero, for each context's share q of the
    item's sales. So sensitivities are averaged by q, and values by q · sensitivity. Both are taken at
    `prices`.
    """
    log_shares = []
    sensitivities = []
    values = []
    for context, count in zip(contexts.T, counts.tolist(), strict=True):
        kind = items._replace(context=context[:, None].copy())
        demand = expected_demand(kind, model)
        offer, value = best_offer(kind._replace(rows=shelf.in_stock, low=prices, high=prices), demand)
        no_purchase_share = 1 - forecast(kind, offer, model.indices, model.mean).shares.sum()
        log_shares.append(
            demand.base_utility - demand.sensitivity * prices + np.log(count * max(no_purchase_share, 1e-9))
        )
        sensitivities.append(demand.sensitivity)
        values.append(value)
    shares = softmax(log_shares, axis=0)
    weights = shares * sensitivities
    sensitivity = weights.sum(axis=0)
    return demand._replace(sensitivity=sensitivity), np.array(values) @ weights / sensitivity
