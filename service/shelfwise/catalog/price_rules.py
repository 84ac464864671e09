"""The shop's price rules: which prices each item may have, and what the shop should be warned of."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from shelfwise.catalog.fields import MAX_MONEY, MONEY_DECIMALS, FeatureValue
from shelfwise.catalog.items import Item
from shelfwise.catalog.settings import PriceRange, Settings
from shelfwise.choice.arrays import ABSENT, Flags, Floats, Indices
from shelfwise.errors import Invalid, first_few, quoted

_FIXED = PriceRange(min=1, max=1)
_ROUNDING_ERROR = 1e-14  # in floats, 0.07 / 0.01 is just above 7, and 10 × 1.1 just above 11
_JUST = 1e-12  # as a share of a price: more than that error, and less than any price step

MIN_CATEGORIES = 4  # for the category holdout
REVENUE_WARNING = (
    "The objective is revenue, which ignores what goods cost. It usually takes prices to the bottom of their "
    "ranges, and profit can fall while revenue rises. To aim for profit, give costs or set assumed_margin, "
    "and set the objective to profit."
)


class PriceGrid(NamedTuple):
    """The grid holds the prices `ending` + k · `step`."""

    step: float
    ending: float

    @staticmethod
    def of(settings: Settings) -> "PriceGrid":
        return PriceGrid(settings.step, settings.price_ending)

    def nearest(self, prices: Floats, steps_up: Flags | Indices | int = 0) -> Floats:
        """Round to the nearest grid price, then go up by `steps_up` steps."""
        steps = np.rint((prices - self.ending) / self.step) + steps_up
        return np.round(self.ending + steps * self.step, MONEY_DECIMALS) + 0.0  # never −0

    def at_least(self, prices: Floats) -> Floats:
        """Round up to the grid."""
        return self.nearest(prices, self.nearest(prices) < prices * (1 - _ROUNDING_ERROR))

    def at_most(self, prices: Floats) -> Floats:
        """Round down to the grid."""
        return self.nearest(prices, -1 * (self.nearest(prices) > prices * (1 + _ROUNDING_ERROR)))


class PriceBounds(NamedTuple):
    """These are each item's lowest and highest price."""

    low: Floats
    high: Floats
    has_conflict: Flags  # the rules allow no price, so the item keeps its list price


class _Limits(NamedTuple):
    """These are the limits that the rules set, before they are rounded to the grid."""

    least: Floats
    most: Floats
    floors: Floats  # by min_margin
    is_fixed: Flags


def tax_rates(items: Sequence[Item], settings: Settings) -> Floats:
    """Return the rate of the tax that each item's prices include."""
    usual = [settings.tax_classes.get(item.tax_class or "", settings.tax_rate) for item in items]
    own = _amounts(items, "tax_rate")
    return np.where(np.isnan(own), usual, own)


def unit_costs(items: Sequence[Item], settings: Settings) -> Floats:
    """Return each item's own cost, or else the one that `assumed_margin` implies, or else NaN."""
    costs = _amounts(items, "cost")
    if settings.assumed_margin is None:
        return costs
    # A sale lowers the price, and not the cost.
    regular = np.fmax(_amounts(items, "price"), _amounts(items, "regular_price"))
    assumed = (1 - settings.assumed_margin) * regular / (1 + tax_rates(items, settings))
    return np.where(np.isnan(costs), np.round(assumed, MONEY_DECIMALS), costs)


def costs_with_tax(items: Sequence[Item], settings: Settings) -> Floats:
    """Return the price at which each item only covers its cost, or NaN if it has none."""
    return unit_costs(items, settings) * (1 + tax_rates(items, settings))


def price_bounds(items: Sequence[Item], settings: Settings) -> PriceBounds:
    """Return each item's lowest and highest price.

    An item without a range keeps its price, even off the grid. So does one that the rules allow no price,
    and one that an event freezes.
    """
    least, most, floors, is_fixed = _limits(items, settings)
    grid = PriceGrid.of(settings)
    low = np.where(is_fixed, most, grid.at_least(np.fmax(least, floors)))
    high = np.where(is_fixed, most, grid.at_most(most))
    has_conflict = (low > high) | (floors > most * (1 + _ROUNDING_ERROR)) | _lacks_cost(items, settings)
    prices = _amounts(items, "price")
    stays = has_conflict | matching(
        items, [each.where for each in settings.events.values() if each.frozen]
    ).any(0)
    return PriceBounds(np.where(stays, prices, low), np.where(stays, prices, high), has_conflict)


