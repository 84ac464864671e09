"""Word of which shelves have stirred, so that nobody need keep asking the idle ones.

News only hastens. It may be lost, so each shelf is also looked at now and then without any.
"""

import asyncio
import time
import zlib
from collections.abc import Iterable
from contextlib import suppress

from shelfwise.errors import Unavailable
from shelfwise.store.keys import FOR_LEARNERS, FOR_WORKERS, REGISTRY
from shelfwise.store.link import Link

_KEPT = 1_000  # entries in a stream
_HERALD_PAUSE_SECONDS = 0.05
_ROLL_CALL_SECONDS = 2.0
_ROLL_CALLS_A_ROUND = 60


async def shelf_names(link: Link) -> list[str]:
    """May include a shelf whose creation or deletion was cut short; reading it raises NotFound."""
    return sorted(name.decode() for name in await link.command("SMEMBERS", REGISTRY))


async def announce(link: Link, shelf: str, streams: Iterable[str] = (FOR_WORKERS, FOR_LEARNERS)) -> None:
    async def try_to_post(stream: str) -> None:
        with suppress(Unavailable):
            await _post(link, stream, [shelf])

    await asyncio.gather(*map(try_to_post, streams))


async def _post(link: Link, stream: str, shelves: Iterable[str]) -> None:
    await link.command("XADD", stream, "MAXLEN", "~", _KEPT, "*", "shelves", " ".join(shelves))


class Herald:
    """Tells the learners of traffic, off the requests' path and in one entry for many."""

    def __init__(self, link: Link) -> None:
        self._link, self._stirred, self._has_news = link, set[str](), asyncio.Event()

    def note(self, shelf: str) -> None:
        self._stirred.add(shelf)
        self._has_news.set()

    async def run(self) -> None:
        while await self._has_news.wait():
            shelves, self._stirred = self._stirred, set()
            self._has_news.clear()
            try:
                await _post(self._link, FOR_LEARNERS, shelves)
            except Unavailable:
                for shelf in shelves:
                    self.note(shelf)
            await asyncio.sleep(_HERALD_PAUSE_SECONDS)


class Watch:
    def __init__(self, link: Link, stream: str) -> None:
        self.shelves = set[str]()  # all that are thought to exist
        self._link, self._stream = link, stream
        self._last_entry: bytes | None = None
        self._roll_calls, self._called_at = 0, 0.0

    async def due(self) -> set[str]:
        """The shelves worth a look: those in the news, those that came or went, and a few in turn."""
        try:
            news = await self._news()
        except Unavailable:  # perhaps only this key is out of reach
            news = self._last_entry = None
        if (
            news is not None
            and news <= self.shelves
            and time.monotonic() < self._called_at + _ROLL_CALL_SECONDS
        ):
            return news
        last_entry, self._last_entry = self._last_entry, None  # if this fails, the news just read is lost
        before, self.shelves = self.shelves, set(await shelf_names(self._link))
        self._last_entry, self._called_at = last_entry, time.monotonic()
        if news is None:
            return before | self.shelves
        self._roll_calls = turn = (self._roll_calls + 1) % _ROLL_CALLS_A_ROUND
        in_turn = {
            shelf for shelf in self.shelves if zlib.crc32(shelf.encode()) % _ROLL_CALLS_A_ROUND == turn
        }
        return news | (before ^ self.shelves) | in_turn

    async def _news(self) -> set[str] | None:
        """None if some may have been missed."""
        if self._last_entry is None:
            latest = await self._link.command("XREVRANGE", self._stream, "+", "-", "COUNT", 1)
            self._last_entry = latest[0][0] if latest else b"0-0"
            return None
        entries = await self._link.command("XRANGE", self._stream, b"(" + self._last_entry, "+")
        self._last_entry = entries[-1][0] if entries else self._last_entry
        names = {name for _, fields in entries for name in fields[b"shelves"].decode().split()}
        return names if len(entries) < _KEPT else None
