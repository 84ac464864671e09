"""Features and context as the sparse rows that the choice model reads."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from shelfwise.catalog import labels
from shelfwise.catalog.attributes import Attribute
from shelfwise.choice.arrays import Columns, Flags, Floats, Indices
from shelfwise.choice.compilation import kernel
from shelfwise.choice.demand import Design
from shelfwise.errors import Invalid, quoted

CONSTANT = -1  # in place of an attribute's index: the constant 1
MAX_TERMS = 512
MAX_COLUMNS = 1_000_000


class Term(NamedTuple):
    """An item attribute times a customer attribute, in taste or in price, with a column a category."""

    kind: int
    feature: int
    context: int
    label: int
    start: int
    levels: int
    context_levels: int
    is_category: bool  # on the item's side

    @property
    def of_price(self) -> bool:
        return self.kind != labels.TASTE


class Layout(NamedTuple):
    """The serials of the attributes that a table of items, and a customer's context, hold."""

    features: tuple[int, ...]
    context: tuple[int, ...]


class _Standardiser(NamedTuple):
    centre: Floats
    spread: Floats
    blank: Floats
    is_category: Flags


class _Plan(NamedTuple):
    features: _Standardiser
    context: _Standardiser
    terms: Indices  # (terms, 4): feature, context, first column, number of context levels
    shared: Flags
    taste_terms: int
    pivoted_terms: int


@dataclass(frozen=True)
class Encoder:
    features: tuple[Attribute, ...]
    context: tuple[Attribute, ...]
    taste_features: tuple[str, ...]
    price_features: tuple[str, ...]
    price_unit: float | None  # the one price scale of an `absolute` shelf
    layouts: tuple[Layout, ...] = ()  # all that it has had, so that old decisions can still be read

    @property
    def layout(self) -> int:
        return len(self.layouts) - 1

    def over(self, features: Sequence[Attribute], context: Sequence[Attribute]) -> "Encoder":
        """This encoder with other attributes. One without a serial is new, and is given one."""
        last = max((serial for layout in self.layouts for side in layout for serial in side), default=0)
        serials = iter(range(last + 1, last + 1 + len(features) + len(context)))
        features, context = (
            tuple(each if each.serial else replace(each, serial=next(serials)) for each in side)
            for side in (features, context)
        )
        layout = Layout(*(tuple(each.serial for each in side) for side in (features, context)))
        layouts = self.layouts if self.layouts[-1:] == (layout,) else (*self.layouts, layout)
        encoder = replace(self, features=features, context=context, layouts=layouts)
        encoder._check_size()
        return encoder

    def design(self, features: Floats, context: Floats) -> Design:
        """From raw `features` (attributes, items) and `context` (attributes, 1 or items); NaN if unknown."""
        return _encode(self._plan, features, context)

    def scales(self, list_prices: Floats) -> Floats:
        return list_prices if self.price_unit is None else np.full(len(list_prices), self.price_unit)

    @cached_property
    def terms(self) -> tuple[Term, ...]:
        index = {attribute.name: position for position, attribute in enumerate(self.features)}
        tastes, prices = (
            [index[name] for name in names] for names in (self.taste_features, self.price_features)
        )
        sides = {
            labels.TASTE: [CONSTANT, *tastes],
            labels.PRICE: [CONSTANT, *(each for each in prices if each in tastes)],
            labels.PRICE_FROM_ZERO: [each for each in prices if each not in tastes],
        }
        features, context = (*self.features, Attribute("")), (*self.context, Attribute(""))
        terms, start = [], 0
        for kind, members in sides.items():
            for customer in range(CONSTANT, len(self.context)):
                for feature in members:
                    label = labels.term_label(kind, features[feature].serial, context[customer].serial)
                    counts = (len(each.levels or "1") for each in (features[feature], context[customer]))
                    is_category = features[feature].levels is not None
                    terms.append(
                        Term(kind, feature, customer, label, start, next(counts), next(counts), is_category)
                    )
                    start += terms[-1].levels * terms[-1].context_levels
        return tuple(terms)

    @cached_property
    def term_labels(self) -> Indices:
        return np.array([term.label for term in self.terms])

    @cached_property
    def category_terms(self) -> Indices:
        return np.array([term.label for term in self.terms if term.is_category], np.int64)

    @cached_property
    def column_labels(self) -> Indices:
        return np.concatenate(
            [labels.category_labels(term.label, term.levels, term.context_levels) for term in self.terms]
        )

    def _check_size(self) -> None:
        limits = ((self.features, labels.MAX_CATEGORIES), (self.context, labels.MAX_CONTEXT_CATEGORIES))
        for attributes, limit in limits:
            for attribute in attributes:
                if len(attribute.levels or ()) > limit:
                    raise Invalid(f"{quoted(attribute.name)} has had more than {limit:,} categories; drop it")
                if attribute.serial > labels.MAX_SERIAL:
                    raise Invalid(
                        f"the shelf has had {labels.MAX_SERIAL:,} features in all; create a new one"
                    )
        columns = sum(term.levels * term.context_levels for term in self.terms)
        for count, limit, unit in (
            (len(self.terms), MAX_TERMS, "terms"),
            (columns, MAX_COLUMNS, "coefficients"),
        ):
            if count > limit:
                raise Invalid(
                    f"crossing the features with the context gives {count:,} {unit}, and the limit is "
                    f"{limit:,}; name fewer features, price_features or context attributes"
                )

    @cached_property
    def _plan(self) -> _Plan:
        terms = self.terms
        return _Plan(
            _standardiser(self.features),
            _standardiser(self.context),
            np.array(
                [(each.feature, each.context, each.start, each.context_levels) for each in terms], np.int64
            ),
            np.array([term.levels == 1 for term in terms]),
            sum(term.kind == labels.TASTE for term in terms),
            sum(term.kind != labels.PRICE_FROM_ZERO for term in terms),
        )


