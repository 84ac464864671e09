"""What a new catalogue would change, and what about it looks wrong."""

from collections.abc import Iterator

import numpy as np

from shelfwise.catalog.outcomes import COST, LIST_PRICE
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import ABSENT, Flags, find
from shelfwise.errors import first_few

_TENFOLD = 10 - 1e-9


def changes_between(old: Shelf | None, new: Shelf) -> dict[str, int]:
    if old is None or not old.ids:
        return {"added": len(new.ids), "removed": 0, "repriced": 0}
    rows, before = find(new.keys, old.keys), old.columns_of(new.keys)
    is_kept = rows != ABSENT
    is_repriced = (before[LIST_PRICE] != new.table[LIST_PRICE]) | (old.low[rows] != new.low)
    return {
        "added": int((~is_kept).sum()),
        "removed": len(old.ids) - int(is_kept.sum()),
        "repriced": int((is_kept & (is_repriced | (old.high[rows] != new.high))).sum()),
    }


def doubts_of_catalog(old: Shelf | None, new: Shelf) -> Iterator[str]:
    prices, costs = new.table[LIST_PRICE], new.table[COST]
    before = prices if old is None else old.columns_of(new.keys)[LIST_PRICE]
    has_leapt = (prices >= _TENFOLD * before) | (before >= _TENFOLD * prices)
    for row in np.flatnonzero(has_leapt)[:1]:
        yield (
            f"{_items_named(new, has_leapt)}: the list price would move tenfold or more, as from "
            f"{before[row]:g} to {prices[row]:g}. Is it in cents, or in another currency?"
        )
    is_ruinous = costs >= _TENFOLD * prices
    if is_ruinous.mean() > 0.5:  # a few may be samples
        yield f"{_items_named(new, is_ruinous)}: the cost is ten times the price. Are they in the same unit?"


def far_features(shelf: Shelf) -> Iterator[str]:
    for attribute, is_far in shelf.far_items.items():
        yield f"{_items_named(shelf, is_far)}: {attribute.far_note}"


def _items_named(shelf: Shelf, wanted: Flags) -> str:
    return first_few("item", [shelf.ids[row] for row in np.flatnonzero(wanted)])