def _limits(items: Sequence[Item], settings: Settings) -> _Limits:
    prices, least, most = (_amounts(items, name) for name in ("price", "min_price", "max_price"))
    least_share, most_share = _range_shares(items, settings)
    least = np.where(np.isnan(least), least_share * prices, np.minimum(least, prices))
    most = np.where(np.isnan(most), np.minimum(most_share * prices, MAX_MONEY), most)
    # A shop deletes a sale whose price is not below the regular price.
    regular, planned = (_amounts(items, name) for name in ("regular_price", "planned_sale_price"))
    margin = np.nan if settings.min_margin is None else settings.min_margin
    return _Limits(
        np.where(planned < prices, np.maximum(least, planned * (1 + _JUST)), least),
        np.where(regular > prices, np.minimum(most, regular * (1 - _JUST)), most),
        costs_with_tax(items, settings) * (1 + margin),
        least == most,
    )


def _range_shares(items: Sequence[Item], settings: Settings) -> Floats:
    """Return two rows: each item's lowest and highest price, as shares of its list price."""
    usual = settings.price_range or _FIXED
    shares = np.tile([[usual.min], [usual.max]], len(items)).astype(float)
    rules = settings.price_ranges
    for rule, matches in zip(rules, matching(items, [each.where for each in rules]), strict=True):
        shares[:, matches] = [[rule.min], [rule.max]]
    return shares


def matching(items: Sequence[Item], conditions: Sequence[Mapping[str, FeatureValue] | None]) -> Flags:
    """Flag the items that have all the feature values of each condition, as (conditions, items)."""
    names = {name for where in conditions for name in where or ()}
    values = {name: np.array([item.features.get(name) for item in items], object) for name in names}
    flags = np.ones((len(conditions), len(items)), np.bool_)
    for matches, where in zip(flags, conditions, strict=True):
        for name, wanted in (where or {}).items():
            matches &= values[name] == wanted
    return flags


def _amounts(items: Sequence[Item], field: str) -> Floats:
    return np.array([getattr(item, field) for item in items], float)


def _lacks_cost(items: Sequence[Item], settings: Settings) -> Flags:
    return np.array([item.cost is None for item in items], np.bool_) & needs_costs(settings)


def needs_costs(settings: Settings) -> bool:
    """Tell whether an item that has no cost must keep its list price."""
    return settings.objective == "profit" and settings.assumed_margin is None


def check_prices(settings: Settings, items: Sequence[Item], exempt: Collection[str] = ()) -> None:
    """Refuse items that the rules allow no price, except those whose ids are `exempt`."""
    items = [item for item in items if item.id not in exempt]
    if settings.price_scope == "shop":  # to keep list prices is one of its answers to missing costs
        items = [*compress(items, ~_lacks_cost(items, settings))]
    for _, named in _first_of(items, _lacks_cost(items, settings)):
        raise Invalid(
            f"{named} has no cost, which the objective 'profit' needs; give one, or set assumed_margin"
        )
    least, most, floors = _limits(items, settings)[:3]
    for row, named in _first_of(items, floors > most * (1 + _ROUNDING_ERROR)):
        raise Invalid(
            f"{named}: min_margin allows no price below {floors[row]:.10g}, and its highest is "
            f"{most[row]:.10g}"
        )
    grid = PriceGrid.of(settings)
    for row, named in _first_of(items, price_bounds(items, settings).has_conflict):
        ending = f", plus price_ending {grid.ending:g}," if grid.ending else ""
        raise Invalid(
            f"{named}: no multiple of price_step {grid.step:g}{ending} lies between its lowest price "
            f"{np.fmax(least, floors)[row]:.10g} and its highest {most[row]:.10g}"
        )


def _first_of(items: Sequence[Item], is_wrong: Flags) -> Iterator[tuple[int, str]]:
    rows = np.flatnonzero(is_wrong).tolist()
    for row in rows[:1]:
        others = f" (and {first_few('item', [items[each].id for each in rows[1:]])})" if rows[1:] else ""
        yield row, f"item {quoted(items[row].id)}{others}"


