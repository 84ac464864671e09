"""What the listing's model contributes to a price list."""

from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from shelfwise.catalog.encoding import labels as label
from shelfwise.catalog.outcomes import LIST_PRICE
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import ABSENT, Floats, find
from shelfwise.choice.covariance_factor import times_covariance
from shelfwise.choice.demand import Items, forecast
from shelfwise.choice.model import Model, expected_demand
from shelfwise.model.posterior import Posterior, effect_keys
from shelfwise.model.prior import PriorScales, prior_for
from shelfwise.policies.exploration import exploring_offer, first_guess, sampler_for

_OFFERS = 100
_SOLVER_STEPS = 50
_TINY = 1e-9


class ListingDemand(NamedTuple):
    """This is the listing's demand. The last two arrays have an entry for each product."""

    observations: int  # the visits that it was learned from
    units: Floats  # of each item, in one period at the present prices
    value: float  # what one visit earns
    information: Floats  # on the product's sensitivity to price ÷ list price
    estimates: Floats  # of that sensitivity, from the outcomes alone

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

    measured = _measured_sensitivities(shelf, posterior, items, model)
    return ListingDemand(observations, units, value, *measured)


def _measured_sensitivities(
    shelf: Shelf, posterior: Posterior, items: Items, model: Model
) -> tuple[Floats, Floats]:
    """Return the information on each product's sensitivity, and its estimate, without their prior."""
    # At the posterior's mode, the data's score for an effect equals the pull of its prior.
    firsts = shelf.products.first_rows
    labels = label.ITEM_PRICE | effect_keys(shelf, posterior)[firsts]
    places = find(labels, posterior.labels)
    scales = posterior.prior_scales if posterior.fitted_scales is None else posterior.fitted_scales
    prior_sd = prior_for(shelf, labels).deviations(scales)
    is_known = (places != ABSENT) & (prior_sd > 0)
    precision = np.where(is_known, prior_sd, 1.0) ** -2
    information = is_known * np.maximum(
        posterior.factor.conditional_sd[places].clip(_TINY) ** -2 - precision, 0
    )
    scores = is_known * posterior.mean[places] * precision
    everything = items._replace(rows=np.arange(len(shelf.ids)), min_sensitivity=-np.inf)
    list_prices = shelf.table[LIST_PRICE]
    estimates = (expected_demand(everything, model).sensitivity * list_prices)[firsts]
    to_relative = (list_prices / items.scale)[firsts]

    # The figures above take the time effects as known. But when the listed prices move together, a time
    # effect can explain the same change of sales. So the total information is reduced to what the data give
    # on a change of all sensitivities, and the mean of the estimates is corrected to match.
    total = max(information.sum(), _TINY)
    common = np.clip(_information_on_common_change(shelf, posterior, scales), _TINY, total)
    corrections = scores / np.maximum(information, _TINY) + scores.sum() * (1 / common - 1 / total)
    return information * common / total / to_relative**2, estimates + corrections * to_relative


def _information_on_common_change(shelf: Shelf, posterior: Posterior, scales: PriorScales) -> float:
    """Return the data's information on a change of all sensitivities by one amount.

    That is the shared sensitivity's precision given the other sensitivities, less its prior precision.
    Tastes and time effects are integrated out. If the solver stops early, the result is too low.
    """
    places = np.flatnonzero(np.isin(label.kinds_of(posterior.labels), (label.PRICE, label.ITEM_PRICE)))
    prior_sd = prior_for(shelf, posterior.labels[places]).deviations(scales)
    places = places[prior_sd > 0]
    prior_sd = prior_sd[prior_sd > 0]

    def times_scaled_covariance(vector: Floats) -> Floats:
        """Multiply by the covariance in units of the prior, in which it is nearly the identity."""
        whole = np.zeros(len(posterior.labels))
        whole[places] = vector / prior_sd
        return np.asarray(times_covariance(posterior.factor, whole)[places] / prior_sd)

    is_shared = posterior.labels[places] == label.SENSITIVITY
    covariance = LinearOperator((len(places), len(places)), times_scaled_covariance, dtype=float)
    precisions, _ = cg(covariance, is_shared.astype(float), maxiter=_SOLVER_STEPS)
    return float(((precisions - 1) / prior_sd**2) @ is_shared)
