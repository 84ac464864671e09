"""Randomised exploration, which Thompson sampling and SupCB's step (a) share.

An exploring offer is the best offer under one draw of θ. Its prices are then moved by small price tests, and
now and then one of its slots goes to a new item.
"""

import math
from typing import NamedTuple

import numpy as np

from shelfwise.catalog.encoding import labels as label
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import Flags, Floats
from shelfwise.choice.best_offer import best_offer, search_best_offer
from shelfwise.choice.compilation import inline_kernel, kernel
from shelfwise.choice.demand import Items, Offer, is_dense
from shelfwise.choice.model import Model, SamplingScales, expected_demand, sample_demand
from shelfwise.model.posterior import Posterior, cached_per_posterior, model_of
from shelfwise.policies.new_items import insert_new_item, on_trial
from shelfwise.policies.price_tests import PriceTests, apply_price_tests
from shelfwise.policies.variances import sensitivity_variances

# These are shares of the posterior's standard deviation. Time effects are not drawn, since no offer reveals
# more about them than another.
_SAMPLING_WIDTHS = {
    label.TASTE: 1.0,
    label.PRICE: 0.4,
    label.SLOT: 0.5,
    label.ITEM_TASTE: 0.5,
    label.ITEM_PRICE: 0.4,
}
_FULL_WIDTH_CUSTOMERS = 300_000
_EARLY_CUSTOMERS = 5_000
_EARLY_CUSTOMERS_UNDER_LISTS = 15_000  # a price period tries one price an item, so learning is slower
_EARLY_OPTIMISM = 1.75
_TEST_WIDTH = 0.75
_EARLY_TEST_WIDTH = 0.5
_TEST_DISCOUNT = 2.75
_HALF_INTENSITY_CONVERSION = 0.06


class Sampler(NamedTuple):
    """This is all that `exploring_offer` needs of a posterior."""

    model: Model
    scales: SamplingScales
    is_on_trial: Flags
    price_tests: PriceTests
    anonymous_value: float  # the value of the best offer for an anonymous customer


def sampler_for(shelf: Shelf, posterior: Posterior, observations: int) -> Sampler:
    """Apply the exploration schedule. After n outcomes, at a conversion rate c:

        early     = n₀ / (n₀ + n)     falls from 1, with n₀ = _EARLY_CUSTOMERS
        late      = n / (n₁ + n)      rises to 1, with n₁ = _FULL_WIDTH_CUSTOMERS
        intensity = c / (c + c₀)      with c₀ = _HALF_INTENSITY_CONVERSION
        width     = w + late · (1 − w), where w = √intensity · _SAMPLING_WIDTHS[kind]
        optimism  = _EARLY_OPTIMISM · early · intensity

    Draws are narrower than the posterior, because among many items a full-width draw always overrates some
    poor item. Early learning pays for longest, so a new shelf also favours the items that it knows least and
    tests prices more. Later sales repay an experiment, so a shop where few buy explores less. The width tends
    to 1 so that an unlucky start is not permanent. The constants were tuned in simulation.
    """
    outcomes = min(observations, shelf.settings.half_life or math.inf)
    early_customers = _EARLY_CUSTOMERS_UNDER_LISTS if shelf.settings.has_price_lists else _EARLY_CUSTOMERS
    early = early_customers / (early_customers + outcomes)
    late = outcomes / (_FULL_WIDTH_CUSTOMERS + outcomes)
    intensity = posterior.conversion / (posterior.conversion + _HALF_INTENSITY_CONVERSION)
    widths = math.sqrt(intensity) * np.array([_SAMPLING_WIDTHS.get(kind, 0.0) for kind in label.KINDS])
    scales = SamplingScales(widths + late * (1 - widths) * (widths > 0), _EARLY_OPTIMISM * early * intensity)
    price_tests = PriceTests(
        (_TEST_WIDTH + _EARLY_TEST_WIDTH * early) * math.sqrt(intensity),
        _TEST_DISCOUNT * intensity,
        sensitivity_variances(shelf, posterior),
    )
    return Sampler(
        model_of(shelf, posterior),
        scales,
        on_trial(shelf, posterior),
        price_tests,
        _anonymous_value(shelf, posterior),
    )


@cached_per_posterior
def _anonymous_value(shelf: Shelf, posterior: Posterior) -> float:
    """Return the best offer's value.

    It only starts a search, so it may outlast a change of prices or stock.
    """
    items = shelf.items(shelf.in_stock, shelf.table, shelf.unknown_context, shelf.settings.max_items)
    return (
        best_offer(items, expected_demand(items, model_of(shelf, posterior)))[1] if len(items.rows) else 0.0
    )


@inline_kernel
def first_guess(items: Items, sampler: Sampler) -> float:
    """Guess the best offer's value. A few candidates are seldom worth as much as the whole shelf."""
    return sampler.anonymous_value if is_dense(items) else 0.0


@kernel
def exploring_offer(items: Items, sampler: Sampler, given: Floats, guess: float, seed: int) -> Offer:
    """Return one draw's best offer, with its prices tested and sometimes a new item in it."""
    demand = sample_demand(items, sampler.model, sampler.scales, given, seed)
    offer, value = search_best_offer(items, demand, guess, 0.0)
    insert_new_item(items, sampler.is_on_trial, demand, offer, value, seed)
    apply_price_tests(items, sampler.model, sampler.price_tests, demand, offer, seed)
    return offer
