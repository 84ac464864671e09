"""Running slow decisions on a thread, so that they do not stall the event loop."""

import asyncio
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from shelfwise.errors import Overloaded

Result = TypeVar("Result")

_MAX_QUEUED = 64
_MAX_QUEUE_SECONDS = 1.0


class HeavyDecisions:
    """This queues decisions on large shelves.

    The kernels release the GIL, so small shelves are served meanwhile.
    """

    def __init__(self) -> None:
        self._threads = ThreadPoolExecutor(1, "shelfwise-heavy")
        self._queued = 0

    async def run(self, job: Callable[[], Result]) -> Result:
        """Run a job, or raise `Overloaded` if the queue is too long or too slow."""
        refusal = Overloaded("too many decisions on large shelves are waiting")
        if self._queued >= _MAX_QUEUED:
            raise refusal
        deadline = time.monotonic() + _MAX_QUEUE_SECONDS

        def in_time() -> Result:
            if time.monotonic() > deadline:
                raise refusal
            return job()

        self._queued += 1
        try:
            return await asyncio.get_running_loop().run_in_executor(self._threads, in_time)
        finally:
            self._queued -= 1

    def close(self) -> None:
        self._threads.shutdown(cancel_futures=True)
