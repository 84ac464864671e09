"""Price tests: small random moves of a price, from which its sensitivity is learned."""

import math
from typing import NamedTuple

from shelfwise.choice.arrays import Floats
from shelfwise.choice.compilation import kernel
from shelfwise.choice.demand import Demand, Items, Offer, price_for_margin, product_of
from shelfwise.choice.model import Model
from shelfwise.choice.random_numbers import uniform

_MAX_MOVE = 0.6  # in utility


class PriceTests(NamedTuple):
    """These set the size of the moves.

    Both shrink faster than the standard error, so a well-known item is left alone.
    """

    width: float
    discount: float
    sensitivity_variances: Floats  # (items,), of the sensitivity to price / scale


@kernel
def apply_price_tests(
    items: Items, model: Model, tests: PriceTests, demand: Demand, offer: Offer, seed: int
) -> None:
    """Move each price of the offer, in place, by

        (± min(width · e^1.5, _MAX_MOVE) − min(discount · v, _MAX_MOVE)) / sensitivity

    Here e is the sensitivity's relative standard error, and v is the variance of the item's own taste. The
    products' signs are independent, so a change in overall demand cannot be mistaken for their effect. The
    discount is there because sales, more than views, reveal a little-known item's taste. No move takes a
    price below cost.
    """
    for slot, item in enumerate(offer.rows):
        sensitivity = demand.sensitivity[item]
        price = offer.prices[slot]
        error = math.sqrt(tests.sensitivity_variances[item]) / (sensitivity * items.scale[item])
        draw = 2 * uniform(seed + 1, product_of(items, item)) - 1
        move = math.copysign(min(tests.width * error * math.sqrt(error), _MAX_MOVE), draw)
        move -= min(tests.discount * model.factor.conditional_sd[model.indices.tastes[item]] ** 2, _MAX_MOVE)
        # A move of less than a step is made as a whole one, now and then.
        steps = math.floor(move / sensitivity / items.step + abs(draw))
        above_cost = max(math.floor((price - price_for_margin(items, item, 0.0)) / items.step), 0)
        moved = price + max(steps, -above_cost) * items.step
        offer.prices[slot] = min(max(moved, items.low[item]), items.high[item])