def _standardiser(attributes: Sequence[Attribute]) -> _Standardiser:
    return _Standardiser(
        np.array([attribute.centre for attribute in attributes], np.float64),
        np.array([attribute.spread for attribute in attributes], np.float64),
        np.array([attribute.blank for attribute in attributes], np.float64),
        np.array([attribute.levels is not None for attribute in attributes], np.bool_),
    )


@kernel
def _standardise(standardiser: _Standardiser, raw: Floats) -> tuple[Floats, Columns]:
    """Values and levels, with the constant as an extra last row, where the index CONSTANT finds it."""
    shape = (raw.shape[0] + 1, raw.shape[1])
    values, levels = np.ones(shape), np.zeros(shape, np.int32)
    for attribute in range(len(raw)):
        centre, spread = standardiser.centre[attribute], standardiser.spread[attribute]
        is_category = standardiser.is_category[attribute]
        for item in range(raw.shape[1]):
            if math.isnan(raw[attribute, item]):
                values[attribute, item] = standardiser.blank[attribute]
            elif is_category:
                levels[attribute, item] = raw[attribute, item]
            else:
                values[attribute, item] = (raw[attribute, item] - centre) / spread
    return values, levels


@kernel
def _encode(plan: _Plan, features: Floats, context: Floats) -> Design:
    feature_values, feature_levels = _standardise(plan.features, features)
    context_values, context_levels = _standardise(plan.context, context)
    shape = (len(plan.terms), features.shape[1])
    values, columns = np.empty(shape), np.empty(shape, np.int32)
    one_customer = context.shape[1] == 1
    for term in range(shape[0]):
        feature, attribute, start, stride = plan.terms[term]
        for item in range(shape[1]):
            customer = 0 if one_customer else item
            values[term, item] = feature_values[feature, item] * context_values[attribute, customer]
            level = feature_levels[feature, item] * stride + context_levels[attribute, customer]
            columns[term, item] = start + level
    shared = plan.shared if one_customer else np.zeros(shape[0], np.bool_)
    return Design(values, columns, shared, plan.taste_terms, plan.pivoted_terms)
