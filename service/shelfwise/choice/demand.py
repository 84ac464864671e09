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
    columns: Columns  # (terms, items): the shared coefficient that each value multiplies
    shared: Flags  # (terms,): every item has the same column
    taste_terms: int
    pivoted_terms: int  # price terms before this one multiply price / scale − 1, and later ones price / scale


class Items(NamedTuple):
    design: Design
    rows: Indices  # on the shelf
    low: Floats  # an item's prices are low, low + step, ..., high
    high: Floats
    cost: Floats  # zero when the objective is revenue
    scale: Floats  # shoppers react to price / scale
    pinned: Flags
    step: float
    max_items: int
    min_sensitivity: float  # to price / scale


class Places(NamedTuple):
    """Where a shelf's coefficients stand in θ."""

    shared: Indices  # for each column of a design
    tastes: Indices  # for each row of the shelf
    sensitivities: Indices
    slots: Indices
    level: int  # the present period's


class Demand(NamedTuple):
    """An item's utility in slot k is appeal − sensitivity · price + slots[k]."""

    appeal: Floats
    sensitivity: Floats
    slots: Floats


class Offer(NamedTuple):
    rows: Indices  # in the order of the slots
    prices: Floats


class Forecast(NamedTuple):
    shares: Floats  # the purchase probability of each offered item
    value: float  # Σ q · margin, the objective
    turnover: float  # Σ q · |margin|: the objective's size, even when losses cancel gains
    revenue: float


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
def gathered(theta: Floats, places: Indices) -> Floats:
    values = np.empty(len(places))
    for index, place in enumerate(places):
        values[index] = theta[place]
    return values


@kernel
def demand_at(items: Items, places: Places, theta: Floats) -> Demand:
    """A sensitivity below the floor is raised to it, keeping the utility at price = scale."""
    design, shared = items.design, gathered(theta, places.shared)
    appeal = dot_terms(design, shared, 0, design.taste_terms)
    sensitivity = dot_terms(design, shared, design.taste_terms, design.pivoted_terms)
    from_zero = dot_terms(design, shared, design.pivoted_terms, len(design.shared))
    for item, row in enumerate(items.rows):
        at_scale = appeal[item] + theta[places.tastes[row]] + theta[places.level] - from_zero[item]
        slope = sensitivity[item] + theta[places.sensitivities[row]] + from_zero[item]
        slope = max(slope, items.min_sensitivity)
        appeal[item], sensitivity[item] = at_scale + slope, slope / items.scale[item]
    return Demand(appeal, sensitivity, gathered(theta, places.slots))


class Line(NamedTuple):
    """One item's utility in the first slot: Σ θ[places] · (appeal − sensitivity · price)."""

    places: Indices
    appeal: Floats
    sensitivity: Floats


@kernel
def blank_line(items: Items) -> Line:
    size = len(items.design.shared) + 3
    return Line(np.empty(size, np.int64), np.empty(size), np.empty(size))


@kernel
def trace_line(items: Items, places: Places, item: int, line: Line) -> None:
    values, columns, _, taste_terms, pivoted_terms = items.design
    terms, row = len(values), items.rows[item]
    for term in range(terms):
        line.places[term] = places.shared[columns[term, item]]
        line.appeal[term] = values[term, item] * (term < pivoted_terms)
        line.sensitivity[term] = values[term, item] * (term >= taste_terms) / items.scale[item]
    for term, place in enumerate((places.level, places.tastes[row], places.sensitivities[row]), terms):
        line.places[term], line.appeal[term], line.sensitivity[term] = place, 1.0, 0.0
    line.sensitivity[-1] = 1.0 / items.scale[item]


@kernel
def forecast(items: Items, offer: Offer, places: Places, theta: Floats) -> Forecast:
    """Without the floor on sensitivities."""
    shares, line = gathered(theta, places.slots[: len(offer.rows)]), blank_line(items)
    for slot, row in enumerate(offer.rows):
        trace_line(items, places, row, line)
        for term, place in enumerate(line.places):
            shares[slot] += theta[place] * (line.appeal[term] - line.sensitivity[term] * offer.prices[slot])
    to_probabilities(shares, len(shares))
    value = turnover = revenue = 0.0
    for slot, row in enumerate(offer.rows):
        margin = offer.prices[slot] - items.cost[row]
        value += shares[slot] * margin
        turnover += shares[slot] * abs(margin)
        revenue += shares[slot] * offer.prices[slot]
    return Forecast(shares, value, turnover, revenue)


@kernel
def steps_in(low: float, high: float, step: float) -> int:
    return math.floor((high - low) / step + 0.5)
