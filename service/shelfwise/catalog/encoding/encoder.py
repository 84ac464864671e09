"""The encoding of features and context as the sparse rows that the choice model reads."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shelfwise.catalog.encoding import labels
from shelfwise.catalog.encoding.attributes import Attribute
from shelfwise.choice.arrays import Floats, Indices
from shelfwise.choice.design import ATTRIBUTE, CONSTANT, TERM, Design, EncodingPlan, design_matrix
from shelfwise.errors import Invalid, quoted

MAX_TERMS = 512
MAX_COLUMNS = 1_000_000
_TASTE_AND_SLOPE = {labels.TASTE: (1, 0), labels.PRICE: (0, 1), labels.PRICE_FROM_ZERO: (-1, 1)}


class Term(NamedTuple):
    """A term is an item attribute times a customer attribute, in taste or in price.

    It has a column for each category.
    """

    kind: int
    feature: int
    context: int
    label: int
    start: int
    categories: int
    context_categories: int
    is_category: bool  # on the item's side

    @property
    def of_price(self) -> bool:
        return self.kind != labels.TASTE


class Layout(NamedTuple):
    """A layout lists the serials of the attributes in a table of items and in a customer's context."""

    features: tuple[int, ...]
    context: tuple[int, ...]


@dataclass(frozen=True)
class Encoder:
    """An encoder holds a shelf's attributes, and derives the model's terms from them."""

    features: tuple[Attribute, ...]
    context: tuple[Attribute, ...]
    taste_features: tuple[str, ...]
    price_features: tuple[str, ...]
    price_unit: float | None  # the one price scale of an `absolute` shelf
    layouts: tuple[Layout, ...] = ()  # every layout so far, so that old decisions can still be read

    @property
    def layout(self) -> int:
        """Return the number of the present layout."""
        return len(self.layouts) - 1

    def with_attributes(self, features: Sequence[Attribute], context: Sequence[Attribute]) -> "Encoder":
        """Return this encoder with other attributes.

        An attribute without a serial is new, and is given one.
        """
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
        """Encode raw `features` (attributes, items) and `context` (attributes, 1 or items).

        NaN means unknown.
        """
        return Design(
            *design_matrix(self.plan, features, context), self.plan.terms["taste"], self.plan.terms["slope"]
        )

    def scales(self, list_prices: Floats) -> Floats:
        """Return the amount by which each item's price is divided before it enters the model."""
        return list_prices if self.price_unit is None else np.full(len(list_prices), self.price_unit)

    @cached_property
    def terms(self) -> tuple[Term, ...]:
        """List the terms: every feature and the constant, times every context attribute and the constant."""
        index = {attribute.name: position for position, attribute in enumerate(self.features)}
        tastes, prices = (
            [index[name] for name in names] for names in (self.taste_features, self.price_features)
        )
        sides = {
            labels.TASTE: [CONSTANT, *tastes],
            labels.PRICE: [CONSTANT, *(each for each in prices if each in tastes)],
            labels.PRICE_FROM_ZERO: [each for each in prices if each not in tastes],
        }
        features = (*self.features, Attribute(""))
        context = (*self.context, Attribute(""))
        terms = []
        start = 0
        for kind, members in sides.items():
            for customer in range(CONSTANT, len(self.context)):
                for feature in members:
                    label = labels.term_label(kind, features[feature].serial, context[customer].serial)
                    counts = (len(each.categories or "1") for each in (features[feature], context[customer]))
                    is_category = features[feature].categories is not None
                    terms.append(
                        Term(kind, feature, customer, label, start, next(counts), next(counts), is_category)
                    )
                    start += terms[-1].categories * terms[-1].context_categories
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
            [
                labels.category_labels(term.label, term.categories, term.context_categories)
                for term in self.terms
            ]
        )

    def _check_size(self) -> None:
        limits = ((self.features, labels.MAX_CATEGORIES), (self.context, labels.MAX_CONTEXT_CATEGORIES))
        for attributes, limit in limits:
            for attribute in attributes:
                if len(attribute.categories or ()) > limit:
                    raise Invalid(f"{quoted(attribute.name)} has had more than {limit:,} categories; drop it")
                if attribute.serial > labels.MAX_SERIAL:
                    raise Invalid(
                        f"the shelf has had {labels.MAX_SERIAL:,} features in all; create a new one"
                    )
        columns = sum(term.categories * term.context_categories for term in self.terms)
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
    def plan(self) -> EncodingPlan:
        """Return the encoder in the kernels' form."""
        terms = [
            (each.feature, each.context, each.start, *_TASTE_AND_SLOPE[each.kind]) for each in self.terms
        ]
        return EncodingPlan(_codings(self.features), _codings(self.context), np.array(terms, TERM))


def _codings(attributes: Sequence[Attribute]) -> NDArray[np.void]:
    codings = []
    start = 0
    for each in (*attributes, Attribute("")):
        categories = 0 if each.categories is None else len(each.categories or "1")
        codings.append((each.centre, each.scale, each.imputed, categories, start))
        start += max(categories, 1)
    return np.array(codings, ATTRIBUTE)
