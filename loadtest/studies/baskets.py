"""Ways to learn from a basket, where shoppers buy several items: python -m loadtest.studies.baskets"""

import multiprocessing
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np
from scipy.special import expit, softmax
from threadpoolctl import threadpool_limits

from loadtest.studies.regret import CATALOGUE_SEEDS, case
from loadtest.tables import header, row
from shelfwise.catalog.outcomes import COST, PRICE
from shelfwise.choice.arrays import Floats, Indices
from shelfwise.choice.likelihood import NO_PURCHASE
from shelfwise.simulation.experiment import SeedSummary
from shelfwise.simulation.world import Visit

_CHANCE_OF_ANOTHER_UNIT = 0.5


class Filling:
    """Whoever buys at all goes on taking units, each by the same logit, and stops at the toss of a coin."""

    @staticmethod
    def basket(utilities: Floats, rng: np.random.Generator) -> Indices:
        buys = rng.random() > softmax(np.append(0, utilities))[0]
        return rng.multinomial(buys * rng.geometric(1 - _CHANCE_OF_ANOTHER_UNIT), softmax(utilities))

    @staticmethod
    def units(utilities: Floats) -> Floats:
        return softmax(np.append(0, utilities))[1:] / (1 - _CHANCE_OF_ANOTHER_UNIT)

    @staticmethod
    def best(typical_visit: Visit) -> float:
        return typical_visit.best / (1 - _CHANCE_OF_ANOTHER_UNIT)


class Independent:
    """Each item is bought or not on its own merits, so none takes a sale from another."""

    @staticmethod
    def basket(utilities: Floats, rng: np.random.Generator) -> Indices:
        return (rng.random(len(utilities)) < expit(utilities)).astype(np.int64)

    units = staticmethod(expit)

    @staticmethod
    def best(typical_visit: Visit) -> float:
        shelf = typical_visit.shelf
        demand = typical_visit.demand
        prices = np.linspace(shelf.low, shelf.high, 500)
        profits = expit(demand.base_utility - demand.sensitivity * prices) * (prices - shelf.table[COST])
        return float(np.sort(profits.max(axis=0))[-shelf.settings.max_items :].sum())


SHOPPERS = {"fills a basket": Filling, "buys each item independently": Independent}
LEARNING_RULES: dict[str, Callable[[Indices, np.random.Generator], list[int]]] = {
    "one unit at random": lambda basket, rng: [int(rng.choice(len(basket), p=basket / basket.sum()))],
    "the first item": lambda basket, rng: np.flatnonzero(basket)[:1].tolist(),
    "each item, as a visit of its own": lambda basket, rng: np.flatnonzero(basket).tolist(),
}


def play(shopper: str, rule: str, seed: int, customers: int = 20_000) -> tuple[float, float, float]:
    """Return the share of the best profit lost, overall and in the last tenth, and the units in a basket."""
    world, seller, rng = case("quirks", "thompson").prepare(seed)
    behaviour = SHOPPERS[shopper]
    typical_visit = next(world.visits)
    earned = []
    sizes = []
    with threadpool_limits(1):
        for _ in range(customers):
            decision = seller.offer(typical_visit)
            rows = decision.rows
            prices = decision.table[PRICE]
            utilities = (
                typical_visit.demand.base_utility[rows] - typical_visit.demand.sensitivity[rows] * prices
            )
            earned.append(behaviour.units(utilities) @ (prices - decision.table[COST]))
            basket = behaviour.basket(utilities, rng)
            sizes += [basket.sum()] if basket.any() else []
            for chosen in LEARNING_RULES[rule](basket, rng) if basket.any() else [NO_PURCHASE]:
                seller.observe(decision, chosen)
    lost = 100 * (1 - np.array(earned) / behaviour.best(typical_visit))
    return lost.mean(), lost[-customers // 10 :].mean(), np.mean(sizes)


if __name__ == "__main__":
    header("the shopper", "units a basket", "learned as", "lost", "last tenth")
    seeds = CATALOGUE_SEEDS[:10]
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        for shopper, rule in product(SHOPPERS, LEARNING_RULES):
            *lost, sizes = zip(
                *pool.map(play, [shopper] * len(seeds), [rule] * len(seeds), seeds), strict=True
            )
            cells = (f"{mean:.2f} ± {margin:.2f}" for mean, margin, _ in map(SeedSummary.of, lost))
            row(shopper, f"{np.mean(sizes):.1f}", rule, *cells)
