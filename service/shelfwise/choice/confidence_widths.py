"""The variance of an item's utility, and the confidence width of an offer's value."""

import math
from typing import NamedTuple

import numpy as np

from shelfwise.choice.arrays import Floats
from shelfwise.choice.compilation import kernel
from shelfwise.choice.covariance_factor import covariance, scratch_for
from shelfwise.choice.demand import Forecast, Items, Offer, empty_utility_terms, fill_utility_terms, margin_at
from shelfwise.choice.model import Model


class Variances(NamedTuple):
    """The variance of each item's utility is a parabola in price: minimum + curvature · (price − centre)²."""

    minimum: Floats
    curvature: Floats
    centre: Floats


@kernel
def utility_variances(items: Items, model: Model) -> Variances:
    """Return each eligible item's parabola, conditional on the slots' effects.

    The conditioning matters because an item that has always had the same slot is well known in that slot.
    """
    count = len(items.scale)
    terms = empty_utility_terms(items)
    scratch = scratch_for(model.factor)
    minimum = np.empty(count)
    curvature = np.empty(count)
    centre = np.empty(count)
    for item in items.rows:
        fill_utility_terms(items, model.indices, item, terms)
        taste, mixed, price = covariance(
            model.factor, terms.indices, terms.base_utility, terms.sensitivity, model.first_slot, scratch
        )
        centre[item] = mixed / price if price > 0.0 else 0.0
        minimum[item] = max(taste - mixed * centre[item], 1e-30)
        curvature[item] = price
    return Variances(minimum, curvature, centre)


@kernel
def _variance(items: Items, offer: Offer, weights: Floats, model: Model) -> float:
    """Return the variance of a weighted sum of the offer's utilities."""
    terms = empty_utility_terms(items)
    size = len(terms.indices) + 1
    indices = np.empty(size * len(weights), np.int64)
    coefficients = np.empty(size * len(weights))
    for slot, row in enumerate(offer.rows):
        fill_utility_terms(items, model.indices, row, terms)
        for term, index in enumerate(terms.indices):
            value = terms.base_utility[term] - terms.sensitivity[term] * offer.prices[slot]
            indices[slot * size + term] = index
            coefficients[slot * size + term] = weights[slot] * value
        indices[slot * size + size - 1] = model.indices.slots[slot]
        coefficients[slot * size + size - 1] = weights[slot]
    factor = model.factor
    return covariance(factor, indices, coefficients, coefficients, len(factor.root), scratch_for(factor))[0]


@kernel
def tight_width(items: Items, offer: Offer, expected: Forecast, model: Model) -> float:
    """Return the standard error of the offer's value R.

    It is ‖∇R‖ in the norm of H⁻¹, where ∇R = Σ qⱼ (mⱼ − R) zⱼ.
    """
    weights = np.empty(len(offer.rows))
    for slot, row in enumerate(offer.rows):
        weights[slot] = expected.shares[slot] * (margin_at(items, row, offer.prices[slot]) - expected.value)
    return math.sqrt(_variance(items, offer, weights, model))


@kernel
def itemwise_width(items: Items, offer: Offer, expected: Forecast, model: Model) -> float:
    """Return the paper's width √(Σ qⱼ q₀ wⱼ²) + max wⱼ², in units of the largest margin.

    Here wⱼ is the standard error of item j's utility, and q₀ is the probability of no purchase.
    """
    no_purchase_share = 1.0
    weighted = 0.0
    largest = 0.0
    for slot, share in enumerate(expected.shares):
        alone = np.zeros(len(offer.rows))
        alone[slot] = 1.0
        variance = _variance(items, offer, alone, model)
        no_purchase_share = no_purchase_share - share
        weighted = weighted + share * variance
        largest = max(largest, variance)
    return math.sqrt(max(no_purchase_share, 0.0) * weighted) + largest
