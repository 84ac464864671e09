"""Which of the items that a customer was shown can be learned from.

One row at a wild price would outweigh thousands of others. Under a logit, the choice among the rest of an
offer is itself a logit, so leaving an item out biases nothing, provided that a visit which bought it is left
out whole. Which items are left out depends on the offer alone.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from shelfwise.catalog.attributes import Attribute
from shelfwise.catalog.outcomes import FIRST_FEATURE, LIST_PRICE, PRICE, Outcomes, offsets_of
from shelfwise.catalog.settings import MAX_NUMBER
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import Flags, Floats, find, picked
from shelfwise.choice.likelihood import NO_PURCHASE

# As markups over list price: what is always believed, what an item's own range can vouch for, and what the
# ranges of most of a shelf's items can.
_ALWAYS, _BY_ITEM, _BY_SHELF = 0.75, 9.0, 1_000.0
_BEYOND_RANGE = 1.25


class Trusted(NamedTuple):
    outcomes: Outcomes  # as many as were given, without the items that were left out
    is_offer: Flags  # something is left of the offer
    is_choice: Flags  # and the customer did not buy what was left out
    is_whole: Flags


def trusted(outcomes: Outcomes, shelf: Shelf) -> Trusted:
    encoder, sizes, starts = shelf.encoder, np.diff(outcomes.offsets), outcomes.offsets[:-1]
    is_context_sound = _are_sound(outcomes.context, encoder.context)
    is_kept = _are_sound(outcomes.shown[FIRST_FEATURE:], encoder.features) & np.repeat(
        is_context_sound, sizes
    )
    is_kept &= _are_plausible(outcomes, shelf)
    if is_kept.all():
        return Trusted(outcomes, *np.ones((3, len(outcomes)), np.bool_))

    before = offsets_of(is_kept.astype(np.int64))
    left, bought = np.diff(before[outcomes.offsets]), starts + outcomes.chosen
    is_sale = (outcomes.chosen != NO_PURCHASE) & is_kept[bought]
    # A fit needs a row for every outcome, so an empty offer keeps a harmless one, of no weight.
    shown, stand_ins = outcomes.shown.copy(), starts[left == 0]
    harmless = shelf.table[:, :1] if shelf.ids else np.ones((FIRST_FEATURE, 1))
    shown[:, stand_ins], is_kept[stand_ins] = harmless, True
    rest = replace(
        outcomes,
        shown=shown[:, is_kept],
        items=outcomes.items[is_kept],
        slots=outcomes.slots[is_kept],
        context=np.where(is_context_sound, outcomes.context, np.nan),
        offsets=offsets_of(np.maximum(left, 1)),
        chosen=np.where(is_sale, before[bought] - before[starts], NO_PURCHASE),
    )
    return Trusted(rest, left > 0, (left > 0) & (is_sale | (outcomes.chosen == NO_PURCHASE)), left == sizes)


def _are_plausible(outcomes: Outcomes, shelf: Shelf) -> Flags:
    prices, list_prices = outcomes.shown[PRICE], outcomes.shown[LIST_PRICE]
    is_plausible: Flags = (prices >= 0) & (list_prices > 0) & (list_prices <= MAX_NUMBER)
    if not shelf.ids:
        is_plausible &= prices / (1 + _ALWAYS) <= list_prices
        return is_plausible
    if len(high := np.flatnonzero(~(prices / (1 + _ALWAYS) <= list_prices))):
        reaches = _BEYOND_RANGE * (shelf.high / shelf.table[LIST_PRICE] - 1)
        usual = min(float(np.quantile(reaches, 0.5, method="lower")), _BY_SHELF)
        own = picked(reaches, find(outcomes.items[high], shelf.keys), usual)
        is_plausible[high] &= prices[high] / (1 + np.minimum(own, max(usual, _BY_ITEM))) <= list_prices[high]
    if shelf.encoder.price_unit is not None:  # here it is the amount itself that gives a row its weight
        dear = max(float(np.quantile(shelf.high, 0.9, method="lower")), shelf.encoder.price_unit)
        is_plausible &= prices <= (1 + _BY_ITEM) * min(dear, _BY_SHELF * shelf.encoder.price_unit)
    return is_plausible


def _are_sound(raw: Floats, attributes: tuple[Attribute, ...]) -> Flags:
    """Only damaged storage can fail this, but a kernel would read out of bounds."""
    limits = np.array(
        [
            [-MAX_NUMBER, MAX_NUMBER] if each.levels is None else [0, len(each.levels) - 1]
            for each in attributes
        ]
    )
    low, high = limits.reshape(-1, 2, 1).transpose(1, 0, 2)
    is_sound: Flags = ~((raw < low) | (raw > high)).any(axis=0)
    return is_sound
