"""A shelf in the form that serving and learning read."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from shelfwise.catalog.attributes import Attribute, Value
from shelfwise.catalog.encoding import Encoder
from shelfwise.catalog.outcomes import COST, FIRST_FEATURE, LIST_PRICE
from shelfwise.catalog.settings import Range, Settings
from shelfwise.choice.arrays import Flags, Floats, Indices
from shelfwise.choice.demand import Items
from shelfwise.errors import Invalid, quoted

DEFAULT_MIN_SENSITIVITY = 0.1  # to price / scale


@dataclass(frozen=True, eq=False)
class Shelf:
    settings: Settings
    encoder: Encoder
    ids: list[str]
    table: Floats  # (FIRST_FEATURE + features, items), at list prices
    low: Floats  # the lowest and highest price steps within each item's range
    high: Floats
    pinned: Flags
    available: Flags
    salt: str  # keys the hash that assigns customers to the holdout
    ladder: int = 0  # rises when SupCB's bins must start again
    experiment: int = 0  # rises when the comparison with the holdout must start again

    @cached_property
    def row_of(self) -> dict[str, int]:
        return {item_id: row for row, item_id in enumerate(self.ids)}

    @cached_property
    def feature_fields(self) -> dict[str, tuple[int, Attribute]]:
        """Each named feature's row of `table`, and its coding."""
        features = enumerate(self.encoder.named_features, FIRST_FEATURE)
        return {attribute.name: (field, attribute) for field, attribute in features}

    @cached_property
    def in_stock(self) -> Indices:
        return np.flatnonzero(self.available)

    @cached_property
    def unknown_context(self) -> Floats:
        return np.full((len(self.encoder.context), 1), math.nan)

    @cached_property
    def min_sensitivity(self) -> float:
        given = self.settings.min_price_sensitivity
        return DEFAULT_MIN_SENSITIVITY if given is None else given * (self.encoder.price_unit or 1.0)

    def raw_context(self, context: Mapping[str, Value]) -> Floats:
        """A customer's attributes as a column. A number outside its range counts as the nearer end."""
        declared = self.settings.context or {}
        for name in context.keys() - declared.keys():
            raise Invalid(f"context: the shelf declares no attribute {quoted(name)}")
        raw = self.unknown_context.copy()
        for position, attribute in enumerate(self.encoder.context):
            value, bounds = context.get(attribute.name), declared[attribute.name]
            if value is None:
                continue
            if isinstance(bounds, Range) and not isinstance(value, str):
                value = min(max(value, bounds.min), bounds.max)
            try:
                raw[position, 0] = attribute.raw(value)
            except Invalid as error:
                raise Invalid(f"context: {error}") from None
        return raw

    def items(self, rows: Indices, table: Floats, context: Floats, max_items: int) -> Items:
        """The given rows as one customer sees them; `table` holds those rows' columns."""
        return Items(
            self.encoder.design(table[FIRST_FEATURE:], context),
            self.low[rows],
            self.high[rows],
            table[COST] if self.settings.objective == "profit" else np.zeros(len(rows)),
            self.encoder.scales(table[LIST_PRICE]),
            self.pinned[rows],
            self.settings.price_step,
            max_items,
            self.min_sensitivity,
        )
