"""The items that one customer may be shown, and what a θ says of them."""

import math
from typing import NamedTuple

import numpy as np

from shelfwise.choice.arrays import Flags, Floats, Indices
from shelfwise.choice.compilation import kernel, kernel_leaf
from shelfwise.choice.design import Plan, crossed, fold, raw_at, weigh
from shelfwise.choice.likelihood import to_probabilities


class Items(NamedTuple):
    """A shelf as one customer sees it. Here and in a `Demand`, arrays are by row of the whole shelf."""

    rows: Indices  # the eligible ones, ascending; no other row is ever offered
    plan: Plan
    features: Floats  # (features, items), raw; NaN where unknown
    context: Floats  # (attributes, 1)
    is_described: bool  # the request gave features of its own
    low: Floats  # an item's prices are low, low + step, ..., high
    high: Floats
    cost: Floats  # zero when the objective is revenue
    scale: Floats  # shoppers react to price / scale
    pinned: Flags
    groups: Indices  # ABSENT for an item that is in none
    step: float
    max_items: int
    max_per_group: int
    min_sensitivity: float  # to price / scale


class Places(NamedTuple):
    """Where a shelf's coefficients stand in θ."""

    shared: Indices  # for each column of the plan's terms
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
def among(items: Items, rows: Indices) -> Items:
    """`items._replace(rows=rows)`, which numba lacks."""
    return Items(rows, *items[1:])


@kernel
def described(items: Items, features: Floats, context: Floats) -> Items:
    return Items(items.rows, items.plan, features, context, True, *items[5:])


@kernel_leaf
def is_dense(items: Items) -> bool:
    """Whether a vectorised pass over the whole shelf is quicker than picking out the eligible rows."""
    return 3 * len(items.rows) > len(items.low)


@kernel
def weighed(items: Items, weights: Floats, power: int) -> tuple[Floats, Floats]:
    if is_dense(items):
        return weigh(items.plan, items.features, weights, power, None)
    return weigh(items.plan, items.features, weights, power, items.rows)


@kernel
def gathered(theta: Floats, places: Indices) -> Floats:
    values = np.empty(len(places))
    for index, place in enumerate(places):
        values[index] = theta[place]
    return values


@kernel
def demand_at(items: Items, places: Places, theta: Floats) -> Demand:
    """A sensitivity below the floor is raised to it, keeping the utility at price = scale."""
    weights = fold(items.plan, items.context, gathered(theta, places.shared), 1)
    appeal, sensitivity = weighed(items, weights, 1)
    _, tastes, sensitivities, _, _ = places
    level, scale = theta[places.level], items.scale
    for each in items.rows:
        row = np.uint64(each)
        slope = max(sensitivity[row] + theta[np.uint64(sensitivities[row])], items.min_sensitivity)
        appeal[row] += theta[np.uint64(tastes[row])] + level + slope
        sensitivity[row] = slope / scale[row]
    return Demand(appeal, sensitivity, gathered(theta, places.slots))


class Line(NamedTuple):
    """One item's utility in the first slot: Σ θ[places] · (appeal − sensitivity · price)."""

    places: Indices
    appeal: Floats
    sensitivity: Floats


@kernel
def blank_line(items: Items) -> Line:
    size = len(items.plan.terms) + 3
    return Line(np.empty(size, np.int64), np.empty(size), np.empty(size))


@kernel_leaf
def trace_line(items: Items, places: Places, row: int, line: Line) -> None:
    plan, features, context, inverse = items.plan, items.features, items.context, 1.0 / items.scale[row]
    for index, term in enumerate(plan.terms):
        raw = raw_at(features, term["feature"], row), raw_at(context, term["context"], 0)
        value, column = crossed(plan, term, raw[0], raw[1])
        line.places[index] = places.shared[column]
        line.appeal[index] = value * (term["taste"] + term["slope"])
        line.sensitivity[index] = value * term["slope"] * inverse
    others = places.level, places.tastes[row], places.sensitivities[row]
    for index, place in enumerate(others, len(plan.terms)):
        line.places[index], line.appeal[index], line.sensitivity[index] = place, 1.0, 0.0
    line.sensitivity[-1] = inverse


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
