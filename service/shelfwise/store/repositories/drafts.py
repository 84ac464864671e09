"""The drafts of a shelf's present and next price lists. Their numbers alternate between two parts."""

import asyncio
import hashlib
from typing import NamedTuple

from shelfwise.pricing.drafts import Draft
from shelfwise.pricing.lists import PriceList
from shelfwise.store.codecs.metadata import Metadata
from shelfwise.store.codecs.sales_history import unpack_draft
from shelfwise.store.codecs.values import pack
from shelfwise.store.connection.client import LONG_TIMEOUT, RedisClient
from shelfwise.store.repositories import parts
from shelfwise.store.repositories.sales_history import SHOP_STATUS


class StoredDraft(NamedTuple):
    """This is the draft in one part, if there is one, with a digest of the part."""

    draft: Draft | None
    digest: str


def part_for(number: int) -> str:
    """Name the part for the draft of the list with this number."""
    return f"past:prices:draft:{number % 2}"


async def read_draft(redis: RedisClient, shelf: str, number: int) -> StoredDraft:
    """Read the part for this number, which may still hold the draft of an earlier list."""
    (stored,) = await parts.values(redis, shelf, [part_for(number)])

    def decode() -> StoredDraft:
        digest = hashlib.sha1(stored or b"", usedforsecurity=False).hexdigest()
        return StoredDraft(unpack_draft(stored) if stored else None, digest)

    return await asyncio.to_thread(decode)


async def draft_of(redis: RedisClient, shelf: str, price_list: PriceList | None) -> Draft | None:
    """Read the draft of a list that has been posted, if it is still kept."""
    if price_list is None:
        return None
    draft = (await read_draft(redis, shelf, price_list.number)).draft
    return draft if draft and draft.price_list.list_id == price_list.list_id else None


async def save_draft(redis: RedisClient, shelf: str, meta: Metadata, old: StoredDraft, new: Draft) -> bool:
    """Store an unposted draft. Return False if another was stored or posted since `meta` was read."""
    expected = meta.fields.get("life", ""), meta.number("settlements")
    packed = await asyncio.to_thread(pack, new)
    arguments: list[str | bytes | int] = [*expected, old.digest, part_for(new.price_list.number), packed]
    if new.shop_status:
        arguments += SHOP_STATUS, pack(new.shop_status)
    reply = await redis.run("save_draft", shelf, arguments, replicated=True, timeout=LONG_TIMEOUT)
    return bool(reply[0] == b"ok")
