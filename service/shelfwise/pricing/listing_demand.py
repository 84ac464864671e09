"""What the listing's model contributes to a price list."""

from typing import NamedTuple

import numpy as np

from shelfwise.catalog.encoding import labels as label
from shelfwise.catalog.outcomes import LIST_PRICE
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import ABSENT, Floats, find
from shelfwise.choice.demand import forecast
from shelfwise.choice.model import expected_demand
from shelfwise.model.posterior import Posterior, effect_keys
from shelfwise.model.prior import prior_for
from shelfwise.policies.exploration import exploring_offer, first_guess, sampler_for

_OFFERS = 100


class ListingDemand(NamedTuple):
    """This is the listing's demand. The last two arrays have an entry for each product."""

    observations: int  # the visits that it was learned from
    units: Floats  # of each item, in one period at the present prices
    value: float  # what one visit earns
    information: Floats  # on the product's sensitivity to price ÷ list price
    estimates: Floats  # of that sensitivity, from the product's own outcomes alone

    @staticmethod
    def none(shelf: Shelf) -> "ListingDemand":
        """Return the demand of a listing that nobody visits."""
        return ListingDemand(0, np.zeros(len(shelf.ids)), 0.0, *np.zeros((2, shelf.products.count)))


def listing_demand(
    shelf: Shelf, posterior: Posterior, observations: int, prices: Floats, visits: float
) -> ListingDemand:
    """Forecast the listing's sales from a sample of its offers, and say what it has measured."""
    if not len(posterior.labels) or not len(shelf.in_stock):
        return ListingDemand.none(shelf)
    sampler = sampler_for(shelf, posterior, observations)
    model = sampler.model
    items = shelf.items(shelf.in_stock, shelf.table, shelf.unknown_context, shelf.settings.max_items)
    at_prices = items._replace(low=prices, high=prices)
    units = np.zeros(len(prices))
    value = 0.0
    for seed in range(_OFFERS):
        offer = exploring_offer(at_prices, sampler, np.empty(0), first_guess(items, sampler), seed)
        expected = forecast(at_prices, offer, model.indices, model.mean)
        units[offer.rows] += expected.shares * visits / _OFFERS
        value += expected.value / _OFFERS

    # At the posterior's mode, the data's score for an effect equals the pull of its prior.
    firsts = shelf.products.first_rows
    labels = label.ITEM_PRICE | effect_keys(shelf, posterior)[firsts]
    places = find(labels, posterior.labels)
    scales = posterior.prior_scales if posterior.fitted_scales is None else posterior.fitted_scales
    prior_sd = prior_for(shelf, labels).deviations(scales)
    is_known = (places != ABSENT) & (prior_sd > 0)
    precision = np.where(is_known, prior_sd, 1.0) ** -2
    information = is_known * np.maximum(
        posterior.factor.conditional_sd[places].clip(1e-9) ** -2 - precision, 0
    )
    scores = is_known * posterior.mean[places] * precision
    everything = items._replace(rows=np.arange(len(prices)), min_sensitivity=-np.inf)
    list_prices = shelf.table[LIST_PRICE]
    estimates = (expected_demand(everything, model).sensitivity * list_prices)[firsts]
    to_relative = (list_prices / items.scale)[firsts]
    estimates += scores / np.maximum(information, 1e-9) * to_relative
    return ListingDemand(observations, units, value, information / to_relative**2, estimates)
