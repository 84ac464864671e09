"""What a new catalogue would change, and what in it looks wrong."""

from collections.abc import Iterator

import numpy as np

from shelfwise.catalog.outcomes import COST, LIST_PRICE
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import ABSENT, Flags, find
from shelfwise.errors import first_few

_TENFOLD = 10 - 1e-9
_MOST_REMOVED = 0.2  # as a share of the shelf
_FEW_ITEMS = 4


def changes_between(old: Shelf | None, new: Shelf) -> dict[str, int]:
    """Count the items that are added, removed and repriced."""
    if old is None or not old.ids:
        return {"added": len(new.ids), "removed": 0, "repriced": 0}
    rows = find(new.keys, old.keys)
    before = old.columns_of(new.keys)
    is_kept = rows != ABSENT
    is_repriced = (before[LIST_PRICE] != new.table[LIST_PRICE]) | (old.low[rows] != new.low)
    return {
        "added": int((~is_kept).sum()),
        "removed": len(old.ids) - int(is_kept.sum()),
        "repriced": int((is_kept & (is_repriced | (old.high[rows] != new.high))).sum()),
    }


def removal_suspicions(old: Shelf, new: Shelf) -> Iterator[str]:
    """Describe a catalogue that would remove many of a shelf's items."""
    is_removed = find(old.keys, new.keys) == ABSENT
    if is_removed.sum() > max(_FEW_ITEMS, _MOST_REMOVED * len(old.ids)):
        yield (
            f"it would remove {is_removed.sum():,} of the shelf's {len(old.ids):,} items "
            f"({_items_named(old, is_removed)}). Was it cut short, or is it another shop's?"
        )


def precision_warnings(shelf: Shelf) -> Iterator[str]:
    """Describe list prices that are finer than the currency's smallest unit."""
    units = shelf.table[LIST_PRICE] / shelf.settings.minor_unit
    if (is_finer := ~np.isclose(units, np.rint(units), rtol=1e-12, atol=1e-6)).any():
        yield (
            f"{_items_named(shelf, is_finer, 'Item')}: the list price has more decimals than the currency, "
            f"as in {shelf.table[LIST_PRICE, is_finer][0]:.10g}. Check that it was read rightly."
        )


def catalog_suspicions(old: Shelf | None, new: Shelf) -> Iterator[str]:
    """Describe prices or costs that seem to be in the wrong unit."""
    prices = new.table[LIST_PRICE]
    costs = new.table[COST]
    before = prices if old is None else old.columns_of(new.keys)[LIST_PRICE]
    has_jumped = (prices >= _TENFOLD * before) | (before >= _TENFOLD * prices)
    for row in np.flatnonzero(has_jumped)[:1]:
        yield (
            f"{_items_named(new, has_jumped)}: the list price would move tenfold or more, as from "
            f"{before[row]:g} to {prices[row]:g}. Is it in cents, or in another currency?"
        )
    is_too_costly = costs >= _TENFOLD * prices
    if is_too_costly.mean() > 0.5:  # a few may be samples
        named = _items_named(new, is_too_costly)
        yield f"{named}: the cost is ten times the price. Are they in the same unit?"


def clamping_warnings(shelf: Shelf) -> Iterator[str]:
    """Describe each feature whose value was clamped for some items."""
    for attribute, is_clamped in shelf.clamped_items.items():
        yield f"{_items_named(shelf, is_clamped)}: {attribute.clamping_note}"


def _items_named(shelf: Shelf, wanted: Flags, noun: str = "item") -> str:
    return first_few(noun, [shelf.ids[row] for row in np.flatnonzero(wanted)])