def check_pinned(settings: Settings, groups: Mapping[str, int]) -> None:
    """Refuse pinned items that do not fit in one offer. `groups` maps each of them to its group."""
    if len(groups) > settings.max_items:
        raise Invalid(f"items: {len(groups)} are pinned, and max_items is {settings.max_items}")
    for group in set(groups.values()) - {ABSENT}:
        if len(alike := [name for name, its in groups.items() if its == group]) > settings.max_per_group:
            raise Invalid(
                f"{first_few('item', alike)}: they are pinned and of one group, and max_per_group is "
                f"{settings.max_per_group}"
            )


def check_costs(settings: Settings, items: Sequence[Item]) -> None:
    """Refuse the objective `profit` if most items have no cost."""
    if 2 * (lacks_cost := _lacks_cost(items, settings)).sum() > len(items):
        check_prices(settings, [*compress(items, lacks_cost)])


def price_warnings(
    settings: Settings, ids: Sequence[str], costs: Floats, has_cost: Flags, bounds: PriceBounds
) -> Iterator[str]:
    """Describe rules that are allowed but probably not what the shop meant. `costs` include tax."""

    def named(flags: Flags) -> str:
        return first_few("Item", [ids[row] for row in np.flatnonzero(flags).tolist()])

    low, high, has_conflict = bounds
    lacks_cost = ~has_cost & needs_costs(settings)
    if lacks_cost.any():
        yield (
            f"{named(lacks_cost)}: there is no cost, so the list price stays. To let it move, give a cost or "
            "set assumed_margin."
        )
    if (has_no_price := has_conflict & ~lacks_cost).any():
        yield (
            f"{named(has_no_price)}: the price rules allow no price, so the list price stays. Check the "
            "price range, price_ending and min_margin."
        )
    if settings.objective == "revenue" and settings.pricing == "posted" and (low < high).any():
        yield REVENUE_WARNING
    if (may_lose := low < costs).any():
        yield (
            f"{named(may_lose)}: the lowest price is below cost, so it may be sold at a loss. "
            "Raise min_price, or set min_margin."
        )
    change = settings.max_price_change
    if change and not settings.has_price_lists:
        yield "max_price_change does nothing while pricing is 'per_decision', which has no periods."
    elif (
        change and (is_stuck := (low < high) & (change * high < settings.step * (1 - _ROUNDING_ERROR))).any()
    ):
        yield f"{named(is_stuck)}: one price_step is more than max_price_change, so the price cannot move."
    if settings.price_scope == "shop" and not settings.prices_for_shop and not settings.catalog_from:
        yield "price_scope does nothing unless pricing is 'posted' and the prices are this shelf's own."
    if settings.price_by_group and not settings.has_price_lists:
        yield "price_by_group does nothing while pricing is 'per_decision', which has no price lists."
    if settings.price_approval != "automatic" and not settings.needs_approval:
        yield "price_approval does nothing unless pricing is 'posted'. Prices change without approval."
    if settings.category_holdout and not settings.prices_for_shop:
        yield "category_holdout does nothing unless price_scope is 'shop' and pricing is 'posted'."
    if settings.price_ending and _is_multiple(settings.price_ending, settings.step):
        yield f"price_ending does nothing, being a multiple of price_step {settings.step:g}."
    if settings.currency and not all(
        _is_multiple(each, settings.minor_unit) for each in PriceGrid.of(settings)
    ):
        yield f"price_step or price_ending is finer than the smallest unit of {settings.currency}."


def category_warnings(settings: Settings, categories: Indices) -> Iterator[str]:
    """Warn of a category holdout that has too little to compare."""
    if settings.category_holdout and settings.prices_for_shop:
        count = len(np.unique(categories))
        if len(categories) and count < MIN_CATEGORIES:
            yield (
                f"category_holdout needs at least {MIN_CATEGORIES} categories to measure anything, and the "
                f"feature {quoted(settings.category_feature)} gives {count}. No category is held out."
            )


def _is_multiple(amount: float, unit: float) -> bool:
    return round(amount * 10.0**MONEY_DECIMALS) % round(unit * 10.0**MONEY_DECIMALS) == 0
