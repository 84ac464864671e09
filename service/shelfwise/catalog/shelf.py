"""A shelf in the form that serving and learning read."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from hashlib import blake2b

import numpy as np

from shelfwise.catalog.encoding.attributes import Attribute, Value
from shelfwise.catalog.encoding.encoder import Encoder
from shelfwise.catalog.outcomes import COST, FIRST_FEATURE, LIST_PRICE, Outcomes
from shelfwise.catalog.price_rules import PriceBounds, price_warnings
from shelfwise.catalog.settings import Range, Settings
from shelfwise.choice.arrays import ABSENT, Flags, Floats, Indices, find
from shelfwise.choice.demand import Items
from shelfwise.errors import Invalid

DEFAULT_MIN_SENSITIVITY = 0.1  # to price / scale


@dataclass(frozen=True, eq=False)
class Shelf:
    """A shelf is a list of items with its settings. Every array is indexed by the item's row."""

    settings: Settings
    encoder: Encoder
    ids: list[str]
    table: Floats  # (FIRST_FEATURE + features, items), at list prices
    low: Floats  # the lowest and highest price steps within each item's range
    high: Floats
    has_conflict: Flags  # the price rules allow no price, so it keeps its list price
    pinned: Flags
    available: Flags  # available and not out of stock
    groups: Indices  # a hash of the name, or ABSENT
    keys: Indices  # a hash of each id
    units_sold: Floats  # recent_sales; NaN where there is no count
    is_new_item: Flags  # it joined a shelf that was already in use
    salt: str  # the key of the hash that assigns customers to the holdout
    bins_generation: int = 0  # rises when SupCB's bins must start again
    experiment: int = 0  # rises when the comparison with the holdout must start again
    titles: list[str | None] = field(default_factory=list)  # empty if no item has one

    def title_of(self, row: int) -> str | None:
        return self.titles[row] if self.titles else None

    @cached_property
    def row_of(self) -> dict[str, int]:
        return {item_id: row for row, item_id in enumerate(self.ids)}

    @cached_property
    def sales(self) -> Floats:
        """Return log(1 + units sold), centred on its mean."""
        sales: Floats = np.log1p(self.units_sold)
        return sales if np.isnan(sales).all() else sales - np.nanmean(sales)

    @cached_property
    def model_token(self) -> object:
        """Return a token that is shared by all versions of this shelf that give the same model."""
        return object()

    def reuse_caches_of(self, previous: "Shelf") -> None:
        """Reuse what was derived from an earlier version, if only prices, stock, pins or the like differ."""
        ours = self.settings
        theirs = previous.settings
        if (self.encoder, ours.effects, ours.max_items) != (
            previous.encoder,
            theirs.effects,
            theirs.max_items,
        ):
            return
        if all(map(np.array_equal, self._modelled_arrays(), previous._modelled_arrays())):
            vars(self).update(model_token=previous.model_token, row_of=previous.row_of)

    def without(self, sold_out: Iterable[str]) -> "Shelf":
        """Return the shelf with these items no longer available."""
        available = self.available.copy()
        available[[self.row_of[item_id] for item_id in sold_out if item_id in self.row_of]] = False
        shelf = replace(self, available=available)
        vars(shelf).update(model_token=self.model_token, row_of=self.row_of)
        return shelf

    def _modelled_arrays(self) -> tuple[Indices | Flags, ...]:
        """Return the arrays that the model depends on. Floats are viewed as bits, so that NaN equals NaN."""
        numbers = self.units_sold, self.table[FIRST_FEATURE:]
        return self.keys, self.is_new_item, *(each.view(np.int64) for each in numbers)

    @cached_property
    def feature_fields(self) -> dict[str, tuple[int, Attribute]]:
        """Map each feature's name to its row of `table` and its attribute."""
        features = enumerate(self.encoder.features, FIRST_FEATURE)
        return {attribute.name: (row, attribute) for row, attribute in features}

    @cached_property
    def clamped_items(self) -> dict[Attribute, Flags]:
        """Flag, for each feature that has any, the items whose value was clamped."""
        found = {each: np.isin(self.table[row], each.bounds) for row, each in self.feature_fields.values()}
        return {attribute: is_clamped for attribute, is_clamped in found.items() if is_clamped.any()}

    @property
    def conflicting_ids(self) -> set[str]:
        return {self.ids[row] for row in np.flatnonzero(self.has_conflict).tolist()}

    def columns_of(self, keys: Indices) -> Floats:
        """Return these items' columns of `table`, with NaN for an item that is not in the catalogue."""
        rows, columns = find(keys, self.keys), np.full((len(self.table), len(keys)), math.nan)
        columns[:, rows != ABSENT] = self.table[:, rows[rows != ABSENT]]
        return columns

    def in_present_layout(self, outcomes: Outcomes) -> Outcomes:
        """Convert outcomes to the present layout.

        A feature added since takes its values from the catalogue.
        """
        encoder = self.encoder
        if outcomes.layout == encoder.layout:
            return outcomes
        then = encoder.layouts[outcomes.layout]
        now = encoder.layouts[-1]
        shown = self.columns_of(outcomes.items)
        context = np.full((len(now.context), len(outcomes)), math.nan)
        shown[:FIRST_FEATURE] = outcomes.shown[:FIRST_FEATURE]
        for rows, old_rows, serials, old_serials in (
            (shown[FIRST_FEATURE:], outcomes.shown[FIRST_FEATURE:], now.features, then.features),
            (context, outcomes.context, now.context, then.context),
        ):
            for serial in set(serials) & set(old_serials):
                rows[serials.index(serial)] = old_rows[old_serials.index(serial)]
        return replace(outcomes, shown=shown, context=context, layout=encoder.layout)

    @cached_property
    def model_digest(self) -> str:
        """Return a digest of all that a fit takes from the shelf. Prices and stock are not part of it."""
        switches = np.array(self.settings.effects)
        digest = blake2b(digest_size=8)
        for part in (switches, self.encoder.term_labels, self.sales[~np.isnan(self.sales)]):
            digest.update(part.tobytes())
        return digest.hexdigest()

    @cached_property
    def in_stock(self) -> Indices:
        """Return the rows of the items that can be offered."""
        return np.flatnonzero(self.available)

    @cached_property
    def unknown_context(self) -> Floats:
        return np.full((len(self.encoder.context), 1), math.nan)

    @cached_property
    def min_sensitivity(self) -> float:
        given = self.settings.min_price_sensitivity
        return DEFAULT_MIN_SENSITIVITY if given is None else given * (self.encoder.price_unit or 1.0)

    def raw_context(self, context: Mapping[str, Value | None]) -> tuple[Floats, list[str]]:
        """Return a customer's attributes as a column, and the names of those that are not as declared.

        Those count as unknown. A number outside its range counts as the nearer end.
        """
        raw = self.unknown_context.copy()
        undeclared = []
        for name, value in context.items():
            if value is None:
                continue
            try:
                position, attribute, bounds = self._context_fields[name]
                if bounds and not isinstance(value, str):
                    value = min(max(value, bounds[0]), bounds[1])
                raw[position, 0] = attribute.raw(value)
            except (KeyError, Invalid):
                undeclared.append(name)
        return raw, undeclared

    @cached_property
    def _context_fields(self) -> dict[str, tuple[int, Attribute, tuple[float, float] | None]]:
        declared = (self.settings.context or {}).items()
        bounds = {name: (kind.min, kind.max) for name, kind in declared if isinstance(kind, Range)}
        return {
            each.name: (row, each, bounds.get(each.name)) for row, each in enumerate(self.encoder.context)
        }

    def items(self, rows: Indices, table: Floats, context: Floats, max_items: int) -> Items:
        """Return the shelf in the kernels' form.

        `table` is the shelf's own, or a copy with a request's features.
        """
        return Items(
            rows,
            self.encoder.plan,
            table[FIRST_FEATURE:],
            context,
            table is not self.table,
            self.low,
            self.high,
            self._costs,
            self._scales,
            self.pinned,
            self.groups,
            self._step,
            max_items,
            self.settings.max_per_group,
            self.min_sensitivity,
        )

    @cached_property
    def warnings(self) -> list[str]:
        return [
            *price_warnings(
                self.settings, self.ids, self.table[COST], PriceBounds(self.low, self.high, self.has_conflict)
            )
        ]

    @cached_property
    def _step(self) -> float:
        return self.settings.step

    @cached_property
    def _costs(self) -> Floats:
        """Return the costs that the objective counts. An item that lacks one is given the usual margin."""
        costs: Floats = self.table[COST] * (self.settings.objective == "profit")
        prices = self.table[LIST_PRICE]
        if (lacks_cost := self.has_conflict & (costs == 0)).any() and costs.any():
            costs[lacks_cost] = np.median((costs / prices)[costs > 0]) * prices[lacks_cost]
        return costs

    @cached_property
    def _scales(self) -> Floats:
        return self.encoder.scales(self.table[LIST_PRICE])
