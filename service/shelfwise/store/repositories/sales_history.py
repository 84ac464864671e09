"""A shop's stored periods, and the log of what has not yet been added to them.

The scripts append to the log. Whoever settles the next prices adds the log to the periods, and stores those
in the same atomic step as the prices.
"""

import asyncio
from dataclasses import replace

from shelfwise.pricing.reasons import ShopStatus
from shelfwise.pricing.shop.periods import ItemTimes, SalesChanges, SalesHistory
from shelfwise.store.codecs.metadata import Metadata
from shelfwise.store.codecs.sales_history import (
    pack_index,
    unpack_index,
    unpack_log,
    unpack_period,
    unpack_shop_status,
)
from shelfwise.store.codecs.values import pack
from shelfwise.store.connection.client import LONG_TIMEOUT, RedisClient
from shelfwise.store.repositories import parts
from shelfwise.store.repositories.price_lists import read_changes

SHOP_STATUS = "past:sales:report"
_INDEX = "past:sales:periods"
_PERIOD = "past:sales:period:"
_LOG = "past:sales:log:"
_TRIMMED_AT_ONCE = 2_000


async def read_sales(
    redis: RedisClient, shelf: str, meta: Metadata
) -> tuple[SalesHistory, SalesChanges] | None:
    """Read the history, and what had happened since when `meta` was read.

    Return None if another process has brought the history up to date meanwhile.
    """
    (index,) = await parts.values(redis, shelf, [_INDEX])
    history, starts = unpack_index(index) if index else (SalesHistory(0), [])
    stored = await parts.values(redis, shelf, [f"{_PERIOD}{start}" for start in starts])
    numbers = range(meta.number("sales_log_read") + 1, meta.number("sales_logged") + 1)
    entries = await parts.values(redis, shelf, [f"{_LOG}{number}" for number in numbers])
    until_ms = max(history.until_ms, meta.number("records_sales_from"))
    changes = await read_changes(redis, shelf, until_ms)
    later = (await parts.read(redis, shelf, (), timeout=LONG_TIMEOUT)).meta
    if any(later.fields.get(name) != meta.fields.get(name) for name in ("life", "settlements")):
        return None

    def decode() -> tuple[SalesHistory, SalesChanges]:
        periods = tuple(map(unpack_period, filter(None, stored)))
        recent = changes.taken((until_ms <= changes.times) & (changes.times <= meta.now_ms))
        since = unpack_log(filter(None, entries), ItemTimes(recent.keys, recent.times))
        return replace(history, until_ms=until_ms, periods=periods), since

    return await asyncio.to_thread(decode)


def changed_parts(old: SalesHistory, new: SalesHistory) -> dict[str, bytes]:
    """Return the parts that store a history which was brought up to date. An empty one is deleted."""
    unchanged = set(old.periods)
    gone = {each.start_ms for each in old.periods} - {each.start_ms for each in new.periods}
    return {
        _INDEX: pack_index(new),
        **{f"{_PERIOD}{start}": b"" for start in gone},
        **{f"{_PERIOD}{each.start_ms}": pack(each) for each in new.periods if each not in unchanged},
    }


async def trim_sales_log(redis: RedisClient, shelf: str) -> None:
    """Delete the entries that have been added to their periods."""
    while (await redis.run("trim_sales_log", shelf, [_TRIMMED_AT_ONCE], timeout=LONG_TIMEOUT))[0] == b"more":
        pass


async def read_shop_status(redis: RedisClient, shelf: str) -> ShopStatus:
    """Read the status that was stored with the last list or draft."""
    (stored,) = await parts.values(redis, shelf, [SHOP_STATUS])
    return unpack_shop_status(stored) if stored else ShopStatus()
