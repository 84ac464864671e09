"""Plausible demands, for the policies that explore by drawing one."""

import math

import numpy as np

from shelfwise.catalog import labels as label
from shelfwise.catalog.belief import Belief, model_of
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import Floats
from shelfwise.choice.demand import Demand, Items, Offer
from shelfwise.choice.model import drawn_demand
from shelfwise.policies.probes import probed
from shelfwise.policies.trials import Trials

# As shares of the posterior's standard deviation. No offer teaches more of a period than another would.
_WIDTHS = {
    label.TASTE: 0.7,
    label.PRICE: 0.4,
    label.SLOT: 0.5,
    label.ITEM_TASTE: 0.7,
    label.ITEM_PRICE: 0.4,
}
_COUNTED_WIDTH = 0.85  # of that, for an item whose recent sales already say whether it is worth a try
_MATURE_CUSTOMERS = 300_000
_YOUNG_CUSTOMERS = 5_000
_YOUNG_OPTIMISM = 0.9
_PROBE, _YOUNG_PROBE = 0.6, 0.25
_DISCOUNT = 1.1
_HALF_APPETITE_CONVERSION = 0.08
_NO_NOISE = np.empty(0)


class Draws:
    """Narrower than the posterior, since among many items a full-width draw always finds some wild one.

    What is learned early pays for longest, so a young shelf also leans towards the items that it knows least,
    and probes prices harder. An experiment is repaid by later sales, so where few buy there is less
    appetite for all of this. Lest an unlucky start become permanent, draws tend to full width with age.
    """

    def __init__(self, shelf: Shelf, belief: Belief, observations: int) -> None:
        self.model = model = model_of(shelf, belief)
        self._trials = Trials(shelf, belief, model)
        age = min(observations, shelf.settings.half_life or np.inf)
        youth, maturity = _YOUNG_CUSTOMERS / (_YOUNG_CUSTOMERS + age), age / (_MATURE_CUSTOMERS + age)
        appetite = belief.conversion / (belief.conversion + _HALF_APPETITE_CONVERSION)
        kinds = label.kinds_of(model.labels)
        widths = math.sqrt(appetite) * np.select([kinds == kind for kind in _WIDTHS], [*_WIDTHS.values()])
        widths[model.places.tastes[~np.isnan(shelf.sales)]] *= _COUNTED_WIDTH
        self._widths = np.where(widths > 0, widths + (1 - widths) * maturity, 0.0)
        doubts = model.factor.scale * (model.labels >= label.ITEM_TASTE)
        self._hopeful = model._replace(mean=model.mean + _YOUNG_OPTIMISM * youth * appetite * doubts)
        self._probe = (_PROBE + _YOUNG_PROBE * youth) * math.sqrt(appetite)
        self._discount = _DISCOUNT * appetite

    def demand(self, items: Items, seed: int, given: Floats = _NO_NOISE) -> Demand:
        return drawn_demand(items, self._hopeful, self._widths, given, seed)

    def experiment(self, items: Items, demand: Demand, offer: Offer, value: float, seed: int) -> Offer:
        """A draw's best offer with its prices probed, and now and then a newcomer in it."""
        offer = self._trials.join(items, demand, offer, value, seed)
        return probed(items, self.model, demand, offer, self._probe, self._discount, seed)
