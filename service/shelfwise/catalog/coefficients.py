"""Estimates in the user's own units, under the user's own names."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from shelfwise.catalog.attributes import Attribute
from shelfwise.catalog.encoding import CONSTANT, Encoder, Parameter
from shelfwise.choice.arrays import Floats
from shelfwise.choice.gaussian import Gaussian

Table = dict[str, dict[str, dict[str, float]]]


def to_user_units(encoder: Encoder) -> Floats:
    """The matrix that takes θ to coefficients of unstandardised features and prices."""
    matrix = np.zeros((len(encoder.parameters), len(encoder.parameters)))
    for column, (of_price, feature, level, context, context_level) in enumerate(encoder.parameters):
        unit = (encoder.price_unit or 1.0) if of_price else 1.0
        for (item_part, item_weight), (customer_part, customer_weight) in product(
            _unstandardise(encoder.features, feature, level),
            _unstandardise(encoder.context, context, context_level),
        ):
            row = encoder.column_of[Parameter(of_price, *item_part, *customer_part)]
            matrix[row, column] = item_weight * customer_weight / unit
    return matrix


def names(encoder: Encoder) -> list[tuple[str, str]]:
    """For each parameter, its section of the table and its name there."""
    named: list[tuple[str, str]] = []
    for parameter in encoder.parameters:
        parts = (
            _name(encoder.features, parameter.feature, parameter.level, ""),
            _name(encoder.context, parameter.context, parameter.context_level, "context."),
        )
        section = "price_sensitivity" if parameter.of_price else "taste"
        name = " × ".join(filter(None, parts)) or "intercept"
        while (section, name) in named:  # a feature may itself be called "intercept"
            name += "'"
        named.append((section, name))
    return named


def tabulate(labels: Sequence[tuple[str, str]], estimates: Floats, root: Floats) -> Table:
    table: Table = {"taste": {}, "price_sensitivity": {}}
    for (section, name), estimate, error in zip(labels, estimates, np.linalg.norm(root, axis=1), strict=True):
        table[section][name] = {"estimate": float(estimate), "std_error": float(error)}
    return table


def coefficients(encoder: Encoder, fit: Gaussian) -> Table:
    matrix = to_user_units(encoder)
    return tabulate(names(encoder), matrix @ fit.mean, matrix @ fit.root)


def _unstandardise(
    attributes: Sequence[Attribute], index: int, level: int
) -> list[tuple[tuple[int, int], float]]:
    """(value − centre) / spread as a weighted sum of the raw value and the constant."""
    if index == CONSTANT or attributes[index].levels is not None:
        return [((index, level), 1.0)]
    attribute = attributes[index]
    return [((index, 0), 1 / attribute.spread), ((CONSTANT, 0), -attribute.centre / attribute.spread)]


def _name(attributes: Sequence[Attribute], index: int, level: int, prefix: str) -> str:
    if index == CONSTANT:
        return ""
    attribute = attributes[index]
    return prefix + attribute.name + ("" if attribute.levels is None else f"={attribute.levels[level]}")
