"""Small price experiments, which are what teaches a sensitivity."""

import math

from shelfwise.choice.compilation import kernel
from shelfwise.choice.demand import Demand, Items, Offer, blank_line, trace_line
from shelfwise.choice.factor import covariance, scratch_for
from shelfwise.choice.model import Model
from shelfwise.choice.noise import uniform

_LARGEST = 0.6  # in utility


@kernel
def probed(
    items: Items, model: Model, demand: Demand, offer: Offer, width: float, discount: float, seed: int
) -> Offer:
    """Each price moved up or down at random, by `width` standard errors of its best price.

    The moves are independent, so that no change in all demand can be mistaken for their effect. An item
    whose appeal is little known is also made cheaper, by `discount` standard errors of that appeal, since
    it is sales and not showings that reveal it. No move takes a price below cost.
    """
    line, scratch, prices = blank_line(items), scratch_for(model.factor), offer.prices.copy()
    for slot, item in enumerate(offer.rows):
        trace_line(items, model.places, item, line)
        slope, sensitivity = line.sensitivity, demand.sensitivity[item]
        variance = covariance(model.factor, line.places, slope, slope, model.first_slot, scratch)[0]
        luck = 2 * uniform(seed + 1, items.rows[item]) - 1
        move = math.copysign(min(width * math.sqrt(variance) / sensitivity, _LARGEST), luck)
        move -= min(discount * model.factor.scale[model.places.tastes[items.rows[item]]], _LARGEST)
        # A move of less than a step is made as a whole one, now and then.
        steps = math.floor(move / sensitivity / items.step + abs(luck))
        above_cost = max(math.floor((prices[slot] - items.cost[item]) / items.step), 0)
        moved = prices[slot] + max(steps, -above_cost) * items.step
        prices[slot] = min(max(moved, items.low[item]), items.high[item])
    return Offer(offer.rows, prices)
