from itertools import combinations, product

import numpy as np
import pytest

from loadtest.studies.population import Population, best_single_offer
from shelfwise.choice.demand import Offer
from tests.support import shelf_of


@pytest.mark.parametrize("seed", range(5))
def test_the_search_for_a_populations_best_offer_agrees_with_brute_force(seed):
    rng = np.random.default_rng(seed)
    item = {"price": 2, "min_price": 1, "max_price": 4}
    entries = [{"id": str(n), "cost": round(rng.uniform(0, 1), 2), **item} for n in range(6)]
    shelf = shelf_of({"max_items": 3, "objective": "profit", "price_step": 1, "items": entries})
    items = shelf.items(shelf.in_stock, shelf.table, shelf.unknown_context, 3)
    population = Population(rng.normal(0, 1.5, (20, 6)), rng.lognormal(0, 0.5, (20, 6)))

    offers = product(combinations(range(6), 3), product([1.0, 2.0, 3.0, 4.0], repeat=3))
    best = max(population.values(items, Offer(*map(np.array, each))).mean() for each in offers)
    assert population.values(items, best_single_offer(population, items, rng)).mean() == pytest.approx(best)
