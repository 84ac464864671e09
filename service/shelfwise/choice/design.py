"""The design matrix: how raw features and context become terms.

A term is one item attribute times one customer attribute, either of which may be the constant 1.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from shelfwise.choice.arrays import Columns, Floats, Indices
from shelfwise.choice.compilation import inline_kernel, kernel

CONSTANT = -1  # in place of an attribute's index: the constant 1

# A number has no categories. `place` is the attribute's first row in the result of `feature_weights`.
ATTRIBUTE = np.dtype(
    [("centre", "f8"), ("spread", "f8"), ("blank", "f8"), ("categories", "i8"), ("place", "i8")]
)
# A unit of a term adds `taste` to the utility at price = scale, and `slope` to the sensitivity.
TERM = np.dtype([("feature", "i8"), ("context", "i8"), ("start", "i8"), ("taste", "f8"), ("slope", "f8")])


class EncodingPlan(NamedTuple):
    """This is a shelf's encoder as the structured arrays that kernels can read."""

    features: NDArray[np.void]  # of ATTRIBUTE; the last of these, and of the context's, is the constant
    context: NDArray[np.void]
    terms: NDArray[np.void]  # of TERM


class Design(NamedTuple):
    """This holds the value of every term for every row, as a fit needs it."""

    values: Floats  # (terms, rows)
    columns: Columns  # (terms, rows): the shared coefficient that each value multiplies
    taste: Floats  # (terms,), as in TERM
    slope: Floats


@inline_kernel
def encode_value(attribute: Any, raw: float) -> tuple[float, int]:
    """Return a raw value's standardised number and its category."""
    if math.isnan(raw):
        return attribute["blank"], 0
    if attribute["categories"]:
        return 1.0, int(raw)
    return (raw - attribute["centre"]) / attribute["spread"], 0


@inline_kernel
def term_value(plan: EncodingPlan, term: Any, feature: float, context: float) -> tuple[float, int]:
    """Return a term's value and column, given the raw values of its two attributes."""
    of_customer = plan.context[term["context"]]
    size, category = encode_value(plan.features[term["feature"]], feature)
    customer_size, segment = encode_value(of_customer, context)
    return size * customer_size, term["start"] + category * max(of_customer["categories"], 1) + segment


@inline_kernel
def raw_at(raw: Floats, attribute: int, column: int) -> float:
    """Return one raw value, or 1 for the constant."""
    return 1.0 if attribute == CONSTANT else raw[attribute, column]


@kernel
def design_matrix(plan: EncodingPlan, features: Floats, context: Floats) -> tuple[Floats, Columns]:
    """Return every term's values and columns, each with the shape (terms, items)."""
    shape = (len(plan.terms), features.shape[1])
    values = np.empty(shape)
    columns = np.empty(shape, np.int32)
    for index, term in enumerate(plan.terms):
        for row in range(shape[1]):
            feature = raw_at(features, term["feature"], row)
            customer = raw_at(context, term["context"], min(row, context.shape[1] - 1))
            values[index, row], columns[index, row] = term_value(plan, term, feature, customer)
    return values, columns


@kernel
def feature_weights(plan: EncodingPlan, context: Floats, coefficients: Floats, power: int) -> Floats:
    """Sum the context into the coefficients, giving one customer's weight for each feature and category.

    The result has the shape (features and categories, 2), for taste and for price sensitivity. With a `power`
    of 2, pass the coefficients' variances to get the weights' variances.
    """
    weights = np.zeros((plan.features[CONSTANT]["place"] + 1, 2))
    for term in plan.terms:
        feature = plan.features[term["feature"]]
        of_customer = plan.context[term["context"]]
        size, segment = encode_value(of_customer, raw_at(context, term["context"], 0))
        taste = (size * term["taste"]) ** power
        slope = (size * term["slope"]) ** power
        for category in range(max(feature["categories"], 1)):
            coefficient = coefficients[term["start"] + category * max(of_customer["categories"], 1) + segment]
            weights[feature["place"] + category, 0] += taste * coefficient
            weights[feature["place"] + category, 1] += slope * coefficient
    return weights


@inline_kernel
def row_at(rows: Indices | None, index: int) -> np.uint64:
    """Return `rows[index]`. None stands for all rows in order, which lets a loop vectorise."""
    if rows is None:
        return np.uint64(index)
    return np.uint64(rows[index])


@kernel
def apply_weights(
    plan: EncodingPlan, features: Floats, weights: Floats, power: int, rows: Indices | None
) -> tuple[Floats, Floats]:
    """Return each row's taste and sensitivity under the result of `feature_weights`.

    Other rows are left unset.
    """
    count = features.shape[1] if rows is None else len(rows)
    tastes = np.empty(features.shape[1])
    slopes = np.empty(features.shape[1])
    taste = weights[CONSTANT, 0]
    slope = weights[CONSTANT, 1]
    for index in range(count):
        tastes[row_at(rows, index)] = taste
        slopes[row_at(rows, index)] = slope
    for position in range(len(features)):
        feature = plan.features[position]
        raw = features[position]
        start = feature["place"]
        centre = feature["centre"]
        blank = feature["blank"]
        taste = weights[start, 0]
        slope = weights[start, 1]
        inverse = 1.0 / feature["spread"]
        if feature["categories"]:
            for index in range(count):
                row = row_at(rows, index)
                if not math.isnan(raw[row]):
                    tastes[row] += weights[start + int(raw[row]), 0]
                    slopes[row] += weights[start + int(raw[row]), 1]
        elif taste or slope:
            for index in range(count):
                row = row_at(rows, index)
                size = blank if math.isnan(raw[row]) else (raw[row] - centre) * inverse
                size = size * size if power == 2 else size
                tastes[row] += taste * size
                slopes[row] += slope * size
    return tastes, slopes
