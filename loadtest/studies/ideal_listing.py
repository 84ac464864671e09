"""The ideal seller, to compare Shelfwise's listing with. It is Bayesian, and knows how the shop was drawn.

It keeps list prices, and computes each item's posterior on a grid. It shares no code with Shelfwise's model.
"""

import numpy as np
from scipy.special import softmax

from shelfwise.simulation.shop_run import DAYS
from shelfwise.simulation.shops import LISTING_SIZE, PAST_DAYS, SHOPS, Shop

_APPEALS = np.linspace(-4, 4.5, 60)
_PAGE_APPEALS = np.linspace(-5, 5.5, 75)
# Appeal is N(0, 1), and differs on the other pages by N(0, 0.5²).
_PRIOR = np.exp(-(_APPEALS**2) / 2 - (_PAGE_APPEALS[:, None] - _APPEALS) ** 2 / (2 * 0.5**2))


def ideal_listing_gain(world: str, seed: int) -> float:
    """Return the gain over the baseline, as a share of the shop's profit.

    Each day it lists the items that are expected to earn most, with a bonus of one standard deviation that
    fades to zero. Without costs, it takes all margins to be the same share of the price.
    """
    shop = Shop.drawn(SHOPS[world], np.random.default_rng([seed, 0]))
    rng = np.random.default_rng([seed, 1])
    attractions = np.exp(np.log(shop.attractions).mean() + _APPEALS)
    rates = np.exp(np.log(shop.rates).mean() + _PAGE_APPEALS)
    margins = shop.list_prices - shop.costs * shop.shape.has_costs
    orders = shop.recent_sales.astype(float)
    moves, sold, exposure = np.zeros((3, len(orders)))
    profit = 0.0
    for day in range(DAYS):
        from_orders = _poisson_likelihood(orders, np.full(len(orders), PAST_DAYS + day), rates) @ _PRIOR
        posterior = from_orders * _poisson_likelihood(sold, exposure, attractions)
        posterior /= posterior.sum(axis=1, keepdims=True)
        means = posterior @ attractions
        deviations = np.sqrt(posterior @ attractions**2 - means**2)
        rows = np.argsort(-(means + deviations * (1 - day / DAYS)) * margins)[:LISTING_SIZE]
        units = shop.listing_units(moves, rows)
        profit += shop.profit(moves, units)
        noise = shop.noise(day, rng)
        sold += rng.poisson(units * noise)
        exposure += units / shop.attractions  # the visits that were not lost to the other listed items
        orders += rng.poisson(shop.rates * noise)
    return profit / DAYS / shop.profit_with(moves, shop.top_earners) - 1


def _poisson_likelihood(counts: np.ndarray, exposure: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """Return an array shaped (items, rates). Each row is scaled to a sum of 1."""
    return softmax(np.outer(counts, np.log(rates)) - np.outer(exposure, rates), axis=1)
