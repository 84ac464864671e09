"""Dry runs: what an edit would do to the items and prices that customers see."""

import asyncio
import math
import time
from contextlib import suppress
from typing import Any

import numpy as np
from msgspec import Raw, json

from shelfwise.catalog.outcomes import LIST_PRICE
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import Floats, Indices, find, sorted_union, take_or
from shelfwise.editing.whole_shelf import EditResult
from shelfwise.errors import NotFound
from shelfwise.pricing.lists import PostedLists
from shelfwise.pricing.lookup import PriceLookup, Quote
from shelfwise.store.codecs.definition import Revision, StoredDefinition
from shelfwise.store.connection.client import LONG_TIMEOUT, RedisClient
from shelfwise.store.repositories import parts

_FIELDS = ("price", "list_price", "min_price", "max_price", "available", "pinned")
_LISTED = 50


async def with_changes(
    redis: RedisClient, shelf: str, base: StoredDefinition | None, result: EditResult
) -> bytes:
    """Return an unsaved edit's answer, with the `changes` that customers would see."""
    old, now_ms = await _read_lookup(redis, shelf) if base else (None, time.time() * 1000)
    new = await asyncio.to_thread(_revised, base, result.revision, old) if result.revision else old
    assert new is not None
    before = await _with_prices(redis, shelf, old, now_ms) if old else None
    changes = await asyncio.to_thread(_differences, before, await _with_prices(redis, shelf, new, now_ms))
    return json.encode(
        {**json.decode(result.answer, type=dict[str, Raw]), "dry_run": True, "changes": changes}
    )


async def _read_lookup(redis: RedisClient, shelf: str) -> tuple[PriceLookup, float]:
    """Return the shelf's prices, and the time by its server's clock."""
    reading = await parts.read(redis, shelf, parts.PRICING, timeout=LONG_TIMEOUT)

    def decode() -> PriceLookup:
        found = reading.parts()
        return PriceLookup(parts.shelf_in(found), parts.posted_lists_in(found))

    return await asyncio.to_thread(decode), reading.meta.now_ms


def _revised(base: StoredDefinition | None, revision: Revision, old: PriceLookup | None) -> PriceLookup:
    shelf = StoredDefinition(b"", b"", (base.parts if base else {}) | revision.parts, False).shelf()
    if base and old and not revision.forgets_stock:
        given = base.shelf()
        is_offered = take_or(old.shelf.available, find(given.keys, old.shelf.keys), True)
        rows = np.flatnonzero(is_offered != given.available).tolist()
        changed = {given.stored_ids[row]: bool(is_offered[row]) for row in rows}
        shelf = shelf.with_stock({name: has for name, has in changed.items() if name not in revision.stock})
    ends_lists = old is None or (revision.repricing and revision.repricing.ends_lists)
    return PriceLookup(shelf, old.posted if old and not ends_lists else PostedLists())


async def _with_prices(
    redis: RedisClient, shelf: str, lookup: PriceLookup, now_ms: float
) -> tuple[Shelf, Floats]:
    """Return the shelf with an anonymous customer's prices.

    They are NaN where each decision sets its own.
    """
    prices = (await _quote(redis, [shelf], lookup, now_ms)).prices
    return lookup.shelf, np.full(len(lookup.shelf.ids), math.nan) if prices is None else prices


async def _quote(redis: RedisClient, chain: list[str], lookup: PriceLookup, now_ms: float) -> Quote:
    quote = lookup.quote(now_ms, None)
    if (leader := lookup.shelf.settings.leader) and leader not in chain:
        with suppress(NotFound):
            theirs, their_time = await _read_lookup(redis, leader)
            return lookup.following(
                quote, theirs.shelf, await _quote(redis, [*chain, leader], theirs, their_time)
            )
    return quote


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
