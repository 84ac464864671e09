"""How far the next list may move each price, and which periods are held out.

In a held-out period everyone pays list price. Those periods come in blocks of `price_hold_periods`. They are
chosen in advance, so that prices can return to list price without breaking that or `max_price_change`.
"""

import numpy as np

from shelfwise.catalog.price_rules import PriceGrid
from shelfwise.choice.arrays import Flags, Floats
from shelfwise.holdout.uplift import HELD_OUT, NO_EXPERIMENT, TREATED
from shelfwise.pricing.lists import PricingInputs, hashed
from shelfwise.pricing.plan import Limits

Bounds = tuple[Floats, Floats]

_LOOKAHEAD = 100  # blocks
_FIRST_MOVE = 0.15


def arm_of(inputs: PricingInputs, number: int, before: Floats, is_held: Flags) -> int:
    """Return a period's arm.

    A period that cannot reach list prices, as just after a holdout is set, is in neither.
    """
    settings = inputs.settings
    if not settings.holdout or settings.paused or settings.pricing != "posted":
        return NO_EXPERIMENT
    if not _is_held_out(inputs, number):
        return TREATED
    low, high = _within_moves_of_list_price(inputs, 1)
    is_near = ((low <= before) & (before <= high) & ~is_held) | (before == inputs.list_prices)
    return HELD_OUT if is_near.all() else NO_EXPERIMENT


def limits_for(inputs: PricingInputs, number: int, before: Floats, is_held: Flags) -> Limits:
    """Return the limits on each item's price in the list with this number, given the price before it."""
    grid = PriceGrid.of(inputs.settings)
    limit = inputs.settings.max_price_change
    # The first lists rest on little but the prior, which would send every price to a bound.
    early_limit = np.maximum(_FIRST_MOVE * number * before, grid.step * (1 + 1e-9))
    move = early_limit if limit is None else np.minimum(early_limit, limit * before)
    least, most = grid.at_least(before - move), grid.at_most(before + move)
    stay = inputs.nearest(before)
    is_stuck = (least > most) | is_held
    least, most = (np.where(is_stuck, stay, np.clip(end, inputs.low, inputs.high)) for end in (least, most))
    low, high = _within_moves_of_list_price(inputs, _changes_to_holdout(inputs, number))
    return Limits(before, np.clip(low, least, most), np.clip(high, least, most), is_held)


def _is_held_out(inputs: PricingInputs, number: int) -> bool:
    block = number // inputs.settings.hold_periods
    return hashed(inputs.salt, f"period {block}") < inputs.settings.holdout * 2**64


def _changes_to_holdout(inputs: PricingInputs, number: int) -> int | None:
    """Return how often a price that changes now can change again, up to the next held-out period."""
    if not inputs.settings.holdout or inputs.settings.pricing != "posted":
        return None
    hold = inputs.settings.hold_periods
    block_starts = range(hold - number % hold, _LOOKAHEAD * hold, hold)  # in periods from now
    return next((ahead // hold for ahead in (0, *block_starts) if _is_held_out(inputs, number + ahead)), None)


def _within_moves_of_list_price(inputs: PricingInputs, moves: int | None) -> Bounds:
    grid = PriceGrid.of(inputs.settings)
    limit = inputs.settings.max_price_change
    if moves is None or (moves and limit is None):
        return inputs.low, inputs.high
    low = high = inputs.list_prices
    for _ in range(moves):
        assert limit
        low, high = grid.at_least(low / (1 + limit)), grid.at_most(high / max(1 - limit, 1e-3))
        high = np.minimum(high, inputs.high)
    nearest_to_list = inputs.nearest(inputs.list_prices)
    return np.clip(low, inputs.low, nearest_to_list), np.clip(high, nearest_to_list, inputs.high)
