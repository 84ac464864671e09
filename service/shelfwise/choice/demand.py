"""The items that one customer may be shown, and their utilities under a parameter vector θ."""

import math
from typing import NamedTuple

import numpy as np

from shelfwise.choice.arrays import Flags, Floats, Indices
from shelfwise.choice.compilation import inline_kernel, kernel
from shelfwise.choice.design import EncodingPlan, apply_weights, feature_weights, raw_at, term_value
from shelfwise.choice.likelihood import to_probabilities


class Items(NamedTuple):
    """This is a shelf as one customer sees it.

    Here and in `Demand`, arrays are indexed by the shelf's rows.
    """

    rows: Indices  # the eligible rows, ascending; no other row is ever offered
    plan: EncodingPlan
    features: Floats  # (features, items), raw; NaN where unknown
    context: Floats  # (attributes, 1)
    has_request_features: bool  # the request gave item features of its own
    low: Floats  # an item's prices are low, low + step, ..., high
    high: Floats
    cost: Floats  # zero when the objective is revenue
    tax_factor: Floats  # 1 + the rate of the tax that prices include
    scale: Floats  # shoppers react to price / scale
    pinned: Flags
    groups: Indices  # ABSENT for an item that is in none
    step: float
    max_items: int
    must_fill: bool  # the offer has `max_items` items, or as many as are allowed
    max_per_group: int
    min_sensitivity: float  # to price / scale


class ParameterIndices(NamedTuple):
    """These are the indices in θ of each of a shelf's coefficients."""

    shared: Indices  # for each column of the plan's terms
    tastes: Indices  # for each row of the shelf
    sensitivities: Indices
    slots: Indices
    time_effect: int  # of the latest time block


class Demand(NamedTuple):
    """An item's utility in slot k is base_utility − sensitivity · price + slots[k]."""

    base_utility: Floats
    sensitivity: Floats
    slots: Floats


class Offer(NamedTuple):
    """An offer is the shelf's rows that are shown, with a price for each."""

    rows: Indices  # in the order of the slots
    prices: Floats


class Forecast(NamedTuple):
    """This is what a model expects of one offer."""

    shares: Floats  # the purchase probability of each offered item
    value: float  # Σ q · margin, the objective
    absolute_value: float  # Σ q · |margin|, a scale for the value even when losses cancel gains
    revenue: float  # without tax


@kernel
def with_rows(items: Items, rows: Indices) -> Items:
    """Return `items._replace(rows=rows)`, since numba has no `_replace`."""
    return Items(rows, *items[1:])


@kernel
def with_costs(items: Items, costs: Floats) -> Items:
    """Return `items._replace(cost=costs)`."""
    return Items(items.rows, *(items[1:7] + (costs,) + items[8:]))  # noqa: RUF005 (numba unpacks only once)


@kernel
def with_request_features(items: Items, features: Floats, context: Floats) -> Items:
    """Return the items with the features and context that one request gave."""
    return Items(items.rows, items.plan, features, context, True, *items[5:])


@inline_kernel
def margin_at(items: Items, row: int | np.uint64, price: float) -> float:
    """Return what one sale at this price adds to the objective, which is without tax."""
    return float(price / items.tax_factor[row] - items.cost[row])


@inline_kernel
def price_for_margin(items: Items, row: int | np.uint64, margin: float) -> float:
    """Return the price at which one sale adds this much to the objective."""
    return float((items.cost[row] + margin) * items.tax_factor[row])


@inline_kernel
def is_dense(items: Items) -> bool:
    """Tell whether a vectorised pass over the whole shelf is faster than picking out the eligible rows."""
    return 3 * len(items.rows) > len(items.low)


@kernel
def weigh_eligible(items: Items, weights: Floats, power: int) -> tuple[Floats, Floats]:
    """Apply `apply_weights` to the eligible items, by whichever pass is faster."""
    if is_dense(items):
        return apply_weights(items.plan, items.features, weights, power, None)
    return apply_weights(items.plan, items.features, weights, power, items.rows)


