"""A shelf's connection to a shop, the state of its sync, and the record of the prices that were written."""

from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

from msgspec import msgpack

from shelfwise.errors import Conflict
from shelfwise.store.codecs.connection import Connection, Overrides, SyncState
from shelfwise.store.codecs.definition import CONNECTION
from shelfwise.store.codecs.orders import order_key
from shelfwise.store.codecs.sales_history import Charge, pack_charges
from shelfwise.store.connection.client import LONG_TIMEOUT, RedisClient
from shelfwise.store.keys import FOR_WORKERS, key_of, new_version
from shelfwise.store.repositories import parts
from shelfwise.store.repositories.item_totals import scan
from shelfwise.store.repositories.notifications import notify

_STATE = "past:connection:state"
_LAST_WEBHOOK = "past:connection:webhook"
_OVERRIDES = "past:connection:overrides:"


class LeaseLost(Conflict):
    """Another process now syncs the shop, or it is no longer connected."""


class StoredConnection(NamedTuple):
    """This is a shelf's connection, if it has one, with the version of its part."""

    version: bytes
    connection: Connection | None


async def read_connection(redis: RedisClient, shelf: str) -> StoredConnection:
    """Read the connection as it is now."""
    found = (await parts.read(redis, shelf, [CONNECTION], timeout=LONG_TIMEOUT)).parts()
    return StoredConnection(*found.get(CONNECTION, (b"", None)))


async def is_connected(redis: RedisClient, shelf: str) -> bool:
    """Tell whether the shelf exists and has a connection."""
    return bool(await redis.command("HEXISTS", key_of(shelf, "parts"), CONNECTION, timeout=LONG_TIMEOUT))


async def save_connection(
    redis: RedisClient,
    shelf: str,
    base_version: bytes,
    connection: Connection | None,
    overrides: Mapping[str, Overrides] | None = None,
    charges: Collection[Charge] = (),
) -> bool:
    """Store a connection, or with None delete all that belongs to it. Return False if it has changed."""
    packed = msgpack.encode(connection) if connection else b""
    arguments = (
        base_version,
        new_version(),
        pack_charges(charges),
        CONNECTION,
        packed,
        *_override_parts(overrides or {}),
    )
    reply = await redis.run("save_connection", shelf, arguments, replicated=True, timeout=LONG_TIMEOUT)
    await notify(redis, shelf, [FOR_WORKERS])
    return bool(reply[0] == b"ok")


async def claim_sync(
    redis: RedisClient, shelf: str, holder: str, seconds: float, is_new: bool = False
) -> bool:
    """Renew the lease, or with `is_new` take it, and tell if that succeeded. 0 seconds releases it."""
    arguments = holder, round(seconds * 1000), int(is_new)
    reply = await redis.run("claim_sync", shelf, arguments, timeout=max(seconds / 4, 1))
    return bool(reply[0] == b"ok")


async def save_sync(
    redis: RedisClient,
    shelf: str,
    holder: str,
    state: SyncState,
    overrides: Mapping[str, Overrides],
    charges: Collection[Charge],
) -> None:
    """Store the state, the overrides that have changed, and the prices that the shop was seen to charge."""
    arguments = (holder, pack_charges(charges), _STATE, msgpack.encode(state), *_override_parts(overrides))
    if (await redis.run("save_sync", shelf, arguments, replicated=True, timeout=LONG_TIMEOUT))[0] != b"ok":
        raise LeaseLost("another process syncs this shop")


def _override_parts(overrides: Mapping[str, Overrides]) -> Iterator[str | bytes]:
    for item_id, each in overrides.items():
        yield _OVERRIDES + item_id
        yield msgpack.encode(each) if each else b""


async def read_sync_state(redis: RedisClient, shelf: str) -> tuple[SyncState, int | None]:
    """Read the state, and the time at which a webhook last arrived."""
    state, webhook_ms = await parts.values(redis, shelf, [_STATE, _LAST_WEBHOOK])
    return msgpack.decode(state, type=SyncState) if state else SyncState(), int(webhook_ms or 0) or None


async def note_webhook(redis: RedisClient, shelf: str, now_ms: int) -> None:
    """Record that a signed webhook has arrived."""
    await redis.run("save_part", shelf, (_LAST_WEBHOOK, now_ms), timeout=LONG_TIMEOUT)


async def read_overrides(redis: RedisClient, shelf: str) -> dict[str, Overrides]:
    """Read the overrides of every item that has any."""
    return {
        name.decode().removeprefix(_OVERRIDES): msgpack.decode(value, type=Overrides)
        async for page in scan(redis, shelf, "parts", pattern=f"{_OVERRIDES}*")
        for name, value in page.items()
    }


async def has_order(redis: RedisClient, shelf: str, order_id: str) -> bool:
    """Tell whether the shop's books have a record of this order."""
    key = key_of(shelf, "orders")
    return bool(await redis.command("HEXISTS", key, order_key(order_id), timeout=LONG_TIMEOUT))
