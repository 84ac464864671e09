"""Creating, changing, listing and deleting shelves."""

import asyncio
from collections.abc import Collection

import numpy as np
from msgspec import json

from shelfwise.catalog.local_time import offset_changes
from shelfwise.catalog.settings import Settings
from shelfwise.errors import NotFound
from shelfwise.pricing.schedule import Schedule
from shelfwise.pricing.sources import PriceSource
from shelfwise.store.codecs.definition import (
    ARRAYS,
    BUCKET,
    CONNECTION,
    EDITS,
    EVERY_BUCKET,
    LAST_UPLOAD,
    PLACEMENTS,
    Revision,
    StoredDefinition,
)
from shelfwise.store.codecs.price_sources import pack_source
from shelfwise.store.connection.client import LONG_TIMEOUT, RedisClient
from shelfwise.store.keys import REGISTRY, key_of, keys_of, new_version
from shelfwise.store.repositories.migration import migrate
from shelfwise.store.repositories.notifications import notify, shelf_names
from shelfwise.store.repositories.price_lists import RepricingRecord, record_of

_UTC_OFFSETS = "past:utc_offsets"


async def existing_shelves(redis: RedisClient) -> list[str]:
    """List the shelves that exist."""
    return [name for name in await shelf_names(redis) if await redis.command("EXISTS", keys_of(name)[0])]


async def register(redis: RedisClient, name: str) -> None:
    """Add a valid name to the registry of shelves."""
    keys_of(name)
    await redis.command("SADD", REGISTRY, name)


async def load_definition(
    redis: RedisClient, name: str, parts: Collection[str] | None = None
) -> StoredDefinition:
    """Read the edits and these other parts, or the whole definition if `parts` is None.

    An old shelf is migrated.
    """
    chosen = (ARRAYS, LAST_UPLOAD, *EVERY_BUCKET) if parts is None else parts
    wanted = (EDITS, PLACEMENTS, CONNECTION, *chosen)
    while (reply := await redis.run("read_definition", name, wanted, timeout=LONG_TIMEOUT))[0] == b"old":
        await migrate(redis, name)
    _, version, arrays_version, is_used, values = reply
    return StoredDefinition(
        version,
        arrays_version,
        {part: value for part, value in zip(wanted, values, strict=True) if value},
        bool(is_used),
    )


async def definition_if_any(
    redis: RedisClient, name: str, may_lack: bool, parts: Collection[str] | None = None
) -> StoredDefinition | None:
    """Do what `load_definition` does, but return None for a missing shelf if `may_lack` is set."""
    try:
        return await load_definition(redis, name, parts)
    except NotFound:
        if not may_lack:
            raise
        return None


async def save_definition(
    redis: RedisClient, name: str, base: StoredDefinition | None, revision: Revision
) -> bytes | None:
    """Save a revision atomically, and return its version, or None if the shelf has changed since `base`."""
    changed = revision.parts
    version = new_version()
    # The offsets are written with every large edit too, in case the zone's rules have changed.
    if base is None or ARRAYS in changed or base.edits().settings.timezone != revision.settings.timezone:
        changed = changed | {_UTC_OFFSETS: await asyncio.to_thread(_utc_offsets, revision.settings.timezone)}
    # A period in which items join teaches nothing of them, so the first one starts with the first items.
    has_items = (base and base.edits().item_count) or any(part.startswith(BUCKET) for part in changed)
    logs_sales = revision.settings.prices_for_shop and bool(has_items)
    prices = RepricingRecord()
    if revision.repricing:
        prices = await record_of(redis, name, revision.repricing, is_new=base is None)
    arguments = (
        base.version if base else b"",
        version,
        int(revision.needs_unused_shelf),
        _for_scripts(revision.settings),
        int(revision.forgets_stock),
        "\n".join(
            f"{item}\t{'' if units is None else units}\t{revision.counted_at.get(item, '')}"
            for item, units in revision.stock.items()
        ),
        prices.lists_version,
        prices.change_set,
        pack_source(PriceSource.of(revision.settings)),
        int(logs_sales),
        "\n".join(revision.withdrawn if logs_sales else ()),
        *(field for part in {**changed, **prices.parts}.items() for field in part),
    )
    if revision.is_pause:  # the shelf exists, and a full Redis would refuse to register it again
        reply = await redis.run("pause_shelf", name, arguments, replicated=True, timeout=LONG_TIMEOUT)
    else:
        # The registry lives in another Cluster slot. Adding first means that no crash leaves a shelf
        # unlisted; adding again undoes a concurrent deletion's removal.
        await register(redis, name)
        reply = await redis.run("save_shelf", name, arguments, replicated=True, timeout=LONG_TIMEOUT)
        await register(redis, name)
    await notify(redis, name)
    return version if reply[0] == b"ok" else None


def _utc_offsets(timezone: str) -> bytes:
    return b"" if timezone == "UTC" else np.array(offset_changes(timezone), "<f8").tobytes()


async def source_of(redis: RedisClient, shelf: str) -> str | None:
    """Name the shelf that this one is a placement of, if there is one."""
    return (await redis.command("HGET", key_of(shelf, "meta"), "catalog_from") or b"").decode() or None


async def placements_of(redis: RedisClient, source: str) -> list[str]:
    """Name the shelves that are placements of this one."""
    listed = (await redis.command("HGET", key_of(source, "parts"), PLACEMENTS) or b"").decode().split()
    return [name for name in listed if await source_of(redis, name) == source]


async def set_placement(redis: RedisClient, source: str, placement: str, is_placement: bool) -> None:
    """Add a shelf to a source's list of placements, or remove it."""
    arguments = placement, int(is_placement), new_version()
    await redis.run("set_placement", source, arguments, replicated=True, timeout=LONG_TIMEOUT)
    await notify(redis, source)


def _for_scripts(settings: Settings) -> bytes:
    """Encode the settings that the Lua scripts read from `meta`."""
    period, offset, _ = Schedule.of(settings) if settings.has_price_lists else Schedule(0, 0)
    fields = {
        "wait_ms": round(settings.feedback_wait_seconds * 1000),
        "missing_feedback": settings.missing_feedback,
        "refund_ms": settings.refund_window_ms,
        "period_ms": period,
        "period_offset_ms": offset,
        "timezone": settings.timezone,
        "minor_unit": settings.minor_unit,
        "catalog_from": settings.catalog_from or "",
    }
    return json.encode([str(each) for field in fields.items() for each in field])


async def delete_shelf(redis: RedisClient, name: str) -> None:
    """Delete all of a shelf's keys."""
    await redis.run("delete_shelf", name, replicated=True, timeout=LONG_TIMEOUT)
    await redis.command("SREM", REGISTRY, name)
    if await redis.command("EXISTS", keys_of(name)[0]):
        await register(redis, name)
    await notify(redis, name)
