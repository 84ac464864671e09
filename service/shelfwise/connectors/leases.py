"""Running each connected shop's sync in exactly one worker, whichever holds its lease."""

import asyncio
import logging
import os
import secrets
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress

from shelfwise.connectors.session import Worker
from shelfwise.errors import ShelfwiseError, Unavailable
from shelfwise.store.repositories.connections import LeaseLost, claim_sync

_logger = logging.getLogger("shelfwise.connector")

_LEASE_SECONDS = 10.0
_RENEW_SECONDS = 2.0
_WATCH_SECONDS = 0.2

Sync = Callable[[str, str], Awaitable[None]]  # takes a shelf's name, and the name of the lease's holder


async def run_syncs(worker: Worker, sync: Sync) -> None:
    """Compete for the lease of every connected shelf, until cancelled. Other shelves cost nothing."""
    tasks: dict[str, asyncio.Task[None]] = {}
    async with asyncio.TaskGroup() as group:
        while True:
            tasks = {shelf: task for shelf, task in tasks.items() if not task.done()}
            for shelf in set(worker.shelves.connected()) - tasks.keys():
                tasks[shelf] = group.create_task(_try_to_sync(worker, shelf, sync))
            await asyncio.sleep(_WATCH_SECONDS)


async def _try_to_sync(worker: Worker, shelf: str, sync: Sync) -> None:
    holder = secrets.token_hex(8)
    try:
        if await claim_sync(worker.redis, shelf, holder, _LEASE_SECONDS, is_new=True):
            _logger.info("syncing a shop", extra={"shelf": shelf, "pid": os.getpid()})
            await _while_leased(worker, shelf, holder, sync)
            return
    except LeaseLost:
        pass
    except ShelfwiseError as error:
        _logger.debug("the sync is paused", extra={"shelf": shelf, "cause": str(error)})
    except Exception:
        _logger.exception("the sync failed", extra={"shelf": shelf})
    await asyncio.sleep(_RENEW_SECONDS)


async def _while_leased(worker: Worker, shelf: str, holder: str, sync: Sync) -> None:
    """Run the sync, and cancel it before the lease can have passed to another process."""
    task = asyncio.ensure_future(sync(shelf, holder))
    renewed_at = time.monotonic()
    try:
        while not (await asyncio.wait([task], timeout=_RENEW_SECONDS))[0]:
            asked_at = time.monotonic()
            with suppress(Unavailable):
                if not await claim_sync(worker.redis, shelf, holder, _LEASE_SECONDS):
                    return
                renewed_at = asked_at
            if time.monotonic() - renewed_at > _LEASE_SECONDS / 2:
                return
        task.result()
    finally:
        task.cancel()
        await asyncio.gather(task, return_exceptions=True)
        with suppress(ShelfwiseError):
            await claim_sync(worker.redis, shelf, holder, 0)
