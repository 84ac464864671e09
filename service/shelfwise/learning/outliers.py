"""Dropping shown items whose price or features are implausible.

One row at an extreme price would outweigh thousands of others. Under a logit, the choice among the rest of an
offer is itself a logit. So leaving an item out causes no bias, provided that a visit which bought it is left
out entirely. Which items are left out depends on the offer alone.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from shelfwise.catalog.encoding.attributes import Attribute
from shelfwise.catalog.fields import MAX_NUMBER
from shelfwise.catalog.outcomes import FIRST_FEATURE, LIST_PRICE, PRICE, Outcomes, offsets_of
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import Flags, Floats, find, take_or
from shelfwise.choice.likelihood import NO_PURCHASE

# These are the largest markups over list price that are accepted: always, if the item's own range allows it,
# and if the ranges of most of the shelf's items allow it.
_MARKUP_ALWAYS = 0.75
_MARKUP_BY_ITEM = 9.0
_MARKUP_BY_SHELF = 1_000.0
_BEYOND_RANGE = 1.25


class Filtered(NamedTuple):
    """These are outcomes without their outliers, with flags that say what is left of each."""

    outcomes: Outcomes  # as many as were given, without the items that were left out
    is_offer: Flags  # something is left of the offer
    is_choice: Flags  # and the customer did not buy what was left out
    is_whole: Flags


def without_outliers(outcomes: Outcomes, shelf: Shelf) -> Filtered:
    """Remove the outliers from each outcome. The number of outcomes stays the same."""
    encoder = shelf.encoder
    sizes = np.diff(outcomes.offsets)
    starts = outcomes.offsets[:-1]
    is_context_valid = _are_in_range(outcomes.context, encoder.context)
    is_kept = _are_in_range(outcomes.shown[FIRST_FEATURE:], encoder.features) & np.repeat(
        is_context_valid, sizes
    )
    is_kept &= _are_plausible(outcomes, shelf)
    if is_kept.all():
        return Filtered(outcomes, *np.ones((3, len(outcomes)), np.bool_))

    before = offsets_of(is_kept.astype(np.int64))
    left = np.diff(before[outcomes.offsets])
    bought = starts + outcomes.chosen
    is_sale = (outcomes.chosen != NO_PURCHASE) & is_kept[bought]
    # A fit needs a row for every outcome, so an empty offer keeps a placeholder row with no weight.
    shown = outcomes.shown.copy()
    placeholders = starts[left == 0]
    placeholder = shelf.table[:, :1] if shelf.ids else np.ones((FIRST_FEATURE, 1))
    shown[:, placeholders] = placeholder
    is_kept[placeholders] = True
    rest = replace(
        outcomes,
        shown=shown[:, is_kept],
        items=outcomes.items[is_kept],
        slots=outcomes.slots[is_kept],
        context=np.where(is_context_valid, outcomes.context, np.nan),
        offsets=offsets_of(np.maximum(left, 1)),
        chosen=np.where(is_sale, before[bought] - before[starts], NO_PURCHASE),
    )
    return Filtered(rest, left > 0, (left > 0) & (is_sale | (outcomes.chosen == NO_PURCHASE)), left == sizes)


def _are_plausible(outcomes: Outcomes, shelf: Shelf) -> Flags:
    prices = outcomes.shown[PRICE]
    list_prices = outcomes.shown[LIST_PRICE]
    is_plausible: Flags = (prices >= 0) & (list_prices > 0) & (list_prices <= MAX_NUMBER)
    if not shelf.ids:
        is_plausible &= prices / (1 + _MARKUP_ALWAYS) <= list_prices
        return is_plausible
    if len(high := np.flatnonzero(~(prices / (1 + _MARKUP_ALWAYS) <= list_prices))):
        max_markups = _BEYOND_RANGE * (shelf.high / shelf.table[LIST_PRICE] - 1)
        usual = min(float(np.quantile(max_markups, 0.5, method="lower")), _MARKUP_BY_SHELF)
        own = take_or(max_markups, find(outcomes.items[high], shelf.keys), usual)
        is_plausible[high] &= (
            prices[high] / (1 + np.minimum(own, max(usual, _MARKUP_BY_ITEM))) <= list_prices[high]
        )
    if shelf.encoder.price_unit is not None:  # here it is the amount itself that gives a row its weight
        high_price = max(float(np.quantile(shelf.high, 0.9, method="lower")), shelf.encoder.price_unit)
        is_plausible &= prices <= (1 + _MARKUP_BY_ITEM) * min(
            high_price, _MARKUP_BY_SHELF * shelf.encoder.price_unit
        )
    return is_plausible


def _are_in_range(raw: Floats, attributes: tuple[Attribute, ...]) -> Flags:
    """Flag the columns whose values are all in range.

    Only damaged storage fails this, but a kernel would crash on it.
    """
    limits = np.array(
        [
            [-MAX_NUMBER, MAX_NUMBER] if each.categories is None else [0, len(each.categories) - 1]
            for each in attributes
        ]
    )
    low, high = limits.reshape(-1, 2, 1).transpose(1, 0, 2)
    is_valid: Flags = ~((raw < low) | (raw > high)).any(axis=0)
    return is_valid
