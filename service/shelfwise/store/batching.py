"""Concurrent requests share one Redis call, and so one sync of its disk."""

import asyncio
import math
from collections.abc import Awaitable, Callable
from typing import Generic, TypeVar

from shelfwise.errors import Unavailable
from shelfwise.store.link import TimedOut

Request = TypeVar("Request")
Reply = TypeVar("Reply")

_MIN_SPLIT, _MAX_BATCH = 8, 500
_CROWD_MEMORY = 0.999


class Batcher(Generic[Request, Reply]):
    """Each shelf has one call under way; requests that arrive meanwhile form the next."""

    def __init__(self, send: Callable[[str, list[Request]], Awaitable[list[Reply]]]) -> None:
        self._send = send
        self._waiting: dict[str, list[tuple[Request, asyncio.Future[Reply]]]] = {}
        self._senders: set[asyncio.Task[None]] = set()
        self._hung: set[str] = set()
        self._crowd = 0.0

    def submit(self, shelf: str, request: Request) -> asyncio.Future[Reply]:
        future: asyncio.Future[Reply] = asyncio.get_running_loop().create_future()
        if shelf not in self._waiting:
            self._waiting[shelf] = [(request, future)]
            sender = asyncio.create_task(self._drain(shelf))
            self._senders.add(sender)
            sender.add_done_callback(self._senders.discard)
        elif shelf in self._hung:
            # One request is already probing a hung server. The others need not wait out the deadline.
            future.set_exception(Unavailable("Redis is not answering"))
        else:
            self._waiting[shelf].append((request, future))
        return future

    def answered(self, shelf: str) -> None:
        self._hung.discard(shelf)

    def _next_size(self, waiting: int) -> int:
        """Half the recent crowd. If all of it went at once, this process would sit idle until the reply."""
        self._crowd = max(waiting, _CROWD_MEMORY * self._crowd)
        return min(max(math.ceil(self._crowd / 2), _MIN_SPLIT), _MAX_BATCH)

    async def _drain(self, shelf: str) -> None:
        waiting, batch = self._waiting[shelf], []
        try:
            while waiting:
                size = self._next_size(len(waiting))
                batch, waiting[:] = waiting[:size], waiting[size:]
                replies = await self._send(shelf, [request for request, _ in batch])
                self.answered(shelf)
                for (_, future), reply in zip(batch, replies, strict=True):
                    if not future.done():
                        future.set_result(reply)
        except Exception as error:
            if isinstance(error, TimedOut) and len(self._hung) < 10_000:
                self._hung.add(shelf)
            for _, future in batch + waiting:
                if not future.done():
                    future.set_exception(error)
        finally:
            del self._waiting[shelf]
