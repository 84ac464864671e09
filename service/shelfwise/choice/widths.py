"""How unsure a model is of a utility, and of an offer's value."""

import math
from typing import NamedTuple

import numpy as np

from shelfwise.choice.arrays import Floats
from shelfwise.choice.compilation import kernel
from shelfwise.choice.demand import Forecast, Items, Offer, blank_line, trace_line
from shelfwise.choice.factor import covariance, scratch_for
from shelfwise.choice.model import Model


class Variances(NamedTuple):
    """The variance of each item's utility, which is a parabola: least + curvature · (price − centre)²."""

    least: Floats
    curvature: Floats
    centre: Floats


@kernel
def utility_variances(items: Items, model: Model) -> Variances:
    """Given the slots' effects: an item that has always had one slot is well known there."""
    count, line, scratch = len(items.scale), blank_line(items), scratch_for(model.factor)
    least, curvature, centre = np.empty(count), np.empty(count), np.empty(count)
    for item in items.rows:
        trace_line(items, model.places, item, line)
        taste, mixed, price = covariance(
            model.factor, line.places, line.appeal, line.sensitivity, model.first_slot, scratch
        )
        centre[item] = mixed / price if price > 0.0 else 0.0
        least[item], curvature[item] = max(taste - mixed * centre[item], 1e-30), price
    return Variances(least, curvature, centre)


@kernel
def _variance(items: Items, offer: Offer, weights: Floats, model: Model) -> float:
    """Of a weighted sum of the offer's utilities."""
    line = blank_line(items)
    size = len(line.places) + 1
    places, loads = np.empty(size * len(weights), np.int64), np.empty(size * len(weights))
    for slot, row in enumerate(offer.rows):
        trace_line(items, model.places, row, line)
        for term, place in enumerate(line.places):
            value = line.appeal[term] - line.sensitivity[term] * offer.prices[slot]
            places[slot * size + term], loads[slot * size + term] = place, weights[slot] * value
        places[slot * size + size - 1], loads[slot * size + size - 1] = (
            model.places.slots[slot],
            weights[slot],
        )
    factor = model.factor
    return covariance(factor, places, loads, loads, len(factor.root), scratch_for(factor))[0]


@kernel
def tight_width(items: Items, offer: Offer, expected: Forecast, model: Model) -> float:
    """The standard error of the offer's value, ‖∇R‖ in H⁻¹, where ∇R = Σ qⱼ (mⱼ − R) zⱼ."""
    weights = np.empty(len(offer.rows))
    for slot, row in enumerate(offer.rows):
        weights[slot] = expected.shares[slot] * (offer.prices[slot] - items.cost[row] - expected.value)
    return math.sqrt(_variance(items, offer, weights, model))


@kernel
def itemwise_width(items: Items, offer: Offer, expected: Forecast, model: Model) -> float:
    """The paper's √(Σ qⱼ q₀ wⱼ²) + max wⱼ², in units of the largest margin."""
    walks_away, weighted, largest = 1.0, 0.0, 0.0
    for slot, share in enumerate(expected.shares):
        alone = np.zeros(len(offer.rows))
        alone[slot] = 1.0
        variance = _variance(items, offer, alone, model)
        walks_away, weighted, largest = (
            walks_away - share,
            weighted + share * variance,
            max(largest, variance),
        )
    return math.sqrt(max(walks_away, 0.0) * weighted) + largest
