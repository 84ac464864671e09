"""Reading the totals of a shop's orders, which the source shelf holds."""

from collections.abc import Sequence

from shelfwise.store.codecs.totals import ShopTotals
from shelfwise.store.connection.client import LONG_TIMEOUT, RedisClient
from shelfwise.store.keys import key_of
from shelfwise.store.repositories.item_totals import read_fields


async def read_shop_totals(redis: RedisClient, shelf: str) -> ShopTotals:
    """Return the totals of all orders."""
    return ShopTotals.of(await redis.command("HGET", key_of(shelf, "shop_days"), "all"))


async def read_shop_days(redis: RedisClient, shelf: str) -> dict[int, ShopTotals]:
    """Return the totals of the orders that were placed on each day, counted from 1970."""
    stored = await redis.command("HGETALL", key_of(shelf, "shop_days"), timeout=LONG_TIMEOUT)
    days = {int(field): ShopTotals.of(value) for field, value in stored.items() if field.isdigit()}
    return {day: totals for day, totals in days.items() if any(totals)}


async def read_shop_items(redis: RedisClient, shelf: str, stored_ids: Sequence[str]) -> list[ShopTotals]:
    """Return the totals of each of these items, over all orders."""
    return [*map(ShopTotals.of, await read_fields(redis, shelf, "shop_items", stored_ids))]
