"""Shoppers who differ from each other: python -m loadtest.studies.population

Each shopper has a liking of their own for each brand, and a price sensitivity of their own. That is a mixed
logit, which Shelfwise's one logit cannot describe. No request says who the shopper is, so regret is measured
against the best single offer for the whole population.
"""

from collections.abc import Iterator
from functools import partial
from itertools import count
from typing import NamedTuple

import numpy as np

from loadtest.studies.regret import CATALOGUE_SEEDS, POLICY_SETTINGS, lost, play
from loadtest.tables import header, row
from shelfwise.catalog.outcomes import LIST_PRICE
from shelfwise.choice.demand import Demand, Items, Offer
from shelfwise.simulation.catalog_worlds import CATALOG_WORLDS, draw_catalog
from shelfwise.simulation.experiment import Case
from shelfwise.simulation.standard_worlds import Overrides
from shelfwise.simulation.world import EQUAL_SLOTS, Visit, World

SHOP = CATALOG_WORLDS["quirks"]._replace(brands=10)
SHOPPERS = 500
_STARTS = 4


class Population(NamedTuple):
    """A shopper's utility for an item is base_utility − sensitivity · price. Both are (shoppers, items)."""

    base_utility: np.ndarray
    sensitivity: np.ndarray

    def attractions(self, rows: np.ndarray, prices: np.ndarray) -> np.ndarray:
        return np.exp(self.base_utility[:, rows] - self.sensitivity[:, rows] * prices)

    def values(self, items: Items, offer: Offer) -> np.ndarray:
        """Return the offer's expected profit from each shopper."""
        attractions = self.attractions(*offer)
        return attractions @ (offer.prices - items.cost[offer.rows]) / (1 + attractions.sum(axis=1))


def best_single_offer(population: Population, items: Items, rng: np.random.Generator) -> Offer:
    """Search for the offer that earns most from the whole population.

    The problem is NP-hard. From each of a few random starts, one slot at a time takes its best item and
    price, until no slot can gain.
    """
    grids = [np.arange(items.low[row], items.high[row] + items.step / 2, items.step) for row in items.rows]
    rows = np.repeat(items.rows, [len(grid) for grid in grids])
    prices = np.concatenate(grids)
    attractions = population.attractions(rows, prices)
    earnings = attractions * (prices - items.cost[rows])

    def improved(chosen: np.ndarray) -> tuple[float, list[int]]:
        value, unchanged = -np.inf, 0
        for slot in count():
            others = np.delete(chosen, slot % len(chosen))
            earned, attracted = (each[:, others].sum(axis=1)[:, None] for each in (earnings, attractions))
            values = ((earned + earnings) / (1 + attracted + attractions)).mean(axis=0)
            values[np.isin(rows, rows[others])] = -np.inf
            unchanged = 0 if values.max() > value + 1e-12 else unchanged + 1
            value, chosen[slot % len(chosen)] = values.max(), values.argmax()
            if unchanged >= len(chosen) - 1:
                break
        return value, chosen.tolist()

    starts = (rng.choice(items.rows, items.max_items, replace=False) for _ in range(_STARTS))
    _, chosen = max(improved(np.searchsorted(rows, start)) for start in starts)
    return Offer(rows[chosen], prices[chosen])


def population_world(
    loyalty: float, sensitivity: float, rng: np.random.Generator, overrides: Overrides
) -> World:
    """Build a shop whose shoppers' likings and log sensitivities have these standard deviations."""
    settings, catalog = draw_catalog(SHOP, SHOP.items, rng, overrides)
    typical = catalog.visit(settings)
    shelf = typical.shelf
    brands = np.unique([item.features["brand"] for item in catalog.items], return_inverse=True)[1]
    appeal = catalog.appeal + rng.normal(0, loyalty, (SHOPPERS, SHOP.brands))[:, brands]
    slopes = catalog.sensitivity * rng.lognormal(0, sensitivity, (SHOPPERS, 1))
    population = Population(appeal + slopes, slopes / shelf.table[LIST_PRICE])

    items = shelf.items(shelf.in_stock, shelf.table, shelf.unknown_context, settings.max_items)
    offer = best_single_offer(population, items, rng)
    popularity = np.log((np.exp(appeal) / (1 + np.exp(appeal).sum(axis=1)[:, None])).mean(axis=0))
    shoppers = [
        Visit(shelf, None, Demand(*demand, EQUAL_SLOTS), value, offer, popularity)
        for *demand, value in zip(*population, population.values(items, offer), strict=True)
    ]

    def visits() -> Iterator[Visit]:
        while True:
            yield shoppers[rng.integers(SHOPPERS)]

    return World(shelf, visits())


def main() -> None:
    header("spread of brand liking, log sensitivity", "policy", "lost", "last tenth")
    for spreads in ((0.0, 0.0), (1.0, 0.5)):
        for policy in (*POLICY_SETTINGS, "top-sellers"):
            each = Case("population", partial(population_world, *spreads), policy, SHOP.customers)
            (runs,) = play([each], CATALOGUE_SEEDS)
            row("{}, {}".format(*spreads), policy, lost(runs), lost(runs, 0.9))


if __name__ == "__main__":
    main()
