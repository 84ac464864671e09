"""Small price experiments, which are what teaches a sensitivity."""

import math
from typing import NamedTuple

from shelfwise.choice.arrays import Floats
from shelfwise.choice.compilation import kernel
from shelfwise.choice.demand import Demand, Items, Offer
from shelfwise.choice.model import Model
from shelfwise.choice.noise import uniform

_LARGEST = 0.6  # in utility


class Probes(NamedTuple):
    """Both kinds of move fade faster than the doubt behind them, so a well-known item is left in peace."""

    width: float  # times the power 1.5 of the sensitivity's relative error
    discount: float  # times the variance of the item's own appeal
    slope_variances: Floats  # of each item's sensitivity to price / scale


@kernel
def probe(items: Items, model: Model, probes: Probes, demand: Demand, offer: Offer, seed: int) -> None:
    """Move each price up or down at random.

    The moves are independent, so that no change in all demand can be mistaken for their effect. An item
    whose appeal is little known is also made cheaper, since it is sales and not showings that reveal it.
    No move takes a price below cost.
    """
    for slot, item in enumerate(offer.rows):
        sensitivity, price = demand.sensitivity[item], offer.prices[slot]
        error = math.sqrt(probes.slope_variances[item]) / (sensitivity * items.scale[item])
        luck = 2 * uniform(seed + 1, item) - 1
        move = math.copysign(min(probes.width * error * math.sqrt(error), _LARGEST), luck)
        move -= min(probes.discount * model.factor.scale[model.places.tastes[item]] ** 2, _LARGEST)
        # A move of less than a step is made as a whole one, now and then.
        steps = math.floor(move / sensitivity / items.step + abs(luck))
        above_cost = max(math.floor((price - items.cost[item]) / items.step), 0)
        moved = price + max(steps, -above_cost) * items.step
        offer.prices[slot] = min(max(moved, items.low[item]), items.high[item])
