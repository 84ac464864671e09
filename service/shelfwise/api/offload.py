"""Work that would stall the event loop, moved off it."""

import asyncio
import multiprocessing
import os
import threading
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import TypeVar

from shelfwise.errors import Overloaded

Result = TypeVar("Result")

_MAX_QUEUED = 64
_MAX_QUEUE_SECONDS = 1.0


class HeavyDecisions:
    """Decisions on large shelves. The kernels release the GIL, so small shelves are served meanwhile."""

    def __init__(self) -> None:
        self._threads = ThreadPoolExecutor(1, "shelfwise-heavy")
        self._queued = 0

    async def run(self, job: Callable[[], Result]) -> Result:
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


class Helpers:
    """Parsing holds the GIL, so large inputs go to other processes, which start on first use."""

    def __init__(self) -> None:
        self._pool: ProcessPoolExecutor | None = None

    async def run(self, job: Callable[[], Result], is_large: bool) -> Result:
        if not is_large:
            return await asyncio.to_thread(job)
        if self._pool is None:
            self._pool = ProcessPoolExecutor(2, multiprocessing.get_context("spawn"), _become_helper)
        try:
            return await asyncio.get_running_loop().run_in_executor(self._pool, job)
        except BrokenProcessPool:
            self.close()
            raise Overloaded(
                "the process that was reading this input died, perhaps for lack of memory"
            ) from None

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)
            self._pool = None


def _become_helper() -> None:
    def exit_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    os.nice(10)
    threading.Thread(target=exit_with_parent, daemon=True).start()
