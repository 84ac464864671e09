from dataclasses import replace

import numpy as np
import pytest

from shelfwise.catalog.encoding import labels as label
from shelfwise.catalog.outcomes import LIST_PRICE
from shelfwise.choice.demand import Demand
from shelfwise.pricing.listing_demand import listing_demand
from shelfwise.simulation.sellers import LearningSeller
from shelfwise.simulation.world import EQUAL_SLOTS, Visit, simulate_choice
from tests.pricing.shop.trade import shop_shelf


@pytest.mark.parametrize("seed", range(3))
def test_visits_at_list_prices_say_nothing_of_sensitivity_while_the_prior_scales_change(seed):
    shelf = shop_shelf(mode="thompson")
    prices = shelf.table[LIST_PRICE]
    rng = np.random.default_rng(seed)
    seller = LearningSeller(shelf, rng)
    demand = Demand(rng.normal(-3, 1, 40), np.zeros(40), EQUAL_SLOTS)
    for visit in range(1, 601):
        decision = seller.offer(Visit(shelf, None, demand, 0, None, None))
        chosen = simulate_choice(demand, decision.rows, decision.table, shelf.tax_factors, rng.random())[0]
        seller.observe(decision, chosen)
        if visit % 100 == 0:
            fit = seller.learner.snapshot.fit
            assert listing_demand(shelf, fit, visit, prices, 100).information.sum() < 1e-3

    # Scales that the fit did not use would pass for evidence.
    stale = replace(fit, fitted_scales={label.ITEM_PRICE: 1.2 * fit.prior_scales[label.ITEM_PRICE]})
    assert listing_demand(shelf, stale, 600, prices, 100).information.sum() > 1
