"""Generating the next price list. Each customer's decision then chooses among the items at those prices.

An item's price is the one that it would have in the best offer, whether or not it is in that offer.
Randomised modes then test each product's price independently. Only prices that move against each other can
tell a sensitivity from a good or a bad day.
"""

from typing import cast

import numpy as np
from scipy.special import softmax

from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import Flags, Floats, Indices
from shelfwise.choice.best_offer import best_offer, best_prices
from shelfwise.choice.bounded_offer import bounded_prices
from shelfwise.choice.confidence_widths import utility_variances
from shelfwise.choice.demand import Demand, Items, Offer, forecast
from shelfwise.choice.model import Model, expected_demand
from shelfwise.choice.random_numbers import new_seed
from shelfwise.holdout.uplift import HELD_OUT
from shelfwise.model.posterior import Posterior
from shelfwise.policies.exploration import sampler_for
from shelfwise.policies.price_tests import apply_price_tests
from shelfwise.policies.protocol import ConfidenceBoundPolicy
from shelfwise.policies.ramp_up import ramped_up
from shelfwise.policies.registry import policy_for
from shelfwise.policies.snapshot import RecentVisits, Snapshot
from shelfwise.policies.supcb import with_first_level
from shelfwise.pricing.change_limits import arm_of, bounds_for
from shelfwise.pricing.lists import PriceList, PricingInputs, prices_under

_WORTH_A_CHANGE = 0.02  # as a share of the price, for an item that is not being shown


def next_list(
    shelf: Shelf, snapshot: Snapshot, last: PriceList | None, rng: np.random.Generator
) -> PriceList:
    """Generate the list that follows `last`, within the shelf's price rules."""
    inputs = PricingInputs.of(shelf)
    number = last.number + 1 if last else 1
    before = prices_under(last, inputs)
    posterior, closed_below = _allowed_posterior(shelf, snapshot)
    arm = arm_of(inputs, number, before[0])
    if shelf.settings.paused or arm == HELD_OUT:
        prices = np.tile(inputs.list_prices, (inputs.cohorts, 1))
    else:
        generator = _Generator(shelf, snapshot, posterior, before)
        cohorts = [
            generator.prices(each, *bounds_for(inputs, number, each), new_seed(rng)) for each in before
        ]
        prices = inputs.nearest(np.array(cohorts))
    # It starts from the last list, and so has read whatever that one did.
    closed_below = max(closed_below, last.closed_below if last else 0)
    amounts = prices, inputs.list_prices, inputs.costs
    return PriceList(number, inputs.keys, *amounts, closed_below, arm, shelf.experiment)


def _allowed_posterior(shelf: Shelf, snapshot: Snapshot) -> tuple[Posterior, int]:
    """Return the fit that a list may read, and the bin below which it closes the bins.

    By SupCB's invariant, a list reads only the bins below the open one, and those then take no more
    customers.
    """
    if not shelf.settings.mode_spec.uses_bins:
        return snapshot.fit, 0
    levels = with_first_level(snapshot).levels
    return (levels[-1].lower_fit, levels[-1].bin) if levels else (Posterior.empty(), 0)


class _Generator:
    """This computes each item's target price once, and then a list of prices for each cohort."""

    def __init__(self, shelf: Shelf, snapshot: Snapshot, posterior: Posterior, before: Floats) -> None:
        self._shelf = shelf
        self._snapshot = snapshot
        sampler = sampler_for(shelf, posterior, snapshot.observations)
        self._model = model = sampler.model
        self._price_tests = sampler.price_tests
        self._explores = shelf.settings.mode_spec.is_randomised

        rows = np.arange(len(shelf.ids))
        contexts, counts = _context_mix(shelf, snapshot.recent_visits)
        self._items = items = shelf.items(rows, shelf.table, shelf.unknown_context, shelf.settings.max_items)
        self._is_shown: Flags = np.isin(
            shelf.products.keys, snapshot.recent_visits.shown if snapshot.recent_visits else ()
        )
        self._demand, values = _pooled(shelf, items, model, before.mean(axis=0), contexts, counts)
        if self._explores:
            self._targets = best_prices(items, self._demand, values)
        else:
            radius = cast(ConfidenceBoundPolicy, policy_for(shelf, snapshot)).shift
            usual = items._replace(context=contexts[:, [counts.argmax()]])
            self._targets = bounded_prices(
                items, self._demand, utility_variances(usual, model), radius, values
            )

    def prices(self, before: Floats, low: Floats, high: Floats, seed: int) -> Floats:
        """Return one cohort's prices.

        An item that is not being shown is not tested, since nothing would be learned.
        """
        is_close = np.abs(self._targets - before) < _WORTH_A_CHANGE * before
        prices: Floats = np.where(is_close & ~self._is_shown, before, self._targets)
        if self._explores:
            shown = Offer(np.flatnonzero(self._is_shown), prices[self._is_shown])
            apply_price_tests(self._items, self._model, self._price_tests, self._demand, shown, seed)
            prices[shown.rows] = shown.prices
        allowed = ramped_up(self._shelf, self._snapshot, self._items, seed if self._explores else None)
        return prices.clip(allowed.low, allowed.high).clip(low, high)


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
