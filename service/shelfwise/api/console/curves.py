"""An item's demand curve, for the console."""

from typing import Any

import numpy as np

from shelfwise.catalog.fields import MONEY_DECIMALS
from shelfwise.catalog.outcomes import PRICE
from shelfwise.choice.arrays import Z_95
from shelfwise.choice.best_offer import price_and_score
from shelfwise.choice.confidence_widths import utility_variances
from shelfwise.choice.demand import Offer, forecast
from shelfwise.choice.model import expected_demand
from shelfwise.policies.decider import Decider

_POINTS = 21


def demand_curve(decider: Decider, row: int) -> dict[str, Any]:
    """Return an item's chance of a sale at each price, a 95% band, and its best price.

    The item is taken to be shown alone.
    """
    shelf = decider.shelf
    model = decider.model
    greedy = decider.fallback
    best = greedy.decide(greedy.anonymous, np.random.default_rng())
    items = greedy.items(greedy.anonymous)._replace(rows=np.array([row]))
    value = forecast(items, Offer(best.rows, best.table[PRICE]), model.indices, model.mean).value
    demand = expected_demand(items, model)
    minimum, curvature, centre = utility_variances(items, model)

    low, high = float(shelf.low[row]), float(shelf.high[row])
    prices = np.linspace(low, high, _POINTS) if low < high else np.linspace(0.8 * low, 1.2 * low, _POINTS)
    error = np.sqrt(minimum[row] + curvature[row] * (prices - centre[row]) ** 2)
    utilities = (
        demand.base_utility[row] - demand.sensitivity[row] * prices + np.outer([-Z_95, 0, Z_95], error)
    )
    lower, chance, upper = (0.5 + 0.5 * np.tanh(utilities / 2)).tolist()
    return {
        "prices": prices.tolist(),
        "chance": chance,
        "lower": lower,
        "upper": upper,
        "best_price": round(price_and_score(items, demand, row, value)[0], MONEY_DECIMALS),
        "min_price": low,
        "max_price": high,
    }
