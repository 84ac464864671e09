"""Replayed shops: real order lines, with their seasons, fads and closed days, and a known response to price.

A move is price ÷ list price − 1. A price multiplies the chance of each real line by
exp(−sensitivity · move). Above a chance of 1, the line is repeated.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from shelfwise.catalog.building import categories_of
from shelfwise.catalog.items import Item
from shelfwise.catalog.price_rules import costs_with_tax, tax_rates
from shelfwise.catalog.settings import Settings
from shelfwise.choice.arrays import Floats, Indices, sums_by
from shelfwise.errors import Invalid
from shelfwise.files.daily_sales import DailySales
from shelfwise.simulation.shops import PAST_DAYS, SHOP_SETTINGS, best_moves
from shelfwise.validation import parse

PLAYED_DAYS = 90
_LEAST_DAYS = 14
_ITEMS = 600
_KEPT = 0.5
_MERGED_ITEMS = 20  # in each of a specialist's categories
_HABIT_DAYS = 14
_LOWEST_PRICE = 0.1  # below it, one cent is a larger step than a list may make
_WORDS = (
    *("BAG", "MUG", "CANDLE", "BOX", "HEART", "CHRISTMAS", "CARD", "SIGN", "CAKE"),
    *("LIGHT", "BOWL", "CLOCK", "DOORMAT", "WRAP", "BOTTLE", "TIN", "FRAME", "CUSHION"),
)
_MARGIN_ERROR = 0.25  # of the log margins of a shop that is well priced


class ReplayShape(NamedTuple):
    """What is assumed of a replayed shop."""

    margins: tuple[float, float] | None = (
        None  # drawn evenly from this range; None makes the shop well priced
    )
    sensitivity: float | None = None  # None draws it
    habit: float = 0.0  # shoppers react to (1 − habit) × the move + habit × the move that they are used to
    diversion: float = 0.0  # the share of an item's lost sales that stay in its category
    categories: int | None = None  # keeps only so many of the largest, and merges their items
    tells_categories: bool = True  # if not, the shelf has none


REPLAYS = {
    "as-found": ReplayShape((0.3, 0.7)),
    "specialist": ReplayShape(diversion=0.65, categories=2),
    "well-priced": ReplayShape(),
    "waiting": ReplayShape(habit=-0.5),
    "slow": ReplayShape(habit=0.4),
    "one-category": ReplayShape(diversion=0.65, categories=1),
    "two-categories": ReplayShape(categories=2),
    "no-categories": ReplayShape(tells_categories=False),
    "one-margin": ReplayShape((0.5, 0.5)),
    "any-margin": ReplayShape((0.1, 0.9)),
}


OWN_SHOPS = {
    **{f"sensitivity {each}": ReplayShape((0.3, 0.7), each) for each in (1.5, 2.5, 3.5)},
    "well-priced": ReplayShape(),
}


class Assortment(NamedTuple):
    """The items of a replay, with their real lines."""

    titles: list[str | None]
    categories: Indices
    list_prices: Floats
    lines: Indices  # (days, items), from the first of the past days


@dataclass(frozen=True, eq=False)
class ReplayedShop:
    """A shop's true demand on each played day. Its costs include tax, as its prices do."""

    shape: ReplayShape
    items: list[Item]
    categories: Indices
    list_prices: Floats
    costs: Floats
    sensitivities: Floats
    rates: Floats  # (days, items): the order lines at list prices, on average
    lines: Indices  # (days, items): the real ones
    quantities: Indices  # in each line
    tax_factors: Floats

    def habits_after(self, habits: Floats, moves: Floats) -> Floats:
        """Return the moves that shoppers are used to after another day."""
        return habits + (moves - habits) / _HABIT_DAYS

    def responses(self, moves: Floats, habits: Floats) -> Floats:
        """Return the factors by which these prices change each item's sales."""
        own = np.exp(-self.sensitivities * (moves + self.shape.habit * (habits - moves)))
        if not self.shape.diversion:
            return own
        bases = self.rates.sum(axis=0) + 1e-9
        means = sums_by(self.categories, bases * own) / sums_by(self.categories, bases)
        return np.asarray(own * means[self.categories] ** -self.shape.diversion)

    def profit(self, rates: Floats, moves: Floats, habits: Floats) -> float:
        """Return the expected profit on these order lines."""
        margins = self.quantities * (self.list_prices * (1 + moves) - self.costs) / self.tax_factors
        return float(rates @ (self.responses(moves, habits) * margins))

    def sell(self, day: int, moves: Floats, habits: Floats, rng: np.random.Generator) -> Indices:
        """Draw each item's order lines of one day."""
        lines = self.lines[day]
        copies, chances = np.divmod(self.rates[day] / lines.clip(1) * self.responses(moves, habits), 1)
        return np.asarray(lines * copies.astype(np.int64) + rng.binomial(lines, chances))

    def best_moves(self, low: Floats, high: Floats) -> Floats:
        """Return the best fixed moves between these bounds."""
        if not self.shape.diversion:
            return np.clip(1 / self.sensitivities - 1 + self.costs / self.list_prices, low, high)
        rates = self.rates.sum(axis=0)
        curvatures = (rates + 1) * self.list_prices * self.sensitivities
        return best_moves(lambda moves: self.profit(rates, moves, moves), curvatures, low, high)


