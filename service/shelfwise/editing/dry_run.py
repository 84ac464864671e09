"""A change that is worked out and not saved, with what it would do to the prices that customers see."""

import asyncio
import math
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Annotated, Any

import numpy as np
from fastapi import Query
from msgspec import Raw, json

from shelfwise.api.dependencies import Services
from shelfwise.catalog.outcomes import LIST_PRICE
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import Floats, Indices, find, sorted_union, take_or
from shelfwise.editing.body import Body
from shelfwise.editing.shelf_editor import Needs, check_leader, is_large, save_change
from shelfwise.editing.whole_shelf import EditResult
from shelfwise.errors import NotFound
from shelfwise.pricing.lists import PostedLists
from shelfwise.pricing.lookup import PriceLookup
from shelfwise.store.codecs.definition import Revision, StoredDefinition
from shelfwise.store.repositories import shelves

_FIELDS = ("price", "list_price", "min_price", "max_price", "available", "pinned")
_LISTED = 50

DryRun = Annotated[bool, Query(description="Say what would change, and change nothing.")]


async def make_change(
    services: Services,
    shelf: str,
    change: Callable[[Any], EditResult],
    dry_run: bool,
    body: Body = b"",
    needs: Needs = lambda edits: None,
    may_create: bool = False,
) -> bytes:
    if dry_run:
        return await _rehearse(services, shelf, change, body, may_create)
    return await save_change(services, shelf, change, body, needs, may_create)


async def _rehearse(
    services: Services, shelf: str, change: Callable[[Any], EditResult], body: Body, may_create: bool
) -> bytes:
    """The answer that the change would get, with its `changes`."""
    base = await shelves.definition_if_any(services.redis, shelf, may_create)
    revision, answer = await services.executor.run(partial(change, base), is_large(body, base))
    old = (await services.storefront.shelves.current(shelf)).lookup if base else None
    new = await asyncio.to_thread(_revised, base, revision, old) if revision else old
    assert new is not None
    if new.shelf.settings.prices_from not in (None, old and old.shelf.settings.prices_from):
        await check_leader(services, shelf, new.shelf.settings)
    now_ms = services.storefront.ledger.now_ms(shelf) if old else time.time() * 1000
    after = new.shelf, await _prices(services, new, now_ms)
    before = (old.shelf, await _prices(services, old, now_ms)) if old else None
    changes = await asyncio.to_thread(_differences, before, after)
    return json.encode({**json.decode(answer, type=dict[str, Raw]), "dry_run": True, "changes": changes})


def _revised(base: StoredDefinition | None, revision: Revision, old: PriceLookup | None) -> PriceLookup:
    shelf = StoredDefinition(b"", b"", (base.parts if base else {}) | revision.parts, False).shelf()
    if base and old and not revision.forgets_stock:
        given = base.shelf()
        is_sold_out = given.available & ~take_or(old.shelf.available, find(given.keys, old.shelf.keys), True)
        shelf = shelf.without({given.ids[row] for row in np.flatnonzero(is_sold_out)} - revision.stock.keys())
    ends_lists = old is None or (revision.repricing and revision.repricing.ends_lists)
    return PriceLookup(shelf, old.posted if old and not ends_lists else PostedLists())


async def _prices(services: Services, lookup: PriceLookup, now_ms: float) -> Floats:
    """For an anonymous customer. NaN where each decision sets its own."""
    quote = lookup.quote(now_ms, None)
    if leader := lookup.shelf.settings.prices_from:
        with suppress(NotFound):
            live, theirs = await services.storefront.quotes.anonymous(leader)
            quote = lookup.following(quote, live.lookup.shelf, theirs)
    return np.full(len(lookup.shelf.ids), math.nan) if quote.prices is None else quote.prices


def _differences(before: tuple[Shelf, Floats] | None, after: tuple[Shelf, Floats]) -> dict[str, Any]:
    """Count what changes for customers, and list the largest changes."""
    sides = [side for side in (before, after) if side]
    keys = sorted_union(*(shelf.keys for shelf, _ in sides))
    old, new = (_states(side, keys) for side in (before, after))
    differs = (old != new) & ~(np.isnan(old) & np.isnan(new))
    was_there = ~np.isnan(old[1])
    stays = ~np.isnan(new[1])
    moves = np.abs(np.nan_to_num(np.log(new[:4].clip(1e-9) / old[:4].clip(1e-9))))
    rows = [find(keys, shelf.keys) for shelf, _ in sides]
    changed = np.flatnonzero(differs.any(axis=0))
    # The largest moves come first, then the items that are removed, then the catalogue's order.
    order = changed[np.lexsort((rows[-1][changed], -moves.max(axis=0)[changed], -moves[0, changed]))]

    def described(place: int) -> dict[str, Any]:
        shelf, row = (after[0], rows[-1][place]) if stays[place] else (sides[0][0], rows[0][place])
        states = {"before": _state(old[:, place]), "after": _state(new[:, place])}
        return {"id": shelf.ids[row], "title": shelf.title_of(row), **states}

    return {
        "items": len(changed),
        "added": int((stays & ~was_there).sum()),
        "removed": int((was_there & ~stays).sum()),
        "prices": int((differs[0] & was_there & stays).sum()),
        "ranges": int((differs[2:4].any(axis=0) & was_there & stays).sum()),
        "on_sale": {"before": int(np.nansum(old[4])), "after": int(np.nansum(new[4]))},
        "largest": [*map(described, order[:_LISTED].tolist())],
    }


def _states(side: tuple[Shelf, Floats] | None, keys: Indices) -> Floats:
    """Return a row for each of `_FIELDS`, with NaN for an item that is not on the shelf."""
    if side is None:
        return np.full((len(_FIELDS), len(keys)), math.nan)
    shelf, prices = side
    rows = find(keys, side[0].keys)
    columns = prices, shelf.table[LIST_PRICE], shelf.low, shelf.high, shelf.available, shelf.pinned
    return np.array([take_or(column.astype(float), rows, math.nan) for column in columns])


def _state(values: Floats) -> dict[str, Any] | None:
    *amounts, available, pinned = values.tolist()
    return (
        None
        if math.isnan(available)
        else dict(zip(_FIELDS, [*amounts, bool(available), bool(pinned)], strict=True))
    )
