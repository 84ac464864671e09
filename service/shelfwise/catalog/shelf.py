"""A shelf in the form that serving and learning read."""

import math
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from hashlib import blake2b

import numpy as np
from numpy.typing import NDArray

from shelfwise.catalog.encoding.attributes import Attribute, Value
from shelfwise.catalog.encoding.encoder import Encoder
from shelfwise.catalog.outcomes import COST, FIRST_FEATURE, LIST_PRICE, Outcomes
from shelfwise.catalog.price_rules import PriceBounds, category_warnings, price_warnings
from shelfwise.catalog.products import Products, no_former_groups
from shelfwise.catalog.settings import Range, Settings
from shelfwise.choice.arrays import ABSENT, Flags, Floats, Indices, find
from shelfwise.choice.demand import Items
from shelfwise.errors import Invalid, quoted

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
    is_out_of_stock: Flags  # it would be available, but its last count was 0
    has_cost: Flags
    tax_rates: Floats
    sale_changes: Floats  # when a sale next starts or ends, in milliseconds since 1970, or infinity
    groups: Indices  # a hash of the name, or ABSENT
    categories: Indices  # the same, of the value of `category_feature`; set only under `price_scope: shop`
    event_bits: NDArray[np.uint8]  # (bytes, items): a bit for each event, which is set if the item is in it
    keys: Indices  # a hash of each stored id
    units_sold: Floats  # recent_sales; NaN where there is no count
    is_new_item: Flags  # it joined a shelf that was already in use
    salt: str  # the key of the hash that assigns customers to the holdout
    bins_generation: int = 0  # rises when SupCB's bins must start again
    experiment: int = 0  # rises when the comparison with the holdout must start again
    titles: list[str | None] = field(default_factory=list)  # empty if no item has one
    first_ids: dict[str, str] = field(default_factory=dict)  # of the items that have had another id
    tax_class_names: list[str] = field(default_factory=list)  # those in the last whole catalogue
    source_version: bytes = b""  # for a placement, the version of its source that the items are from
    former_groups: Indices = field(default_factory=no_former_groups)  # see `Products`
    # These are each item's sales by the shop's orders, which the prior reads in place of `units_sold`. They
    # are stored with the price list, and not with the shelf.
    popularity: Floats | None = None

    def title_of(self, row: int) -> str | None:
        return self.titles[row] if self.titles else None

    def search(self, text: str) -> Flags:
        """Flag the items whose id or title has this text, in any letter case."""
        if not text:
            return np.ones(len(self.ids), np.bool_)
        sought = text.casefold()
        names = (f"{item_id}\n{self.title_of(row) or ''}" for row, item_id in enumerate(self.ids))
        return np.array([sought in name.casefold() for name in names], np.bool_)

    @cached_property
    def row_of(self) -> dict[str, int]:
        return dict(zip(self.ids, range(len(self.ids)), strict=True))

    @cached_property
    def stored_ids(self) -> list[str]:
        """Return the id under which decisions, orders and totals name each item."""
        return [*map(self.stored_id, self.ids)] if self.first_ids else self.ids

    def stored_id(self, item_id: str) -> str:
        return self.first_ids.get(item_id, item_id)

    def present_id(self, stored_id: str) -> str:
        return self._present_ids.get(stored_id, stored_id)

    @cached_property
    def _present_ids(self) -> dict[str, str]:
        return {first: item_id for item_id, first in self.first_ids.items()}

    @cached_property
    def products(self) -> Products:
        return Products(self.keys, self.groups, self.former_groups)

    @property
    def _prior_sales(self) -> Floats:
        return self.units_sold if self.popularity is None else self.popularity

    @cached_property
    def sales(self) -> Floats:
        """Return log(1 + units sold) of each item's product, centred on the products' mean."""
        sales = np.log1p(self.products.sums(self._prior_sales))
        centred: Floats = sales if np.isnan(sales).all() else sales - np.nanmean(sales)
        return centred[self.products.indices]

    @cached_property
    def product_categories(self) -> Indices:
        """Return the category of each item's product, which is that of its first item."""
        return self.categories[self.products.first_rows][self.products.indices]

    @cached_property
    def is_new_product(self) -> Flags:
        """Flag the items of the products whose items are all new."""
        is_new: Flags = self.products.sums((~self.is_new_item).astype(float)) == 0
        return is_new[self.products.indices]

    @cached_property
    def next_sale_change(self) -> float:
        return float(self.sale_changes.min(initial=math.inf))

    def next_price_edit(self, now_ms: float) -> float:
        """Return when a sale or a freeze next starts or ends, or infinity."""
        return self._price_edits[bisect_right(self._price_edits, now_ms)]

    @cached_property
    def _price_edits(self) -> list[float]:
        freezes = (moment for each in self.settings.events.values() if each.freeze for moment in each.span_ms)
        return sorted([*freezes, self.next_sale_change, math.inf])

    def in_events(self, start_ms: float, end_ms: float) -> Flags:
        """Flag the items of the events that overlap this span of time."""
        spans = (each.span_ms for each in self.settings.events.values())
        return self._in_any(starts < end_ms and ends > start_ms for starts, ends in spans)

    def in_event(self, event_id: str) -> Flags:
        return self._in_any(name == event_id for name in self.settings.events)

    @cached_property
    def is_frozen(self) -> Flags:
        """Flag the items that an event keeps at the owner's prices."""
        return self._in_any(each.frozen for each in self.settings.events.values())

    @property
    def has_no_price_range(self) -> bool:
        """Tell whether no price can move. A frozen item may have a range again when its event ends."""
        return bool(((self.low == self.high) & ~self.is_frozen).all())

    def _in_any(self, is_chosen: Iterable[bool]) -> Flags:
        """Flag the items of the chosen events, given a flag for each event."""
        wanted = np.packbits(np.fromiter(is_chosen, np.bool_))
        return np.asarray((self.event_bits[wanted > 0] & wanted[wanted > 0, None]).any(axis=0))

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
            self._share_caches_of(previous)

    def _share_caches_of(self, other: "Shelf") -> None:
        vars(self).update(model_token=other.model_token, products=other.products)
        if self.first_ids == other.first_ids:
            vars(self).update(row_of=other.row_of)

    def with_stock(self, has_stock: Mapping[str, bool]) -> "Shelf":
        """Return the shelf after sales and returns. `has_stock` has the stored ids that changed."""
        available = self.available.copy()
        for stored_id, is_left in has_stock.items():
            if (row := self.row_of.get(self.present_id(stored_id))) is not None:
                available[row] = is_left and (available[row] or self.is_out_of_stock[row])
        return self.with_available(available, self.settings.paused)

    def with_available(self, available: Flags, paused: bool) -> "Shelf":
        """Return the shelf with these items on offer, and no others."""
        shelf = replace(
            self, available=available, settings=self.settings.model_copy(update={"paused": paused})
        )
        shelf._share_caches_of(self)
        return shelf

    def _modelled_arrays(self) -> tuple[Indices | Flags, ...]:
        """Return the arrays that the model depends on. Floats are viewed as bits, so that NaN equals NaN."""
        numbers = self._prior_sales, self.table[FIRST_FEATURE:]
        return self.keys, self.groups, self.is_new_item, *(each.view(np.int64) for each in numbers)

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

    def columns_of(self, keys: Indices, are_products: bool = False) -> Floats:
        """Return these items' columns of `table`, with NaN for an item that is not in the catalogue.

        A product gets the column of its first item.
        """
        rows = find(keys, self.products.keys if are_products else self.keys)
        columns = np.full((len(self.table), len(keys)), math.nan)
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
        sales = self.sales[~np.isnan(self.sales)]
        for part in (switches, self.encoder.term_labels, sales, self.products.aliases):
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

    def items(
        self, rows: Indices, table: Floats, context: Floats, max_items: int, must_fill: bool = False
    ) -> Items:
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
            self.objective_costs,
            self.tax_factors,
            self._scales,
            self.pinned,
            self.groups,
            self._step,
            max_items,
            must_fill,
            self.settings.max_per_group,
            self.min_sensitivity,
        )

    @cached_property
    def warnings(self) -> list[str]:
        bounds = PriceBounds(self.low, self.high, self.has_conflict)
        costs = self.table[COST] * self.tax_factors
        return [
            *price_warnings(self.settings, self.ids, costs, self.has_cost, bounds),
            *category_warnings(self.settings, self.categories),
            *(
                f"price_ranges: no item has {quoted(name)} = {quoted(value)}."
                for name, value in self._unknown_values()
            ),
        ]

    def _unknown_values(self) -> Iterator[tuple[str, Value]]:
        """Yield the conditions of `price_ranges` that look misspelt."""
        for name, value in (each for rule in self.settings.price_ranges for each in rule.where.items()):
            if name not in self.feature_fields:
                if self.ids and self.settings.features is None:  # otherwise items may have further features
                    yield name, value
            elif (known := self.feature_fields[name][1].categories) is not None and value not in known:
                yield name, value

    @cached_property
    def tax_factors(self) -> Floats:
        return 1 + self.tax_rates

    @cached_property
    def _step(self) -> float:
        return self.settings.step

    @cached_property
    def objective_costs(self) -> Floats:
        """Return the costs that the objective counts. An item that lacks one is given the usual margin."""
        costs: Floats = self.table[COST] * (self.settings.objective == "profit")
        prices = self.table[LIST_PRICE]
        if (lacks_cost := self.has_conflict & (costs == 0)).any() and costs.any():
            costs[lacks_cost] = np.median((costs / prices)[costs > 0]) * prices[lacks_cost]
        return costs

    @cached_property
    def _scales(self) -> Floats:
        return self.encoder.scales(self.table[LIST_PRICE])