@kernel
def gather(theta: Floats, indices: Indices) -> Floats:
    """Return `theta[indices]`. A loop compiles much faster than numba's own indexing."""
    values = np.empty(len(indices))
    for index, parameter in enumerate(indices):
        values[index] = theta[parameter]
    return values


@kernel
def demand_at(items: Items, indices: ParameterIndices, theta: Floats) -> Demand:
    """Return each eligible item's utility as a line in price.

    A sensitivity below the shelf's floor is raised to it, and the utility at price = scale stays the same.
    """
    weights = feature_weights(items.plan, items.context, gather(theta, indices.shared), 1)
    base_utility, sensitivity = weigh_eligible(items, weights, 1)
    _, tastes, sensitivities, _, _ = indices
    time_effect = theta[indices.time_effect]
    scale = items.scale
    for each in items.rows:
        row = np.uint64(each)
        slope = max(sensitivity[row] + theta[np.uint64(sensitivities[row])], items.min_sensitivity)
        base_utility[row] += theta[np.uint64(tastes[row])] + time_effect + slope
        sensitivity[row] = slope / scale[row]
    return Demand(base_utility, sensitivity, gather(theta, indices.slots))


class UtilityTerms(NamedTuple):
    """One item's utility in the first slot is Σ θ[indices] · (base_utility − sensitivity · price)."""

    indices: Indices
    base_utility: Floats
    sensitivity: Floats


@kernel
def empty_utility_terms(items: Items) -> UtilityTerms:
    """Allocate the space that `fill_utility_terms` writes to."""
    size = len(items.plan.terms) + 3
    return UtilityTerms(np.empty(size, np.int64), np.empty(size), np.empty(size))


@inline_kernel
def fill_utility_terms(items: Items, indices: ParameterIndices, row: int, terms: UtilityTerms) -> None:
    """Write the terms of one item's utility into `terms`."""
    plan = items.plan
    features = items.features
    context = items.context
    inverse = 1.0 / items.scale[row]
    for index, term in enumerate(plan.terms):
        raw = raw_at(features, term["feature"], row), raw_at(context, term["context"], 0)
        value, column = term_value(plan, term, raw[0], raw[1])
        terms.indices[index] = indices.shared[column]
        terms.base_utility[index] = value * (term["taste"] + term["slope"])
        terms.sensitivity[index] = value * term["slope"] * inverse
    others = indices.time_effect, indices.tastes[row], indices.sensitivities[row]
    for index, parameter in enumerate(others, len(plan.terms)):
        terms.indices[index] = parameter
        terms.base_utility[index] = 1.0
        terms.sensitivity[index] = 0.0
    terms.sensitivity[-1] = inverse


@kernel
def forecast(items: Items, offer: Offer, indices: ParameterIndices, theta: Floats) -> Forecast:
    """Return the offer's purchase probabilities and value under θ, ignoring the floor on sensitivities."""
    shares = gather(theta, indices.slots[: len(offer.rows)])
    terms = empty_utility_terms(items)
    for slot, row in enumerate(offer.rows):
        fill_utility_terms(items, indices, row, terms)
        for term, parameter in enumerate(terms.indices):
            shares[slot] += theta[parameter] * (
                terms.base_utility[term] - terms.sensitivity[term] * offer.prices[slot]
            )
    to_probabilities(shares, len(shares))
    value = absolute_value = revenue = 0.0
    for slot, row in enumerate(offer.rows):
        margin = margin_at(items, row, offer.prices[slot])
        value += shares[slot] * margin
        absolute_value += shares[slot] * abs(margin)
        revenue += shares[slot] * offer.prices[slot] / items.tax_factor[row]
    return Forecast(shares, value, absolute_value, revenue)


@kernel
def steps_in(low: float, high: float, step: float) -> int:
    """Return the number of price steps from `low` to `high`."""
    return math.floor((high - low) / step + 0.5)
