"""Batching, by which concurrent requests share one Redis call and so one sync to disk."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import Generic, TypeVar

from shelfwise.errors import Unavailable
from shelfwise.store.connection.client import TimedOut

Request = TypeVar("Request")
Reply = TypeVar("Reply")

_MAX_BATCH = 500


class Batcher(Generic[Request, Reply]):
    """A batcher keeps one call in flight for each shelf.

    Requests that arrive meanwhile form the next batch.
    """

    def __init__(self, send: Callable[[str, list[Request]], Awaitable[list[Reply]]]) -> None:
        self._send = send
        self._waiting: dict[str, list[tuple[Request, asyncio.Future[Reply]]]] = {}
        self._senders: set[asyncio.Task[None]] = set()
        self._hung: set[str] = set()

    def submit(self, shelf: str, request: Request) -> asyncio.Future[Reply]:
        """Queue a request, and return a future for its reply."""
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
        """Record that the shelf's server is answering again."""
        self._hung.discard(shelf)

    async def _drain(self, shelf: str) -> None:
        waiting = self._waiting[shelf]
        batch = []
        try:
            while waiting:
                batch = waiting[:_MAX_BATCH]
                waiting[:] = waiting[_MAX_BATCH:]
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
