"""Makes sure that an item which joins a running shelf is tried, however poor its features look."""

import numpy as np

from shelfwise.catalog import labels as label
from shelfwise.catalog.belief import Belief, model_of, remembered
from shelfwise.catalog.prior import prior_for
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import ABSENT, Flags
from shelfwise.choice.best_offer import price_and_score
from shelfwise.choice.compilation import kernel
from shelfwise.choice.demand import Demand, Items, Offer
from shelfwise.choice.noise import uniform
from shelfwise.choice.seating import last_of_full_group

_TRIAL_SHARE = 0.05
_TRIAL_PURCHASES = 2.0  # a trial ends once the item's showings should have sold so many
_TRIAL_LOTTERY = -2  # a label that no parameter has


@remembered
def on_trial(shelf: Shelf, belief: Belief) -> Flags:
    flags: Flags = shelf.is_newcomer & shelf.settings.has_item_tastes
    if len(rows := np.flatnonzero(flags)):
        model = model_of(shelf, belief)
        before = prior_for(shelf, label.ITEM_TASTE | shelf.keys[rows]).deviations(belief.spreads)
        now = np.maximum(model.factor.scale[model.places.tastes[rows]], 1e-9)
        flags[rows] = now**-2 - before**-2 < _TRIAL_PURCHASES
    return flags


@kernel
def join_newcomer(
    items: Items, is_on_trial: Flags, demand: Demand, offer: Offer, value: float, seed: int
) -> None:
    """Now and then, give an item on trial the offer's worst slot, or a sibling's if its group is full."""
    luck = uniform(seed, _TRIAL_LOTTERY) / _TRIAL_SHARE
    if luck >= 1:
        return
    waiting = [
        row for row in items.rows if is_on_trial[row] and items.high[row] > items.cost[row] + max(value, 0)
    ]
    if not waiting:
        return
    newcomer, worst = waiting[int(luck * len(waiting))], ABSENT
    for slot, row in enumerate(offer.rows):
        if row == newcomer:
            return
        if not items.pinned[row] and (worst == ABSENT or demand.slots[slot] < demand.slots[worst]):
            worst = slot
    sibling = last_of_full_group(items, offer.rows, len(offer.rows), newcomer)
    if sibling != ABSENT:
        worst = ABSENT if items.pinned[offer.rows[sibling]] else sibling
    if worst != ABSENT:
        offer.rows[worst], offer.prices[worst] = newcomer, price_and_score(items, demand, newcomer, value)[0]