def sampled_shop(sales: DailySales, shape: ReplayShape, days: int | None, seed: int) -> ReplayedShop:
    """Build a benchmark shop from a sample of the items, with half of their lines and one unit in each."""
    rng = np.random.default_rng([seed, 0])
    sold, lines = _span(sales, np.flatnonzero(sales.prices >= _LOWEST_PRICE), days, rng)
    titles = [sales.titles[item] for item in sold]
    whole = Assortment(titles, _categories_in(titles), sales.prices[sold].round(2), lines)
    if shape.categories:
        sample = _merged(whole, shape.categories, rng)
    else:
        rows = np.sort(rng.permutation(len(sold))[:_ITEMS])
        categories = np.unique(whole.categories[rows], return_inverse=True)[1]
        sample = Assortment(
            [titles[row] for row in rows], categories, whole.list_prices[rows], lines[:, rows]
        )
    sensitivities, margins = _assumed(shape, sample.categories, rng)
    costs = (sample.list_prices * (1 - margins)).round(4)
    recent_sales = rng.binomial(sample.lines[:PAST_DAYS].sum(axis=0), _KEPT)
    items = [
        Item(
            id=f"item-{row}",
            title=title,
            price=sample.list_prices[row],
            cost=costs[row],
            recent_sales=float(recent_sales[row]),
            features={"category": f"category-{sample.categories[row]}"} if shape.tells_categories else {},
        )
        for row, title in enumerate(sample.titles)
    ]
    played = sample.lines[PAST_DAYS:]
    ones = np.ones(len(items), np.int64)
    demand = sensitivities, played * np.float64(_KEPT), played, ones, ones.astype(float)
    return ReplayedShop(shape, items, sample.categories, sample.list_prices, costs, *demand)


def own_shop(
    sales: DailySales,
    catalog: Mapping[str, Item],
    given: Mapping[str, Any],
    shape: ReplayShape,
    days: int | None,
    seed: int,
) -> ReplayedShop:
    """Build a shop from all items and lines. `given` are its settings. Unknown costs are drawn."""
    rng = np.random.default_rng([seed, 0])
    settings = parse(Settings, {**SHOP_SETTINGS, **given})
    sold, lines = _span(sales, np.flatnonzero((sales.prices >= _LOWEST_PRICE) | bool(catalog)), days, rng)
    items = [
        catalog.get(sales.ids[each]) or Item(id=f"item-{each}", price=round(sales.prices[each], 2))
        for each in sold
    ]
    categories = np.unique(categories_of(items, settings), return_inverse=True)[1]
    list_prices = np.array([item.price for item in items])
    tax_factors = 1 + tax_rates(items, settings)
    known = 1 - costs_with_tax(items, settings) / list_prices
    sensitivities, margins = _assumed(shape, categories, rng)
    if not shape.margins:  # known margins then tell the sensitivities, with the same error
        sensitivities = np.where(np.isnan(known), sensitivities, sensitivities * margins / known.clip(0.1))
    costs = list_prices * (1 - np.where(np.isnan(known), margins, known))
    quantities = sales.quantities[sold].round().clip(1).astype(np.int64)
    recent_sales = (lines[:PAST_DAYS].sum(axis=0) * quantities).tolist()
    items = [
        item.model_copy(
            update={"recent_sales": recent_sales[row], "available": True, "stock": None, "pinned": False}
            | ({"cost": costs[row] / tax_factors[row]} if np.isnan(known[row]) else {})
        )
        for row, item in enumerate(items)
    ]
    played = lines[PAST_DAYS:]
    demand = sensitivities, played.astype(float), played, quantities, tax_factors
    return ReplayedShop(shape, items, categories, list_prices, costs, *demand)


