"""How far the next list may take each price, and which periods are held out.

A held-out period is at list price for everyone. Its coin is tossed in advance, so that prices can walk there
without breaking `max_price_change`.
"""

import numpy as np

from shelfwise.catalog.rules import Grid
from shelfwise.choice.arrays import Floats
from shelfwise.holdout.uplift import HELD_OUT, NO_EXPERIMENT, TREATED
from shelfwise.pricing.lists import Terms, hashed

Bounds = tuple[Floats, Floats]

_FORESIGHT = 100  # periods
_FIRST_MOVE = 0.15


def arm_of(terms: Terms, number: int, before: Floats) -> int:
    """A period that cannot reach list prices, as just after a holdout is set, counts for neither side."""
    settings = terms.settings
    if not settings.holdout or settings.paused or settings.pricing != "posted":
        return NO_EXPERIMENT
    if not _is_held_out(terms, number):
        return TREATED
    low, high = _within_moves_of_list_price(terms, 1)
    is_near = ((low <= before) & (before <= high)) | (before == terms.list_prices)
    return HELD_OUT if is_near.all() else NO_EXPERIMENT


def bounds_for(terms: Terms, number: int, before: Floats) -> Bounds:
    """Of each item's price in the list with this number, given the price before it."""
    grid, limit = Grid.of(terms.settings), terms.settings.max_price_change
    # The first lists rest on little but the prior, which would send every price to a bound.
    caution = np.maximum(_FIRST_MOVE * number * before, grid.step * (1 + 1e-9))
    move = caution if limit is None else np.minimum(caution, limit * before)
    least, most = grid.at_least(before - move), grid.at_most(before + move)
    stay, is_stuck = terms.nearest(before), least > most
    least, most = (np.where(is_stuck, stay, np.clip(end, terms.low, terms.high)) for end in (least, most))
    low, high = _within_moves_of_list_price(terms, _periods_to_holdout(terms, number))
    return np.clip(low, least, most), np.clip(high, least, most)


def _is_held_out(terms: Terms, number: int) -> bool:
    return hashed(terms.salt, f"period {number}") < terms.settings.holdout * 2**64


def _periods_to_holdout(terms: Terms, number: int) -> int | None:
    if not terms.settings.holdout or terms.settings.pricing != "posted":
        return None
    return next((ahead for ahead in range(_FORESIGHT) if _is_held_out(terms, number + ahead)), None)


def _within_moves_of_list_price(terms: Terms, moves: int | None) -> Bounds:
    grid, limit = Grid.of(terms.settings), terms.settings.max_price_change
    if moves is None or limit is None:
        return terms.low, terms.high
    low = high = terms.list_prices
    for _ in range(moves):
        low, high = grid.at_least(low / (1 + limit)), grid.at_most(high / max(1 - limit, 1e-3))
        high = np.minimum(high, terms.high)
    home = terms.nearest(terms.list_prices)
    return np.clip(low, terms.low, home), np.clip(high, home, terms.high)
