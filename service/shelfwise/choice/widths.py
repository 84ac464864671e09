"""How unsure an estimate is of a utility, and of an offer's value. `root` is `Gaussian.root`."""

import math
from typing import NamedTuple

import numpy as np

from shelfwise.choice.arrays import Floats
from shelfwise.choice.compilation import kernel
from shelfwise.choice.demand import Forecast, Items, Offer, feature_row


class Variances(NamedTuple):
    """The variance of each item's utility, which is a parabola: least + curvature · (price − centre)²."""

    least: Floats
    curvature: Floats
    centre: Floats


@kernel
def utility_variances(items: Items, covariance: Floats) -> Variances:
    values, columns, _, taste_terms = items.design
    count = len(items.scale)
    least, curvature, centre = np.empty(count), np.empty(count), np.empty(count)
    for item in range(count):
        taste = mixed = price = 0.0
        for a in range(len(values)):
            for b in range(len(values)):
                entry = values[a, item] * values[b, item] * covariance[columns[a, item], columns[b, item]]
                if a < taste_terms and b < taste_terms:
                    taste += entry
                elif a < taste_terms:
                    mixed += entry
                elif b >= taste_terms:
                    price += entry
        surest = mixed / price if price > 0.0 else 0.0
        least[item] = max(taste - mixed * surest, 1e-30)
        curvature[item] = price / items.scale[item] ** 2
        centre[item] = surest * items.scale[item]
    return Variances(least, curvature, centre)


@kernel
def _norm(direction: Floats, root: Floats) -> float:
    image = np.zeros(len(direction))
    for a in range(len(direction)):
        weight = direction[a]
        if weight != 0.0:
            for b in range(len(direction)):
                image[b] += weight * root[a, b]
    total = 0.0
    for entry in image:
        total += entry * entry
    return math.sqrt(total)


@kernel
def tight_width(items: Items, offer: Offer, expected: Forecast, root: Floats) -> float:
    """The standard error of the offer's value, ‖∇R‖ in H⁻¹, where ∇R = Σ qⱼ (mⱼ − R) zⱼ."""
    columns = items.design.columns
    gradient, features = np.zeros(len(root)), np.empty(len(columns))
    for slot, row in enumerate(offer.rows):
        feature_row(items, row, offer.prices[slot], features)
        weight = expected.shares[slot] * (offer.prices[slot] - items.cost[row] - expected.value)
        for term in range(len(columns)):
            gradient[columns[term, row]] += weight * features[term]
    return _norm(gradient, root)


@kernel
def itemwise_width(items: Items, offer: Offer, expected: Forecast, root: Floats) -> float:
    """The paper's √(Σ qⱼ q₀ wⱼ²) + max wⱼ², in units of the largest margin."""
    columns = items.design.columns
    features = np.empty(len(columns))
    walks_away, weighted, largest = 1.0, 0.0, 0.0
    for slot, row in enumerate(offer.rows):
        feature_row(items, row, offer.prices[slot], features)
        direction = np.zeros(len(root))
        for term in range(len(columns)):
            direction[columns[term, row]] = features[term]
        variance = _norm(direction, root) ** 2
        walks_away -= expected.shares[slot]
        weighted += expected.shares[slot] * variance
        largest = max(largest, variance)
    return math.sqrt(max(walks_away, 0.0) * weighted) + largest
