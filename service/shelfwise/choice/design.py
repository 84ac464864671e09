"""How raw features and context become terms: an item attribute times a customer attribute."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from shelfwise.choice.arrays import Columns, Floats, Indices
from shelfwise.choice.compilation import kernel, kernel_leaf

CONSTANT = -1  # in place of an attribute's index: the constant 1

# A number has no categories. `place` is where an attribute's weights begin in a fold.
ATTRIBUTE = np.dtype(
    [("centre", "f8"), ("spread", "f8"), ("blank", "f8"), ("categories", "i8"), ("place", "i8")]
)
# A unit of a term adds `taste` to the utility at price = scale, and `slope` to the sensitivity.
TERM = np.dtype([("feature", "i8"), ("context", "i8"), ("start", "i8"), ("taste", "f8"), ("slope", "f8")])


class Plan(NamedTuple):
    features: NDArray[np.void]  # of ATTRIBUTE; the last of these, and of the context's, is the constant
    context: NDArray[np.void]
    terms: NDArray[np.void]  # of TERM


class Design(NamedTuple):
    """Every term of every row, written out for a fit."""

    values: Floats  # (terms, rows)
    columns: Columns  # (terms, rows): the shared coefficient that each value multiplies
    taste: Floats  # (terms,), as in TERM
    slope: Floats


@kernel_leaf
def coded(attribute: Any, raw: float) -> tuple[float, int]:
    """A raw value's standardised size, and its category."""
    if math.isnan(raw):
        return attribute["blank"], 0
    if attribute["categories"]:
        return 1.0, int(raw)
    return (raw - attribute["centre"]) / attribute["spread"], 0


@kernel_leaf
def crossed(plan: Plan, term: Any, feature: float, context: float) -> tuple[float, int]:
    """A term's value and column, from the raw values of its two attributes."""
    of_customer = plan.context[term["context"]]
    size, category = coded(plan.features[term["feature"]], feature)
    customer_size, segment = coded(of_customer, context)
    return size * customer_size, term["start"] + category * max(of_customer["categories"], 1) + segment


@kernel_leaf
def raw_at(raw: Floats, attribute: int, column: int) -> float:
    return 1.0 if attribute == CONSTANT else raw[attribute, column]


@kernel
def expanded(plan: Plan, features: Floats, context: Floats) -> tuple[Floats, Columns]:
    shape = (len(plan.terms), features.shape[1])
    values, columns = np.empty(shape), np.empty(shape, np.int32)
    for index, term in enumerate(plan.terms):
        for row in range(shape[1]):
            feature = raw_at(features, term["feature"], row)
            customer = raw_at(context, term["context"], min(row, context.shape[1] - 1))
            values[index, row], columns[index, row] = crossed(plan, term, feature, customer)
    return values, columns


@kernel
def fold(plan: Plan, context: Floats, coefficients: Floats, power: int) -> Floats:
    """One customer's weights for each feature and category: (in taste, in slope).

    With a power of 2, the coefficients' variances go in and the weights' come out.
    """
    weights = np.zeros((plan.features[CONSTANT]["place"] + 1, 2))
    for term in plan.terms:
        feature, of_customer = plan.features[term["feature"]], plan.context[term["context"]]
        size, segment = coded(of_customer, raw_at(context, term["context"], 0))
        taste, slope = (size * term["taste"]) ** power, (size * term["slope"]) ** power
        for category in range(max(feature["categories"], 1)):
            coefficient = coefficients[term["start"] + category * max(of_customer["categories"], 1) + segment]
            weights[feature["place"] + category, 0] += taste * coefficient
            weights[feature["place"] + category, 1] += slope * coefficient
    return weights


@kernel_leaf
def row_at(rows: Indices | None, index: int) -> np.uint64:
    """None stands for every row in turn, which lets a loop vectorise."""
    if rows is None:
        return np.uint64(index)
    return np.uint64(rows[index])


@kernel
def weigh(
    plan: Plan, features: Floats, weights: Floats, power: int, rows: Indices | None
) -> tuple[Floats, Floats]:
    """These rows' features under a fold. Other rows are left unset."""
    count = features.shape[1] if rows is None else len(rows)
    tastes, slopes = np.empty(features.shape[1]), np.empty(features.shape[1])
    taste, slope = weights[CONSTANT, 0], weights[CONSTANT, 1]
    for index in range(count):
        tastes[row_at(rows, index)], slopes[row_at(rows, index)] = taste, slope
    for position in range(len(features)):
        feature, raw = plan.features[position], features[position]
        place, centre, blank = feature["place"], feature["centre"], feature["blank"]
        taste, slope, inverse = weights[place, 0], weights[place, 1], 1.0 / feature["spread"]
        if feature["categories"]:
            for index in range(count):
                row = row_at(rows, index)
                if not math.isnan(raw[row]):
                    tastes[row] += weights[place + int(raw[row]), 0]
                    slopes[row] += weights[place + int(raw[row]), 1]
        elif taste or slope:
            for index in range(count):
                row = row_at(rows, index)
                size = blank if math.isnan(raw[row]) else (raw[row] - centre) * inverse
                size = size * size if power == 2 else size
                tastes[row] += taste * size
                slopes[row] += slope * size
    return tastes, slopes
