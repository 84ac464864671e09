"""The learner process: a tutor for every shelf."""

import asyncio
import logging
import time
from contextlib import suppress

from shelfwise.catalog.building import build_shelf
from shelfwise.catalog.outcomes import Outcomes
from shelfwise.catalog.settings import Item, Settings
from shelfwise.errors import NotFound, ShelfwiseError
from shelfwise.learning.learner import Learner
from shelfwise.store.link import Link
from shelfwise.store.shelves import shelf_names
from shelfwise.tutoring.tutor import Claim, Tutor

_logger = logging.getLogger("shelfwise.learner")

_BUSY_POLL_SECONDS = 0.03
_IDLE_POLL_SECONDS = 0.1
_LIST_SECONDS = 0.1
_RETRY_SECONDS = 1.0
_REST_PER_SECOND_OF_WORK = 2.0  # so that a busy shelf leaves the processor to the others, and to serving
_MAX_REST_SECONDS = 2.0


async def run_learner(link: Link, retention_seconds: float) -> None:
    """Runs until it is cancelled."""
    await asyncio.to_thread(_warm_up)
    tasks: dict[str, asyncio.Task[None]] = {}
    try:
        while True:
            with suppress(ShelfwiseError):  # each tutor logs it
                names = set(await shelf_names(link))
                for name in tasks.keys() - names:
                    tasks.pop(name).cancel()
                for name in names - tasks.keys():
                    tasks[name] = asyncio.create_task(_tend(Tutor(link, name, retention_seconds), name))
            await asyncio.sleep(_LIST_SECONDS * max(1, len(tasks) / 50))
    finally:
        for task in tasks.values():
            task.cancel()
        await asyncio.gather(*tasks.values(), return_exceptions=True)


def _warm_up() -> None:
    """Compile now, rather than while a new shelf's first customers go unlearned."""
    shelf = build_shelf(Settings(max_items=1), [Item(id="a", price=1)])
    Learner.blank(shelf).learn(
        Outcomes.served([shelf.table], shelf.keys, [shelf.unknown_context], [0], [0], 0)
    )


async def _tend(tutor: Tutor, shelf: str) -> None:
    """Sweeps and renews the lease while a refit runs beside it."""
    refit: asyncio.Task[None] | None = None
    active_at, complaint = time.monotonic(), ""
    try:
        while True:
            idle = time.monotonic() - active_at
            pause = _BUSY_POLL_SECONDS if idle < 10 else _IDLE_POLL_SECONDS if idle < 300 else 0.5
            try:
                if await tutor.sweep():
                    pause = 0
                # A claim made while a refit is publishing may describe the model before it.
                is_free = refit is None or refit.done()
                claim = await tutor.claim()
                if claim and is_free and tutor.is_due(claim):
                    refit, active_at = asyncio.create_task(_refit(tutor, claim, shelf)), time.monotonic()
                complaint = ""
            except NotFound:
                pause = _IDLE_POLL_SECONDS
            except ShelfwiseError as error:
                if str(error) != complaint:
                    _logger.warning("learning is paused", extra={"shelf": shelf, "cause": str(error)})
                pause, complaint = 0.25, str(error)
            await asyncio.sleep(pause)
    finally:
        if refit is not None:
            refit.cancel()
        with suppress(ShelfwiseError):
            await tutor.claim(0)


async def _refit(tutor: Tutor, claim: Claim, shelf: str) -> None:
    started = time.monotonic()
    try:
        if not await tutor.learn(claim):
            _logger.warning("another learner took over, so this fit was discarded", extra={"shelf": shelf})
    except Exception as error:
        expected = isinstance(error, ShelfwiseError)
        details = {"shelf": shelf, "cause": str(error)}
        _logger.error("the refit failed; the last model stays", extra=details, exc_info=not expected)
        await asyncio.sleep(_RETRY_SECONDS)
    else:
        await asyncio.sleep(min(_REST_PER_SECOND_OF_WORK * (time.monotonic() - started), _MAX_REST_SECONDS))
