"""Recognising posted prices that reached the shop as a download, before it was connected."""

import asyncio

from msgspec import json

from shelfwise.choice.arrays import ABSENT, find
from shelfwise.store.codecs.connection import Override, Overrides
from shelfwise.store.connection.client import RedisClient
from shelfwise.store.repositories.catalog_uploads import read_upload_context
from shelfwise.store.repositories.shelves import load_definition


async def overrides_from_downloads(redis: RedisClient, shelf: str) -> dict[str, Overrides]:
    """Return the overrides that importing those files would have made, by the shop's item ids."""
    downloads = (await read_upload_context(redis, shelf)).downloads
    if not downloads:
        return {}
    base = await load_definition(redis, shelf)

    def collect() -> dict[str, Overrides]:
        stored = base.shelf()
        documents = base.documents()
        found: dict[str, Overrides] = {}
        for keys, prices, list_prices in downloads:
            for row, price, list_price in zip(find(keys, stored.keys), prices, list_prices, strict=True):
                item = {} if row == ABSENT else json.decode(documents[stored.ids[row]])
                if item.get("price") == list_price and (shop_id := (item["origin"] or {}).get("ID")):
                    override = Override(
                        "sale" if item.get("regular_price") else "regular", str(list_price), str(price)
                    )
                    found[shop_id] = (*found.get(shop_id, ()), override)
        return found

    return await asyncio.to_thread(collect)
