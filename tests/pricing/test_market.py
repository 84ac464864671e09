from itertools import product

import numpy as np
import pytest

from shelfwise.pricing.groups import MoveBounds
from shelfwise.pricing.market import Market


def nested_logit_profit(market, moves):
    """Add up the profit of each category, for moves shaped (..., items)."""
    total = units = 0
    for members in (market.categories == each for each in set(market.categories)):
        attraction = market.units[0, members] * np.exp(
            -market.sensitivities[0, members] * moves[..., members]
        )
        shares = attraction / attraction.sum(axis=-1, keepdims=True)
        base = market.units[0, members].sum()
        sold = base * (attraction.sum(axis=-1) / base) ** (1 - market.diversion)
        total += sold * (shares * (market.revenue * (1 + moves) - market.costs)[..., members]).sum(axis=-1)
        units += sold
    return total * (units / market.units[0].sum()) ** -market.shop_diversion


@pytest.mark.parametrize("seed", range(12))
def test_the_best_moves_are_those_of_brute_force(seed):
    rng = np.random.default_rng(seed)
    ties = np.array([0, 0, 1, 2, 3])
    revenue = rng.lognormal(3, 0.5, 5)
    units = np.array([rng.uniform(1, 10, 5), np.zeros(5)])
    sensitivities = np.tile(rng.uniform(1.5, 7, 4)[ties], (2, 1))
    market = Market(
        np.array([0, 0, 0, 1, 1]),
        revenue,
        revenue * rng.uniform(0.4, 0.7, 5),
        units,
        sensitivities,
        rng.uniform(0, 0.8),
        rng.uniform(0, 0.6) * (seed % 2),
        0,
        0,
    )
    moves = market.best_moves(ties, MoveBounds(np.full(5, -0.2), np.full(5, 0.2)))
    grid = np.array([*product(np.linspace(-0.2, 0.2, 17), repeat=4)])[:, ties]
    earned = nested_logit_profit(market, moves)
    assert moves[0] == moves[1]
    assert earned >= nested_logit_profit(market, grid).max() * (1 - 1e-6)
    sold = market.given(moves).units[0] * np.exp(-sensitivities[0] * moves)
    assert sold @ market.margins(moves) == pytest.approx(earned)
