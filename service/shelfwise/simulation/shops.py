"""The benchmark shops, which sell through a listing and through all their other pages at one posted price."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from shelfwise.catalog.items import Item
from shelfwise.choice.arrays import Flags, Floats, Indices, sums_by

SHOP_SETTINGS = {
    "max_items": 4,
    "objective": "profit",
    "pricing": "posted",
    "price_scope": "shop",
    "price_by_group": True,
    "price_range": {"min": 0.85, "max": 1.15},
    "max_price_change": 0.1,
}
LISTING_SIZE = 4
_KINDS = "Apron Basket Blanket Bowl Candle Clock Cushion Jug Lamp Mirror Mug Plate Rug Tray Vase".split()  # noqa: SIM905
_CATEGORIES = len(_KINDS)
_BEST_CONVERSION = 0.03
PAST_DAYS = 30
_RANGE = 0.15


class ShopShape(NamedTuple):
    """These are the parameters of one benchmark shop."""

    items: int = 300
    visits: int = 1_000  # to the listing, each day
    orders: float = 120  # through all other pages, each day
    is_well_priced: bool = True  # if not, margins have nothing to do with sensitivities
    has_costs: bool = True  # if not, the shelf is told only the mean margin
    has_recent_sales: bool = True
    sensitivity: float | None = None  # None draws it
    diversion: float = 0.0  # the share of an item's lost sales that stay in its category
    shop_diversion: float = 0.0  # the share of a category's lost sales that stay in the shop
    displacement: float = 0.0  # the share of the listing's sales that their category would have had anyway
    page_sensitivity: float = 1.0  # outside the listing, as a share of that in it
    trend: float = 0.0  # the daily growth of the shop's demand
    # These are the daily steps of random walks in log demand. Real items drift 30 to 45% a month.
    drift: float = 0.06  # of each item
    category_drift: float = 0.025
    shop_drift: float = 0.015


SHOPS = {
    "as-found": ShopShape(is_well_priced=False),
    "well-priced": ShopShape(),
    "substitutes": ShopShape(diversion=0.5),
    "small-shop": ShopShape(60, 150, 12),
    "no-costs": ShopShape(has_costs=False),
    "insensitive": ShopShape(is_well_priced=False, sensitivity=1.2),
    "sensitive": ShopShape(is_well_priced=False, sensitivity=6.0),
    "loyal-pages": ShopShape(page_sensitivity=0.5),
    "rising": ShopShape(trend=0.01),
    "drifting": ShopShape(drift=0.1, category_drift=0.05),
    "seasonal": ShopShape(is_well_priced=False, shop_drift=0.06),
    "cross-substitutes": ShopShape(shop_diversion=0.5),
    "listing-heavy": ShopShape(visits=2_000, orders=10, is_well_priced=False),
    "no-history": ShopShape(has_recent_sales=False),
    "displacing": ShopShape(diversion=0.5, displacement=0.5),
}


@dataclass(frozen=True, eq=False)
class Shop:
    """This is a shop's true demand on one day. A move is price ÷ list price − 1."""

    shape: ShopShape
    categories: Indices
    list_prices: Floats
    costs: Floats
    sensitivities: Floats  # in the listing
    attractions: Floats  # in the listing, at list price
    rates: Floats  # the orders through other pages, at list prices and without the listing
    recent_sales: Indices

    @staticmethod
    def drawn(shape: ShopShape, rng: np.random.Generator) -> "Shop":
        count = shape.items
        categories = np.arange(count) % _CATEGORIES
        appeal = rng.normal(size=count)
        level = rng.uniform(1.5, 3.5)
        sensitivities = (shape.sensitivity or level) * rng.lognormal(0, 0.2, _CATEGORIES)[categories]
        sensitivities *= rng.lognormal(0, 0.25, count)
        list_prices = rng.lognormal(3.3, 0.5, count).round(2)
        informed = (rng.lognormal(0, 0.25, count) / sensitivities).clip(0.1, 0.9)
        margins = informed if shape.is_well_priced else rng.uniform(0.3, 0.7, count)
        attractions = np.exp(appeal)
        attractions *= _BEST_CONVERSION / (1 - _BEST_CONVERSION) / np.sort(attractions)[-LISTING_SIZE:].sum()
        rates = np.exp(appeal + rng.normal(0, 0.5, count))
        rates *= shape.orders / rates.sum()
        costs = (list_prices * (1 - margins)).round(2)
        sales = rng.poisson(PAST_DAYS * rates)
        shop = Shop(shape, categories, list_prices, costs, sensitivities, attractions, rates, sales)
        return shop._after(PAST_DAYS / 2, rng)  # the recent sales are that old on average

    @property
    def items(self) -> list[Item]:
        return [
            Item(
                id=f"item-{row}",
                title=f"{_KINDS[self.categories[row]]} no. {row // _CATEGORIES + 1}",
                price=self.list_prices[row],
                cost=self.costs[row] if self.shape.has_costs else None,
                recent_sales=float(self.recent_sales[row]) if self.shape.has_recent_sales else None,
                features={"category": _KINDS[self.categories[row]]},
            )
            for row in range(self.shape.items)
        ]

    @property
    def settings(self) -> dict[str, object]:
        mean_margin = round(float(np.mean(1 - self.costs / self.list_prices)), 3)
        return {**SHOP_SETTINGS, "assumed_margin": None if self.shape.has_costs else mean_margin}

    @cached_property
    def top_earners(self) -> Indices:
        """Return the baseline's listing: the items that earned most in the last 30 days."""
        return np.argsort(-self.recent_sales * (self.list_prices - self.costs), kind="stable")[:LISTING_SIZE]

    def after_a_day(self, rng: np.random.Generator) -> "Shop":
        """Return the shop with the next day's lasting changes."""
        return self._after(1, rng)

    def _after(self, days: float, rng: np.random.Generator) -> "Shop":
        shape = self.shape
        drifts = np.array([shape.drift, shape.category_drift, shape.shop_drift]) * np.sqrt(days)
        of_categories = rng.normal(size=_CATEGORIES)[self.categories]
        steps = drifts @ np.broadcast_arrays(rng.normal(size=shape.items), of_categories, rng.normal())
        growth = np.exp(shape.trend * days + steps - drifts @ drifts / 2)
        return replace(self, rates=self.rates * growth, attractions=self.attractions * growth)

    def noise(self, day: int, rng: np.random.Generator) -> Floats:
        """Draw the factors by which one day's demand differs from the usual."""
        of_shop = (1 + 0.2 * np.sin(2 * np.pi * day / 7)) * rng.lognormal(-(0.1**2) / 2, 0.1)
        return np.asarray(of_shop * rng.lognormal(-(0.3**2) / 2, 0.3, self.shape.items))

    def listing_attractions(self, moves: Floats) -> Floats:
        return self.attractions * np.exp(-self.sensitivities * moves)

    def listing_units(self, moves: Floats, rows: Indices) -> Floats:
        """Return each item's expected sales in a day in which the listing shows these rows."""
        attractions = self.listing_attractions(moves)[rows]
        return sums_by(rows, self.shape.visits * attractions / (1 + attractions.sum()), len(moves))

    def other_units(self, moves: Floats, listing_units: Floats) -> Floats:
        """Return each item's expected sales through other pages, by a logit with two levels of nests."""
        shape = self.shape
        kept = 1 - shape.diversion
        shop_kept = 1 - shape.shop_diversion
        own = self.rates * np.exp(-self.sensitivities * shape.page_sensitivity / kept / shop_kept * moves)
        bases, sums = (sums_by(self.categories, each) for each in (self.rates, own))
        totals = bases * (sums / bases) ** kept
        totals *= (totals.sum() / bases.sum()) ** -shape.shop_diversion
        totals *= np.exp(-shape.displacement * sums_by(self.categories, listing_units) / totals)
        return np.asarray(own * (totals / sums)[self.categories])

    def profit(self, moves: Floats, listing_units: Floats) -> float:
        """Return the whole shop's expected profit in one day."""
        units = listing_units + self.other_units(moves, listing_units)
        return float(units @ (self.list_prices * (1 + moves) - self.costs))

    def profit_with(self, moves: Floats, rows: Indices) -> float:
        return self.profit(moves, self.listing_units(moves, rows))

    def gain_and_base(self, items: Flags, moves: Floats, listing_units: Floats) -> tuple[float, float]:
        """Return what these moves add to the shop's profit, and what these items would earn at list prices.

        The listing shows each item as often at both prices.
        """
        listed = listing_units * np.exp(self.sensitivities * moves)
        at_list_prices = (listed + self.other_units(0 * moves, listed)) * (self.list_prices - self.costs)
        return self.profit(moves, listing_units) - at_list_prices.sum(), float(at_list_prices @ items)

    def best_choices(self) -> list[tuple[Floats, Indices]]:
        """Return the best moves with the baseline's listing, and then the best moves and listing together."""
        rows = self.top_earners
        moves = self._best_moves(rows)
        from_prices = moves, rows
        for _ in range(2):
            rows = self.better_listing(moves, rows)
            moves = self._best_moves(rows)
        return [from_prices, (moves, rows)]

    def better_listing(self, moves: Floats, rows: Indices) -> Indices:
        """Give each slot in turn the item that earns the shop most at these moves."""
        earned = self.listing_attractions(moves) * (self.list_prices * (1 + moves) - self.costs)
        for slot in range(LISTING_SIZE):
            others = np.setdiff1d(np.argsort(-earned)[:20], np.delete(rows, slot))
            listings = [np.where(np.arange(LISTING_SIZE) == slot, row, rows) for row in others]
            rows = max([rows, *listings], key=lambda each: self.profit_with(moves, each))
        return rows

    def _best_moves(self, rows: Indices) -> Floats:
        units = self.rates + self.listing_units(np.zeros(self.shape.items), rows)
        curvatures = units * self.list_prices * self.sensitivities
        return best_moves(lambda moves: self.profit_with(moves, rows), curvatures, -_RANGE, _RANGE)


def best_moves(
    profit: Callable[[Floats], float], curvatures: Floats, low: Floats | float, high: Floats | float
) -> Floats:
    """Search numerically, so that the yardstick shares nothing with Shelfwise's own optimiser."""
    scales = np.sqrt(curvatures)  # every variable then curves alike
    found = minimize(
        lambda scaled: -profit(scaled / scales),
        np.zeros(len(scales)),
        bounds=np.column_stack([low * scales, high * scales]),
        options={"ftol": 1e-7, "maxfun": 10**5},
    )
    return np.asarray(found.x / scales)