def _span(
    sales: DailySales, items: Indices, days: int | None, rng: np.random.Generator
) -> tuple[Indices, Indices]:
    """Pick the days at random. Return those of the items that sold in the past days, and their lines."""
    played = days or max(min(PLAYED_DAYS, sales.day_count - PAST_DAYS), _LEAST_DAYS)
    spare = sales.day_count - PAST_DAYS - played
    if spare < 0:
        raise Invalid(
            f"the orders span {sales.day_count:,} days, and a replay needs {PAST_DAYS} days of past sales "
            f"and {played} to play"
        )
    lines = sales.lines_of(items, int(rng.integers(spare + 1)), PAST_DAYS + played)
    has_sold = lines[:PAST_DAYS].any(axis=0)
    if not lines[PAST_DAYS:, has_sold].any():
        raise Invalid(f"no item sold both in the {PAST_DAYS} days before the replay and during it")
    return items[has_sold], lines[:, has_sold]


def _categories_in(titles: Sequence[str | None]) -> Indices:
    """Return the place of the first of the known words that each title has. The rest come last."""
    upper = ((title or "").upper() for title in titles)
    return np.array(
        [next((n for n, word in enumerate(_WORDS) if word in each), len(_WORDS)) for each in upper]
    )


def _merged(whole: Assortment, count: int, rng: np.random.Generator) -> Assortment:
    """Keep the largest categories that have a name, and merge the items of each into a few."""
    past = whole.lines[:PAST_DAYS].sum(axis=0)
    sizes = sums_by(whole.categories, past, len(_WORDS))[: len(_WORDS)]
    largest = np.argsort(-sizes)[:count]
    members = [np.flatnonzero(whole.categories == each) for each in largest]
    if min(map(len, members)) < _MERGED_ITEMS:  # the titles are not a gift shop's
        members = np.array_split(rng.permutation(len(past))[:_ITEMS], count)
    merged = [np.array_split(rng.permutation(rows), min(_MERGED_ITEMS, len(rows) or 1)) for rows in members]
    groups = [(category, rows) for category, each in enumerate(merged) for rows in each if len(rows)]
    return Assortment(
        [whole.titles[rows[0]] for _, rows in groups],
        np.array([category for category, _ in groups]),
        np.array([np.median(whole.list_prices[rows]) for _, rows in groups]).round(2),
        np.column_stack([whole.lines[:, rows].sum(axis=1) for _, rows in groups]),
    )


def _assumed(shape: ReplayShape, categories: Indices, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Draw the items' sensitivities and margins."""
    count = len(categories)
    level = rng.uniform(1.5, 3.5)
    of_categories = rng.lognormal(0, 0.2, categories.max() + 1)[categories]
    sensitivities = ((shape.sensitivity or level) * of_categories * rng.lognormal(0, 0.4, count)).clip(
        0.5, 4.6
    )
    informed = (rng.lognormal(0, _MARGIN_ERROR, count) / sensitivities).clip(0.1, 0.9)
    return sensitivities, rng.uniform(*shape.margins, count) if shape.margins else informed
