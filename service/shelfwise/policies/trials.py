"""Makes sure that an item which joins a running shelf is tried, however poor its features look."""

import numpy as np

from shelfwise.catalog import labels as label
from shelfwise.catalog.belief import Belief
from shelfwise.catalog.prior import prior_for
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.best_offer import best_price
from shelfwise.choice.demand import Demand, Items, Offer
from shelfwise.choice.model import Model
from shelfwise.choice.noise import uniform

_TRIAL_SHARE = 0.05
_TRIAL_PURCHASES = 2.0  # a trial ends once the item's showings should have sold so many
_TRIAL_LOTTERY = -2  # a label that no parameter has


class Trials:
    def __init__(self, shelf: Shelf, belief: Belief, model: Model) -> None:
        rows = np.flatnonzero(shelf.is_newcomer & shelf.available & shelf.settings.has_item_tastes)
        if len(rows):
            before = prior_for(shelf, label.ITEM_TASTE | shelf.keys[rows]).deviations(belief.spreads)
            now = np.maximum(model.factor.scale[model.places.tastes[rows]], 1e-9)
            rows = rows[now**-2 - before**-2 < _TRIAL_PURCHASES]
        self.rows, self._is_on_trial = rows, np.zeros(len(shelf.ids), np.bool_)
        self._is_on_trial[rows] = True

    def join(self, items: Items, demand: Demand, offer: Offer, value: float, seed: int) -> Offer:
        """Now and then, the offer with one newcomer in its worst slot."""
        if not len(self.rows) or (luck := uniform(seed, _TRIAL_LOTTERY) / _TRIAL_SHARE) >= 1:
            return offer
        waiting = np.flatnonzero(self._is_on_trial[items.rows] & (items.high > items.cost + max(value, 0)))
        slots = np.flatnonzero(~items.pinned[offer.rows])
        if not len(waiting) or not len(slots) or (item := waiting[int(luck * len(waiting))]) in offer.rows:
            return offer
        rows, prices, slot = offer.rows.copy(), offer.prices.copy(), slots[demand.slots[slots].argmin()]
        rows[slot], prices[slot] = item, best_price(items, demand, item, value)
        return Offer(rows, prices)
