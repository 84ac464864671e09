"""Notifications that a shelf has changed, so that idle shelves need not be polled.

A notification only makes a process look sooner. It may be lost, so every shelf is also polled now and then.
"""

import asyncio
import time
import zlib
from collections.abc import Iterable
from contextlib import suppress

from shelfwise.errors import Unavailable
from shelfwise.store.connection.client import RedisClient
from shelfwise.store.keys import FOR_LEARNERS, FOR_WORKERS, REGISTRY

_KEPT = 1_000  # entries in a stream
_PUBLISH_PAUSE_SECONDS = 0.05
_POLL_SECONDS = 2.0
_POLLS_PER_CYCLE = 60


async def shelf_names(redis: RedisClient) -> list[str]:
    """List the registered shelves.

    One whose creation or deletion was cut short may be listed, and raises NotFound.
    """
    return sorted(name.decode() for name in await redis.command("SMEMBERS", REGISTRY))


async def notify(
    redis: RedisClient, shelf: str, streams: Iterable[str] = (FOR_WORKERS, FOR_LEARNERS)
) -> None:
    """Tell workers and learners that a shelf has changed. A failure is ignored."""

    async def try_to_post(stream: str) -> None:
        with suppress(Unavailable):
            await _post(redis, stream, [shelf])

    await asyncio.gather(*map(try_to_post, streams))


async def _post(redis: RedisClient, stream: str, shelves: Iterable[str]) -> None:
    await redis.command("XADD", stream, "MAXLEN", "~", _KEPT, "*", "shelves", " ".join(shelves))


class Publisher:
    """The publisher tells learners which shelves have had traffic.

    It does so in the background, for many requests at once.
    """

    def __init__(self, redis: RedisClient) -> None:
        self._redis = redis
        self._changed = set[str]()
        self._has_changes = asyncio.Event()

    def mark_changed(self, shelf: str) -> None:
        """Include this shelf in the next notification."""
        self._changed.add(shelf)
        self._has_changes.set()

    async def run(self) -> None:
        """Send notifications until cancelled."""
        while await self._has_changes.wait():
            shelves = self._changed
            self._changed = set()
            self._has_changes.clear()
            try:
                await _post(self._redis, FOR_LEARNERS, shelves)
            except Unavailable:
                for shelf in shelves:
                    self.mark_changed(shelf)
            await asyncio.sleep(_PUBLISH_PAUSE_SECONDS)


class Subscriber:
    """A subscriber follows one stream of notifications, and the registry of shelves."""

    def __init__(self, redis: RedisClient, stream: str) -> None:
        self.shelves = set[str]()  # all that are thought to exist
        self._redis = redis
        self._stream = stream
        self._last_entry: bytes | None = None
        self._polls = 0
        self._polled_at = 0.0

    async def due(self) -> set[str]:
        """Return the shelves to check: those notified, those created or deleted, and a few others in turn."""
        try:
            notified = await self._notified()
        except Unavailable:  # perhaps only this key is out of reach
            notified = self._last_entry = None
        if (
            notified is not None
            and notified <= self.shelves
            and time.monotonic() < self._polled_at + _POLL_SECONDS
        ):
            return notified
        # if the next call fails, the notifications just read are lost
        last_entry = self._last_entry
        self._last_entry = None
        before = self.shelves
        self.shelves = set(await shelf_names(self._redis))
        self._last_entry = last_entry
        self._polled_at = time.monotonic()
        if notified is None:
            return before | self.shelves
        self._polls = turn = (self._polls + 1) % _POLLS_PER_CYCLE
        in_turn = {shelf for shelf in self.shelves if zlib.crc32(shelf.encode()) % _POLLS_PER_CYCLE == turn}
        return notified | (before ^ self.shelves) | in_turn

    async def _notified(self) -> set[str] | None:
        """Return the shelves notified since the last call, or None if some may have been missed."""
        if self._last_entry is None:
            latest = await self._redis.command("XREVRANGE", self._stream, "+", "-", "COUNT", 1)
            self._last_entry = latest[0][0] if latest else b"0-0"
            return None
        entries = await self._redis.command("XRANGE", self._stream, b"(" + self._last_entry, "+")
        self._last_entry = entries[-1][0] if entries else self._last_entry
        names = {name for _, fields in entries for name in fields[b"shelves"].decode().split()}
        return names if len(entries) < _KEPT else None
