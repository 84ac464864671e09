"""Features and context as the sparse rows that the choice model reads."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from shelfwise.catalog.attributes import Attribute
from shelfwise.catalog.settings import MAX_PARAMETERS
from shelfwise.choice.arrays import Columns, Flags, Floats, Indices
from shelfwise.choice.compilation import kernel
from shelfwise.choice.demand import Design
from shelfwise.choice.gaussian import Gaussian
from shelfwise.errors import Invalid

CONSTANT = -1  # in place of an attribute's index: the constant 1

# (mean, standard deviation) of the prior, on standardised features.
_UTILITY_AT_LIST_PRICE = (-3.0, 2.0)
_SENSITIVITY = (3.0, 1.0)
_ALL_TASTES_DEVIATION = 1.1
_ALL_PRICE_FEATURES_DEVIATION = 0.9


class Parameter(NamedTuple):
    """The meaning of an entry of θ: an item attribute times a customer attribute, in taste or in price."""

    of_price: bool
    feature: int
    level: int
    context: int
    context_level: int


class _Standardiser(NamedTuple):
    centre: Floats
    spread: Floats
    is_category: Flags


class _Layout(NamedTuple):
    features: _Standardiser
    context: _Standardiser
    terms: Indices  # (terms, 4): feature, context, start in `lookup`, number of context levels
    lookup: Columns
    shared: Flags
    taste_terms: int


@dataclass(frozen=True)
class Encoder:
    """Frozen when a shelf is created, except that new categories append parameters."""

    features: tuple[Attribute, ...]  # with item effects, the last one is the item's id
    context: tuple[Attribute, ...]
    taste_features: tuple[str, ...]
    price_features: tuple[str, ...]
    item_effects: bool
    price_unit: float | None  # the one price scale of an `absolute` shelf
    parameters: tuple[Parameter, ...] = ()

    @property
    def named_features(self) -> tuple[Attribute, ...]:
        return self.features[:-1] if self.item_effects else self.features

    def grown(self, features: Sequence[Attribute], context: Sequence[Attribute]) -> "Encoder":
        """This encoder over the same attributes with more categories."""
        wider = replace(self, features=tuple(features), context=tuple(context))
        terms = list(wider._terms())
        count = sum(
            _level_count(features, feature) * _level_count(context, attribute)
            for _, feature, attribute in terms
        )
        if count > MAX_PARAMETERS:
            advice = "set item_effects to false, or use" if self.item_effects else "use"
            raise Invalid(
                f"the model would have {count:,} parameters, and the limit is {MAX_PARAMETERS}; "
                f"{advice} fewer features, price_features, categories or context attributes"
            )
        needed = (parameter for term in terms for parameter in wider._parameters_of(*term))
        return replace(wider, parameters=tuple(dict.fromkeys((*self.parameters, *needed))))

    def design(self, features: Floats, context: Floats) -> Design:
        """From raw `features` (attributes, items) and `context` (attributes, 1 or items; NaN if unknown)."""
        return _encode(self._layout, features, context)

    def is_category(self, parameter: Parameter) -> bool:
        return parameter.feature != CONSTANT and self.features[parameter.feature].levels is not None

    def scales(self, list_prices: Floats) -> Floats:
        return list_prices if self.price_unit is None else np.full(len(list_prices), self.price_unit)

    @cached_property
    def column_of(self) -> dict[Parameter, int]:
        return {parameter: column for column, parameter in enumerate(self.parameters)}

    @cached_property
    def from_list_price(self) -> Floats:
        """Takes tastes stated at price = scale to θ, whose tastes are utilities at price zero."""
        matrix = np.eye(len(self.parameters))
        for column, parameter in enumerate(self.parameters):
            twin = self.column_of.get(parameter._replace(of_price=False))
            if parameter.of_price and twin is not None:
                matrix[twin, column] = 1.0
        return matrix

    @cached_property
    def prior(self) -> Gaussian:
        """Independent beliefs about utility *at list price* and sensitivity, rewritten in terms of θ."""
        means, deviations = np.array([self._prior_of(parameter) for parameter in self.parameters]).T
        whitener = np.linalg.inv(self.from_list_price) / deviations[:, None]
        return Gaussian(self.from_list_price @ means, whitener.T @ whitener)

    def _prior_of(self, parameter: Parameter) -> tuple[float, float]:
        """Many features share one budget of variance, so adding some does not make utilities wilder."""
        if parameter.feature == parameter.context == CONSTANT:
            return _SENSITIVITY if parameter.of_price else _UTILITY_AT_LIST_PRICE
        # A feature that is not also a taste has only this coefficient to carry its whole effect.
        if self.is_category(parameter) or parameter._replace(of_price=False) not in self.column_of:
            deviation = 1.0
        elif parameter.of_price:
            deviation = _ALL_PRICE_FEATURES_DEVIATION / math.sqrt(len(self.price_features) or 1)
        else:
            deviation = min(1.0, _ALL_TASTES_DEVIATION / math.sqrt(len(self.taste_features) or 1))
        return 0.0, deviation if CONSTANT in (parameter.feature, parameter.context) else deviation / 2

    def _terms(self) -> Iterator[tuple[bool, int, int]]:
        index = {attribute.name: position for position, attribute in enumerate(self.named_features)}
        for of_price, names in ((False, self.taste_features), (True, self.price_features)):
            for attribute in (CONSTANT, *range(len(self.context))):
                for feature in (CONSTANT, *(index[name] for name in names)):
                    yield of_price, feature, attribute
            if self.item_effects and not of_price:
                yield False, len(self.features) - 1, CONSTANT

    def _parameters_of(self, of_price: bool, feature: int, attribute: int) -> Iterator[Parameter]:
        levels = range(_level_count(self.features, feature))
        for level, context_level in product(levels, range(_level_count(self.context, attribute))):
            yield Parameter(of_price, feature, level, attribute, context_level)

    @cached_property
    def _layout(self) -> _Layout:
        terms, shared, taste_terms = [], [], 0
        lookup: list[int] = []
        for of_price, feature, attribute in self._terms():
            terms.append((feature, attribute, len(lookup), _level_count(self.context, attribute)))
            shared.append(_level_count(self.features, feature) == 1)
            lookup += (self.column_of[each] for each in self._parameters_of(of_price, feature, attribute))
            taste_terms += not of_price
        return _Layout(
            _standardiser(self.features),
            _standardiser(self.context),
            np.array(terms, np.int64),
            np.array(lookup, np.uint16),
            np.array(shared),
            taste_terms,
        )


def _level_count(attributes: Sequence[Attribute], index: int) -> int:
    return 1 if index == CONSTANT else len(attributes[index].levels or "1")


def _standardiser(attributes: Sequence[Attribute]) -> _Standardiser:
    return _Standardiser(
        np.array([attribute.centre for attribute in attributes], np.float64),
        np.array([attribute.spread for attribute in attributes], np.float64),
        np.array([attribute.levels is not None for attribute in attributes], np.bool_),
    )


@kernel
def _standardise(standardiser: _Standardiser, raw: Floats) -> tuple[Floats, Columns]:
    """Values and levels, with the constant as an extra last row, where the index CONSTANT finds it."""
    shape = (raw.shape[0] + 1, raw.shape[1])
    values, levels = np.ones(shape), np.zeros(shape, np.uint16)
    for attribute in range(len(raw)):
        centre, spread = standardiser.centre[attribute], standardiser.spread[attribute]
        is_category = standardiser.is_category[attribute]
        for item in range(raw.shape[1]):
            if math.isnan(raw[attribute, item]):
                values[attribute, item] = 0.0
            elif is_category:
                levels[attribute, item] = raw[attribute, item]
            else:
                values[attribute, item] = (raw[attribute, item] - centre) / spread
    return values, levels


@kernel
def _encode(layout: _Layout, features: Floats, context: Floats) -> Design:
    feature_values, feature_levels = _standardise(layout.features, features)
    context_values, context_levels = _standardise(layout.context, context)
    shape = (len(layout.terms), features.shape[1])
    values, columns, lookup = np.empty(shape), np.empty(shape, np.uint16), layout.lookup
    one_customer = context.shape[1] == 1
    for term in range(shape[0]):
        feature, attribute, start, stride = layout.terms[term]
        for item in range(shape[1]):
            customer = 0 if one_customer else item
            values[term, item] = feature_values[feature, item] * context_values[attribute, customer]
            level = feature_levels[feature, item] * stride + context_levels[attribute, customer]
            columns[term, item] = lookup[start + level]
    shared = layout.shared if one_customer else np.zeros(shape[0], np.bool_)
    return Design(values, columns, shared, layout.taste_terms)
