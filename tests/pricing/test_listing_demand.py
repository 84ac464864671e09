from dataclasses import replace

import numpy as np
import pytest

from shelfwise.catalog.encoding import labels as label
from shelfwise.catalog.outcomes import LIST_PRICE, PRICE, Outcomes
from shelfwise.choice.covariance_factor import times_covariance
from shelfwise.choice.demand import Demand
from shelfwise.choice.likelihood import NO_PURCHASE
from shelfwise.learning.learner import Learner
from shelfwise.learning.time_blocks import BLOCK_LENGTH
from shelfwise.model.prior import prior_for
from shelfwise.pricing.listing_demand import listing_demand
from shelfwise.simulation.sellers import LearningSeller
from shelfwise.simulation.world import EQUAL_SLOTS, Visit, simulate_choice
from tests.pricing.shop.trade import shop_shelf


def fit_after_days(shelf, moves, rng):
    """Show the same four items for one time block at each row of `moves`, and return the fit."""
    learner = Learner.empty(shelf)
    for day_moves in moves:
        table = shelf.table[:, :4].copy()
        table[PRICE] = table[LIST_PRICE] * (1 + day_moves)
        shares = np.exp(rng.normal(-2, 0.2) - 2 * day_moves)
        chosen = rng.choice(
            [0, 1, 2, 3, NO_PURCHASE], BLOCK_LENGTH, p=np.append(shares, 1) / (1 + shares.sum())
        )
        keys = np.tile(shelf.keys[:4], BLOCK_LENGTH)
        contexts = [shelf.unknown_context] * BLOCK_LENGTH
        learner.learn(
            Outcomes.served(
                [table] * BLOCK_LENGTH, keys, contexts, chosen, [0] * BLOCK_LENGTH, shelf.encoder.layout
            )
        )
    return learner.snapshot.fit


def test_the_error_of_the_mean_sensitivity_matches_its_information_when_days_differ():
    shelf = shop_shelf(mode="thompson")
    errors = []
    for seed in range(20):
        rng = np.random.default_rng(seed)
        fit = fit_after_days(shelf, rng.choice([-0.1, 0.1], (12, 4)), rng)
        found = listing_demand(shelf, fit, 6_000, shelf.table[LIST_PRICE], 500)
        errors.append(found.information @ (found.estimates - 2) / found.information.sum() ** 0.5)
    assert 0.6 < np.sqrt(np.mean(np.square(errors))) < 1.5


@pytest.mark.parametrize("seed", range(3))
def test_prices_that_move_together_give_only_the_information_that_the_time_effects_leave(seed):
    shelf = shop_shelf(mode="thompson")
    rng = np.random.default_rng(seed)
    fit = fit_after_days(shelf, rng.choice([-0.1, 0.1], (12, 1)) * np.ones(4), rng)
    covariance = np.array([times_covariance(fit.factor, each) for each in np.eye(len(fit.labels))])
    prior_sd = prior_for(shelf, fit.labels).deviations(fit.fitted_scales or fit.prior_scales)

    def information_given(*kinds):
        given = np.isin(label.kinds_of(fit.labels), kinds)
        precisions = np.linalg.inv(covariance[np.ix_(given, given)]).diagonal() - prior_sd[given] ** -2
        return precisions[fit.labels[given] == label.SENSITIVITY][0]

    found = listing_demand(shelf, fit, 6_000, shelf.table[LIST_PRICE], 500).information.sum()
    assert found == pytest.approx(information_given(label.PRICE, label.ITEM_PRICE), rel=1e-3)
    assert found < 0.9 * information_given(label.PRICE, label.ITEM_PRICE, label.TIME_EFFECT)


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
    stale = replace(fit, fitted_scales={group: 2 * scale for group, scale in fit.prior_scales.items()})
    assert listing_demand(shelf, stale, 600, prices, 100).information.sum() > 0.5
