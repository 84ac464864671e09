"""Trials, which make sure that an item added to a running shelf is shown, however poor its features look."""

import numpy as np

from shelfwise.catalog.encoding import labels as label
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import ABSENT, Flags
from shelfwise.choice.best_offer import price_and_score
from shelfwise.choice.compilation import kernel
from shelfwise.choice.demand import Demand, Items, Offer, price_for_margin
from shelfwise.choice.random_numbers import uniform
from shelfwise.choice.slot_assignment import last_of_full_group
from shelfwise.model.posterior import Posterior, cached_per_posterior, model_of
from shelfwise.model.prior import prior_for
from shelfwise.policies.tuning import TUNING

_TRIAL_LABEL = -2  # a label that no parameter has


@cached_per_posterior
def on_trial(shelf: Shelf, posterior: Posterior) -> Flags:
    """Flag the new items on trial.

    A trial lasts while posterior precision − prior precision < `trial_purchases`.
    """
    flags: Flags = shelf.is_new_product & shelf.settings.has_item_tastes
    if len(rows := np.flatnonzero(flags)):
        model = model_of(shelf, posterior)
        before = prior_for(shelf, label.ITEM_TASTE | shelf.products.keys[rows]).deviations(
            posterior.prior_scales
        )
        now = np.maximum(model.factor.conditional_sd[model.indices.tastes[rows]], 1e-9)
        flags[rows] = now**-2 - before**-2 < TUNING.trial_purchases
    return flags


@kernel
def insert_new_item(
    items: Items, is_on_trial: Flags, demand: Demand, offer: Offer, value: float, seed: int
) -> None:
    """In a small share of offers, give the worst slot to an item on trial.

    If the item's group is full, it takes a slot of that group instead.
    """
    draw = uniform(seed, _TRIAL_LABEL) / TUNING.trial_share
    if draw >= 1:
        return
    waiting = [
        row
        for row in items.rows
        if is_on_trial[row] and items.high[row] > price_for_margin(items, row, max(value, 0.0))
    ]
    if not waiting:
        return
    new_item = waiting[int(draw * len(waiting))]
    worst = ABSENT
    for slot, row in enumerate(offer.rows):
        if row == new_item:
            return
        if not items.pinned[row] and (worst == ABSENT or demand.slots[slot] < demand.slots[worst]):
            worst = slot
    group_member = last_of_full_group(items, offer.rows, len(offer.rows), new_item)
    if group_member != ABSENT:
        worst = ABSENT if items.pinned[offer.rows[group_member]] else group_member
    if worst != ABSENT:
        offer.rows[worst] = new_item
        offer.prices[worst] = price_and_score(items, demand, new_item, value)[0]
