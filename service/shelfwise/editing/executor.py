"""Running an edit's computation.

Parsing holds the GIL and may take much memory, so large inputs get a subprocess.
"""

import asyncio
import fcntl
import multiprocessing
import os
import threading
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TypeVar

import psutil

from shelfwise.errors import Overloaded, TooLarge

Result = TypeVar("Result")
_WATCH_SECONDS = 0.02
_IDLE_SECONDS = 30
_KEPT_BYTES = 500 * 2**20  # a process gives back little of what it once used


class Executor:
    """This runs every job on a thread, which suits a command that serves no requests meanwhile."""

    async def run(self, job: Callable[[], Result], is_large: bool) -> Result:
        """Run a job, and return its result."""
        return await asyncio.to_thread(job)


class UploadExecutor(Executor):
    """This runs small jobs on threads, and large jobs in a subprocess within a limit on memory.

    Only one large job runs at a time in the whole server. The subprocess starts on first use.
    """

    def __init__(self, limit_mb: int) -> None:
        self._limit_mb = limit_mb
        self._lock = asyncio.Lock()
        self._pool: ProcessPoolExecutor | None = None
        self._idle_timer: asyncio.TimerHandle | None = None

    async def run(self, job: Callable[[], Result], is_large: bool) -> Result:
        """Run a job, which must be picklable if it is large."""
        if not is_large:
            return await super().run(job, is_large)
        async with self._lock:
            if self._idle_timer is not None:
                self._idle_timer.cancel()
            try:
                return await self._run_within_limit(job)
            except (BrokenProcessPool, psutil.NoSuchProcess):
                self.close()
                raise Overloaded("the process that was reading this input died") from None
            finally:
                self._idle_timer = asyncio.get_running_loop().call_later(_IDLE_SECONDS, self.close)

    def close(self) -> None:
        """Stop the subprocess."""
        if self._pool is not None:
            self._pool.shutdown(wait=False, cancel_futures=True)
            self._pool = None

    async def _run_within_limit(self, job: Callable[[], Result]) -> Result:
        self._pool = self._pool or ProcessPoolExecutor(
            1, multiprocessing.get_context("spawn"), _initialise_subprocess
        )
        process = psutil.Process(await asyncio.wrap_future(self._pool.submit(os.getpid)))
        running = asyncio.wrap_future(self._pool.submit(_run_exclusively, job))
        used = 0
        try:
            while not running.done():
                await asyncio.wait([running], timeout=_WATCH_SECONDS)
                if (used := process.memory_info().rss) > self._limit_mb * 2**20 and not running.done():
                    raise TooLarge(
                        f"reading this input takes more than {self._limit_mb:,} MB of memory; "
                        "send it in parts, or raise --upload-memory-mb"
                    )
            return running.result()
        finally:
            if running.cancel() or used > min(_KEPT_BYTES, self._limit_mb * 2**19):
                with suppress(psutil.NoSuchProcess):
                    process.kill()
                self.close()


def _run_exclusively(job: Callable[[], Result]) -> Result:
    with ExitStack() as stack:
        if shared := os.environ.get("PROMETHEUS_MULTIPROC_DIR"):  # the one folder that the workers share
            fcntl.flock(stack.enter_context(Path(shared, "uploads.lock").open("a")), fcntl.LOCK_EX)
        return job()


def _initialise_subprocess() -> None:
    def exit_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    os.nice(10)
    threading.Thread(target=exit_with_parent, daemon=True).start()
