"""All that is believed of one shelf's demand, in the form that kernels take."""

from typing import NamedTuple

import numpy as np

from shelfwise.choice.arrays import Floats, Indices
from shelfwise.choice.compilation import kernel
from shelfwise.choice.demand import Demand, Items, Places, demand_at
from shelfwise.choice.factor import Factor, departures_for, inherited
from shelfwise.choice.noise import normal


class Model(NamedTuple):
    labels: Indices
    mean: Floats
    factor: Factor
    places: Places
    first_slot: int  # the slots' effects end the core


def expected_demand(items: Items, model: Model) -> Demand:
    return demand_at(items, model.places, model.mean)


@kernel
def drawn_demand(items: Items, model: Model, widths: Floats, given: Floats, seed: int) -> Demand:
    """The demand under one draw, whose noise is scaled by `widths`. Only these items' own effects are drawn.

    `given` is the noise of the first parameters, for a sampler that has its own.
    """
    labels, mean, factor, places, _ = model
    noise = np.empty(factor.tiers[1])
    for place in range(len(noise)):
        noise[place] = widths[place] * (given[place] if place < len(given) else normal(seed, labels[place]))
    departures, theta = np.empty(len(mean)), np.empty(len(mean))
    for place, departure in enumerate(departures_for(factor, noise)):
        departures[place], theta[place] = departure, mean[place] + departure
    for row in items.rows:
        for place in (places.sensitivities[row], places.tastes[row]):
            if place >= len(noise):
                own = factor.scale[place] * widths[place] * normal(seed, labels[place])
                departures[place] = inherited(factor, place, departures) + own
                theta[place] = mean[place] + departures[place]
    return demand_at(items, places, theta)
