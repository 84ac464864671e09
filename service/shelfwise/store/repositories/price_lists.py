"""A shelf's stored price lists and their history.

Each list, and each edit that moves a price, stores a numbered change set in the same atomic step. Now and
then the change sets are compacted into one part for each day.
"""

import asyncio
import struct
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from shelfwise.catalog.local_time import DAY_MS
from shelfwise.pricing.history import KEPT_DAYS, PriceChanges, Repricing
from shelfwise.pricing.lists import PostedLists
from shelfwise.pricing.sources import PriceSource
from shelfwise.store.codecs.metadata import Metadata
from shelfwise.store.codecs.price_sources import SOURCES, unpack_sources
from shelfwise.store.codecs.values import pack, unpack
from shelfwise.store.connection.client import LONG_TIMEOUT, RedisClient
from shelfwise.store.keys import FOR_WORKERS, new_version
from shelfwise.store.repositories import parts
from shelfwise.store.repositories.notifications import notify

_CHANGE_SET = "past:prices:note:"
_DAY = "past:prices:day:"
_DAYS_IN_RING = 128
_CHANGE_SETS_TO_COMPACT = 32
_MAX_CHANGES_A_DAY = 20_000  # a day with more is thinned
_STORED_AT = struct.Struct("<d")  # the script puts this time before the changes


class RepricingRecord(NamedTuple):
    """This is what an edit stores about prices."""

    lists_version: bytes = b""  # of the posted lists that it was computed for
    change_set: bytes = b""
    parts: Mapping[str, bytes] = {}


async def record_of(redis: RedisClient, shelf: str, repricing: Repricing, is_new: bool) -> RepricingRecord:
    """Work out the changes of price that an edit makes, and what it does to the posted lists."""
    reading = None if is_new else await parts.read(redis, shelf, [parts.POSTED_LISTS], timeout=LONG_TIMEOUT)

    def compute() -> RepricingRecord:
        version, posted = (reading.parts() if reading else {}).get(parts.POSTED_LISTS, (b"", PostedLists()))
        changes = pack(repricing.changes(posted, reading.meta.now_ms if reading else 0))
        lists = PostedLists(*map(repricing.list_after, posted))
        changed = {} if lists == posted else {parts.POSTED_LISTS: pack(lists) if any(lists) else b""}
        return RepricingRecord(version, changes, changed)

    return await asyncio.to_thread(compute)


async def settle_prices(
    redis: RedisClient,
    shelf: str,
    meta: Metadata,
    starts_ms: int,
    notice_ms: int,
    changes: PriceChanges,
    changed: Mapping[str, bytes],
) -> bool:
    """Store the parts that settle a period's prices. They include the sales log as far as `meta` counts it.

    Return False if that came too late, or if any price has changed since `meta` was read.
    """
    arguments = (
        meta.fields.get("life", ""),
        meta.number("price_notes"),
        starts_ms,
        notice_ms,
        new_version(),
        pack(changes),
        meta.number("sales_logged"),
        *(field for part in changed.items() for field in part),
    )
    try:
        reply = await redis.run("post_prices", shelf, arguments, replicated=True, timeout=LONG_TIMEOUT)
    finally:  # it may have run all the same
        await notify(redis, shelf, [FOR_WORKERS])
    return bool(reply[0] == b"ok")


async def read_changes(redis: RedisClient, shelf: str, since_ms: int = 0) -> PriceChanges:
    """Read every price change that is still kept. Those of the days before `since_ms` may be left out."""
    while True:
        meta = await _meta(redis, shelf)
        today = meta.now_ms // DAY_MS
        first = max(today - KEPT_DAYS, since_ms // DAY_MS)
        days = await parts.values(redis, shelf, [*map(_day, range(first, today + 2))])
        change_sets = await parts.values(redis, shelf, _change_set_names(meta))
        if (await _meta(redis, shelf)).number("folded_notes") == meta.number("folded_notes"):
            return PriceChanges.joined([*_of_days(days), *_of_change_sets(change_sets)])


async def read_sources(redis: RedisClient, shelf: str) -> list[tuple[int, PriceSource]]:
    """Read where the shelf's prices have come from, with the time at which each source began."""
    (stored,) = await parts.values(redis, shelf, [SOURCES])
    return unpack_sources(stored or b"")


async def compact_changes(redis: RedisClient, shelf: str) -> None:
    """Compact the change sets if there are enough of them, and drop the days that are no longer kept."""
    meta = await _meta(redis, shelf)
    if len(names := _change_set_names(meta)) < _CHANGE_SETS_TO_COMPACT:
        return
    today = meta.now_ms // DAY_MS
    recent = PriceChanges.joined(_of_change_sets(await parts.values(redis, shelf, names)))
    days = [day for day in np.unique(recent.times // DAY_MS).tolist() if day >= today - KEPT_DAYS]
    stored = await parts.values(redis, shelf, [*map(_day, days)])

    def compact(day: int, earlier: bytes | None) -> bytes:
        changes = PriceChanges.joined([*_of_days([earlier]), recent])
        changes = changes.taken(changes.times // DAY_MS == day)
        return pack(changes.thinned(meta.now_ms) if len(changes.keys) > _MAX_CHANGES_A_DAY else changes)

    expired = map(_day, range(today + 2 - _DAYS_IN_RING, today - KEPT_DAYS))
    changed = dict.fromkeys([*names, *expired], b"")
    for day, earlier in zip(days, stored, strict=True):
        changed[_day(day)] = await asyncio.to_thread(compact, day, earlier)
    expected = meta.fields.get("life", ""), meta.number("folded_notes"), meta.number("price_notes")
    arguments = (*expected, *(field for part in changed.items() for field in part))
    await redis.run("compact_price_changes", shelf, arguments, timeout=LONG_TIMEOUT)


async def _meta(redis: RedisClient, shelf: str) -> Metadata:
    return (await parts.read(redis, shelf, (), timeout=LONG_TIMEOUT)).meta


def _day(number: int) -> str:
    return f"{_DAY}{number % _DAYS_IN_RING}"


def _change_set_names(meta: Metadata) -> list[str]:
    return [
        f"{_CHANGE_SET}{each + 1}" for each in range(meta.number("folded_notes"), meta.number("price_notes"))
    ]


def _of_days(values: Sequence[bytes | None]) -> list[PriceChanges]:
    return [PriceChanges(*unpack(value)) for value in values if value]


def _of_change_sets(values: Sequence[bytes | None]) -> list[PriceChanges]:
    found = []
    for value in filter(None, values):
        changes = PriceChanges(*unpack(value[_STORED_AT.size :]))
        (stored_at,) = _STORED_AT.unpack_from(value)
        found.append(changes.stored_at(int(stored_at)))
    return found
