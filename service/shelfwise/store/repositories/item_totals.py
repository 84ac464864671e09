"""Reading each item's sales totals and stock, which the scripts keep up to date by stored id."""

from collections.abc import AsyncIterator, Collection, Sequence

import numpy as np

from shelfwise.catalog.fields import MAX_ITEMS
from shelfwise.choice.arrays import Floats
from shelfwise.store.codecs.totals import ItemTotals
from shelfwise.store.connection.client import LONG_TIMEOUT, RedisClient
from shelfwise.store.keys import key_of

_PAGE = 1_000
_BY_ITEM = ("tallies", "shop_items")
_NO_TOTALS = np.array(ItemTotals(), "<f8").tobytes()


async def read_item_totals(redis: RedisClient, shelf: str, ids: Sequence[str]) -> dict[str, Floats]:
    """Return an array over these items for each field of `ItemTotals`."""
    packed = b"".join(each or _NO_TOTALS for each in await read_fields(redis, shelf, "tallies", ids))
    columns = np.frombuffer(packed, "<f8").reshape(-1, len(ItemTotals._fields)).T
    return dict(zip(ItemTotals._fields, columns, strict=True))


async def read_stock(redis: RedisClient, shelf: str, ids: Sequence[str]) -> list[int | None]:
    """Return the units left of each of these items, or None where stock is not tracked."""
    return [
        None if left is None else _units_left(left) for left in await read_fields(redis, shelf, "stock", ids)
    ]


async def all_stock(redis: RedisClient, shelf: str) -> dict[str, int]:
    """Return the units left of every item whose stock is tracked."""
    pages = [page async for page in scan(redis, shelf, "stock")]
    return {item_id.decode(): _units_left(left) for page in pages for item_id, left in page.items()}


def _units_left(stored: bytes) -> int:
    return max(int(stored.split()[0]), 0)


async def has_too_many_item_totals(redis: RedisClient, shelf: str) -> bool:
    """Tell whether it is time to drop the totals of removed items.

    Until then they are kept, in case an item returns.
    """
    return any([await redis.command("HLEN", key_of(shelf, role)) > 2 * MAX_ITEMS for role in _BY_ITEM])


async def drop_removed(redis: RedisClient, shelf: str, present: Collection[str]) -> None:
    """Delete the totals of every item that is not among `present`."""
    for role in _BY_ITEM:
        async for page in scan(redis, shelf, role):
            if removed := [item_id for item_id in page if item_id.decode() not in present]:
                await redis.run("drop_item_totals", shelf, removed, timeout=LONG_TIMEOUT)


async def scan(
    redis: RedisClient, shelf: str, role: str, size: int = _PAGE, pattern: str = "*"
) -> AsyncIterator[dict[bytes, bytes]]:
    """Yield a hash in pages. Every field that exists throughout the scan is yielded exactly once."""
    cursor = 0
    seen = set[bytes]()
    while True:
        cursor, page = await redis.command(
            "HSCAN", key_of(shelf, role), cursor, "MATCH", pattern, "COUNT", size, timeout=LONG_TIMEOUT
        )
        yield {field: value for field, value in page.items() if field not in seen}
        seen.update(page)
        if not cursor:
            return


async def read_fields(redis: RedisClient, shelf: str, role: str, names: Sequence[str]) -> list[bytes | None]:
    """Read these fields of a hash, in pages."""
    found: list[bytes | None] = []
    for first in range(0, len(names), _PAGE):
        page = names[first : first + _PAGE]
        found += await redis.command("HMGET", key_of(shelf, role), *page, timeout=LONG_TIMEOUT)
    return found
