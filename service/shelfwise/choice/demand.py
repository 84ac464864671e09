"""The items that one customer may be shown, and what a θ says of them."""

import math
from typing import NamedTuple

import numpy as np

from shelfwise.choice.arrays import Columns, Flags, Floats, Indices
from shelfwise.choice.compilation import kernel
from shelfwise.choice.likelihood import to_probabilities


class Design(NamedTuple):
    """Sparse feature rows, stored term by term so that a pass over the items vectorises."""

    values: Floats  # (terms, items): the taste terms x, then the price terms y
    columns: Columns  # (terms, items): the entry of θ that each value multiplies
    shared: Flags  # (terms,): every item has the same column
    taste_terms: int


class Items(NamedTuple):
    design: Design
    low: Floats  # an item's prices are low, low + step, ..., high
    high: Floats
    cost: Floats  # zero when the objective is revenue
    scale: Floats  # shoppers react to price / scale
    pinned: Flags
    step: float
    max_items: int
    min_sensitivity: float  # to price / scale


class Demand(NamedTuple):
    """Each item's utility is appeal − sensitivity · price."""

    appeal: Floats
    sensitivity: Floats


class Offer(NamedTuple):
    rows: Indices
    prices: Floats


class Forecast(NamedTuple):
    shares: Floats  # the purchase probability of each offered item
    value: float  # Σ q · margin, the objective
    turnover: float  # Σ q · |margin|: the objective's size, even when losses cancel gains


@kernel
def dot_terms(design: Design, theta: Floats, first: int, last: int) -> Floats:
    values, columns = design.values, design.columns
    total = np.zeros(values.shape[1])
    shared, term = design.shared, first
    while term < last and len(total):
        # Four terms a pass keep the running total in registers.
        if term + 4 <= last and shared[term] and shared[term + 1] and shared[term + 2] and shared[term + 3]:
            a, b = theta[columns[term, 0]], theta[columns[term + 1, 0]]
            c, d = theta[columns[term + 2, 0]], theta[columns[term + 3, 0]]
            w, x, y, z = values[term], values[term + 1], values[term + 2], values[term + 3]
            for item in range(len(total)):
                total[item] += a * w[item] + b * x[item] + c * y[item] + d * z[item]
            term += 4
            continue
        if shared[term]:
            a = theta[columns[term, 0]]
            for item in range(len(total)):
                total[item] += a * values[term, item]
        else:
            for item in range(len(total)):
                total[item] += theta[columns[term, item]] * values[term, item]
        term += 1
    return total


@kernel
def demand_at(items: Items, theta: Floats) -> Demand:
    """A sensitivity below the floor is raised to it, keeping the utility at price = scale."""
    design, scale = items.design, items.scale
    appeal = dot_terms(design, theta, 0, design.taste_terms)
    sensitivity = dot_terms(design, theta, design.taste_terms, len(design.shared))
    for item in range(len(appeal)):
        shortfall = max(items.min_sensitivity - sensitivity[item], 0.0)
        appeal[item] += shortfall
        sensitivity[item] = (sensitivity[item] + shortfall) / scale[item]
    return Demand(appeal, sensitivity)


@kernel
def feature_row(items: Items, row: int, price: float, out: Floats) -> None:
    """Write the values of z = (x, −y · price / scale)."""
    values, lever = items.design.values, -price / items.scale[row]
    for term in range(len(out)):
        out[term] = values[term, row] * (1.0 if term < items.design.taste_terms else lever)


@kernel
def forecast(items: Items, offer: Offer, theta: Floats) -> Forecast:
    values, columns, _, taste_terms = items.design
    shares = np.zeros(len(offer.rows))
    for slot, row in enumerate(offer.rows):
        lever = -offer.prices[slot] / items.scale[row]
        for term in range(len(values)):
            shares[slot] += (
                theta[columns[term, row]] * values[term, row] * (1.0 if term < taste_terms else lever)
            )
    to_probabilities(shares, len(shares))
    value = turnover = 0.0
    for slot, row in enumerate(offer.rows):
        margin = offer.prices[slot] - items.cost[row]
        value += shares[slot] * margin
        turnover += shares[slot] * abs(margin)
    return Forecast(shares, value, turnover)


@kernel
def expected_revenue(items: Items, offer: Offer, theta: Floats) -> float:
    shares, total = forecast(items, offer, theta).shares, 0.0
    for slot in range(len(shares)):
        total += shares[slot] * offer.prices[slot]
    return total


@kernel
def steps_in(low: float, high: float, step: float) -> int:
    return math.floor((high - low) / step + 0.5)
