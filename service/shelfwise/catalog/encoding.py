"""Features and context as the sparse rows that the choice model reads."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shelfwise.catalog import labels
from shelfwise.catalog.attributes import Attribute
from shelfwise.choice.arrays import Floats, Indices
from shelfwise.choice.design import ATTRIBUTE, CONSTANT, TERM, Design, Plan, expanded
from shelfwise.errors import Invalid, quoted

MAX_TERMS = 512
MAX_COLUMNS = 1_000_000
_TASTE_AND_SLOPE = {labels.TASTE: (1, 0), labels.PRICE: (0, 1), labels.PRICE_FROM_ZERO: (-1, 1)}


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
        return Design(
            *expanded(self.plan, features, context), self.plan.terms["taste"], self.plan.terms["slope"]
        )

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
    def plan(self) -> Plan:
        terms = [
            (each.feature, each.context, each.start, *_TASTE_AND_SLOPE[each.kind]) for each in self.terms
        ]
        return Plan(_codings(self.features), _codings(self.context), np.array(terms, TERM))


def _codings(attributes: Sequence[Attribute]) -> NDArray[np.void]:
    codings, place = [], 0
    for each in (*attributes, Attribute("")):
        categories = 0 if each.levels is None else len(each.levels or "1")
        codings.append((each.centre, each.spread, each.blank, categories, place))
        place += max(categories, 1)
    return np.array(codings, ATTRIBUTE)
