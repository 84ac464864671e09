"""Each item's best price and demand curve, for the console."""

from typing import Any

import numpy as np

from shelfwise.catalog.outcomes import LIST_PRICE, PRICE
from shelfwise.catalog.settings import MONEY_DECIMALS
from shelfwise.choice.best_offer import price_and_score
from shelfwise.choice.demand import Offer, forecast
from shelfwise.choice.model import expected_demand
from shelfwise.choice.widths import utility_variances
from shelfwise.policies.decider import Decider

PAGE = 12
_POINTS = 21
_Z_95 = 1.96


def item_views(decider: Decider, search: str, page: int) -> dict[str, Any]:
    """The offer that is best now comes first. A curve is the chance of a sale if the item is shown alone."""
    shelf, model, steady = decider.shelf, decider.model, decider.fallback
    best = steady.decide(steady.anyone, np.random.default_rng())
    offered = dict(zip(best.rows.tolist(), best.table[PRICE].tolist(), strict=True))
    ordered = [*offered, *(row for row in range(len(shelf.ids)) if row not in offered)]
    matches = (
        [row for row in ordered if search.casefold() in shelf.ids[row].casefold()] if search else ordered
    )
    rows = np.array(matches[page * PAGE : (page + 1) * PAGE], np.int64)

    items = steady.items(steady.anyone)._replace(rows=np.sort(rows))
    value = forecast(items, Offer(best.rows, best.table[PRICE]), model.places, model.mean).value
    demand = expected_demand(items, model)
    appeal, sensitivity, _ = demand
    least, curvature, centre = utility_variances(items, model)

    views = []
    for row in rows.tolist():
        low, high = float(shelf.low[row]), float(shelf.high[row])
        prices = np.linspace(low, high, _POINTS) if low < high else np.linspace(0.8 * low, 1.2 * low, _POINTS)
        error = np.sqrt(least[row] + curvature[row] * (prices - centre[row]) ** 2)
        utilities = appeal[row] - sensitivity[row] * prices + np.outer([-_Z_95, 0, _Z_95], error)
        lower, chance, upper = (0.5 + 0.5 * np.tanh(utilities / 2)).tolist()
        views.append(
            {
                "id": shelf.ids[row],
                "offered": row in offered,
                "available": bool(shelf.available[row]),
                "price": offered.get(
                    row, round(price_and_score(items, demand, row, value)[0], MONEY_DECIMALS)
                ),
                "list_price": float(shelf.table[LIST_PRICE, row]),
                "min_price": low,
                "max_price": high,
                "curve": {"prices": prices.tolist(), "chance": chance, "lower": lower, "upper": upper},
            }
        )
    return {"items": views, "pages": -(-len(matches) // PAGE)}
