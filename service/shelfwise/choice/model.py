"""All that is believed of one shelf's demand, in the form that kernels take."""

from typing import NamedTuple

import numpy as np

from shelfwise.choice.arrays import Floats, Indices
from shelfwise.choice.compilation import kernel
from shelfwise.choice.demand import Demand, Items, Places, demand_at
from shelfwise.choice.factor import Factor, departures_for, inherited
from shelfwise.choice.noise import normal

KIND_SHIFT = 60  # a label's top bits say what kind of parameter it names
_UNKNOWN_ERROR = 0.5


class Model(NamedTuple):
    labels: Indices
    mean: Floats
    factor: Factor
    places: Places
    first_slot: int  # the slots' effects end the core


def expected_demand(items: Items, model: Model) -> Demand:
    return demand_at(items, model.places, model.mean)


class Spread(NamedTuple):
    """How a draw departs from the posterior."""

    widths: Floats  # as shares of the standard deviation, for each kind of label
    optimism: float  # standard errors added to an unknown item's own appeal, and fewer to a known one's


@kernel
def drawn_demand(items: Items, model: Model, spread: Spread, given: Floats, seed: int) -> Demand:
    """The demand under one draw. Only the eligible items' own effects are drawn.

    `given` is the noise of the first parameters, for a sampler that has its own.
    """
    labels, mean, factor, places, _ = model
    widths, optimism = spread
    scale, tastes, sensitivities = factor.scale, places.tastes, places.sensitivities
    noise = np.empty(factor.tiers[1])
    for place in range(len(noise)):
        luck = given[place] if place < len(given) else normal(seed, labels[place])
        noise[place] = widths[labels[place] >> KIND_SHIFT] * luck
    departures, theta = np.empty(len(mean)), np.empty(len(mean))
    for place, departure in enumerate(departures_for(factor, noise)):
        departures[place], theta[place] = departure, mean[place] + departure

    def draw(place: np.uint64, errors: float) -> None:
        if place >= len(noise):
            own = scale[place] * widths[labels[place] >> KIND_SHIFT] * normal(seed, labels[place])
            departures[place] = inherited(factor, place, departures) + own
        lift = errors * scale[place] * min(scale[place] / _UNKNOWN_ERROR, 1.0)
        theta[place] = mean[place] + departures[place] + lift

    for row in items.rows:
        draw(np.uint64(sensitivities[row]), 0.0)
        draw(np.uint64(tastes[row]), optimism)
    return demand_at(items, places, theta)
