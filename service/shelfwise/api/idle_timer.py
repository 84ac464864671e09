"""Closing a connection on which the client has stopped sending."""

import asyncio
from collections.abc import Callable


class IdleTimer:
    """This closes a transport after a time in which no data came and the server had nothing to do."""

    def __init__(self, transport: asyncio.BaseTransport, seconds: float, is_busy: Callable[[], bool]) -> None:
        self._transport = transport
        self._seconds = seconds
        self._is_busy = is_busy
        self._loop = asyncio.get_running_loop()
        self._active_at = self._loop.time()
        self._handle = self._loop.call_later(seconds, self._check)

    def restart(self) -> None:
        """Count from now. This schedules nothing, because it is called for every request."""
        self._active_at = self._loop.time()

    def cancel(self) -> None:
        self._handle.cancel()

    def _check(self) -> None:
        if self._is_busy():
            self.restart()
        if (left := self._active_at + self._seconds - self._loop.time()) > 0:
            self._handle = self._loop.call_later(left, self._check)
        else:
            self._transport.close()
