"""Deciding when a shelf is refitted and repriced. An idle shelf causes no calls to Redis."""

import asyncio
import logging
import math
import time
from contextlib import suppress

from shelfwise.errors import NotFound, ShelfwiseError
from shelfwise.trainer.balancer import LoadBalancer
from shelfwise.trainer.shelf_trainer import Claim, ShelfStatus, ShelfTrainer

_logger = logging.getLogger("shelfwise.learner")

_OWN_PAUSE_SECONDS = 0.03  # the shortest time between two polls
_OTHERS_PAUSE_SECONDS = 0.25
_RETRY_SECONDS = 1.0
_REST_PER_SECOND_OF_WORK = 2.0  # so that a busy shelf leaves the processor to the others, and to serving
_MAX_REST_SECONDS = 2.0


class RefitScheduler:
    """This runs one shelf's loop in a task. Setting `notified` wakes it."""

    def __init__(self, shelf: str, trainer: ShelfTrainer, balancer: LoadBalancer) -> None:
        self._shelf = shelf
        self._trainer = trainer
        self._balancer = balancer
        self._refit: asyncio.Task[None] | None = None
        self._posting: asyncio.Task[None] | None = None
        self._free_since = math.inf
        self.notified = asyncio.Event()
        self.task = asyncio.create_task(self._run())

    async def _run(self) -> None:
        last_error = ""
        try:
            while True:
                self.notified.clear()
                try:
                    pause, timeout = await self._poll()
                    last_error = ""
                except NotFound:
                    pause = _OTHERS_PAUSE_SECONDS
                    timeout = math.inf
                except ShelfwiseError as error:
                    if str(error) != last_error:
                        _logger.warning(
                            "learning is paused", extra={"shelf": self._shelf, "cause": str(error)}
                        )
                    pause = _OTHERS_PAUSE_SECONDS
                    timeout = 0.0
                    last_error = str(error)
                except Exception:
                    _logger.exception("the shelf could not be looked at", extra={"shelf": self._shelf})
                    pause = _RETRY_SECONDS
                    timeout = math.inf
                await asyncio.sleep(pause)
                with suppress(TimeoutError):
                    async with asyncio.timeout(None if timeout == math.inf else timeout):
                        await self.notified.wait()
        finally:
            self._balancer.remove(self._shelf)
            for task in filter(None, (self._refit, self._posting)):
                task.cancel()
            with suppress(ShelfwiseError):
                await self._trainer.claim(0)

    async def _poll(self) -> tuple[float, float]:
        """Sweep, and hold the lease while there is work.

        Return a pause, and how long to wait for a notification after it.
        """
        # A claim made while a refit is publishing may describe the model before it.
        is_fitting = self._refit is not None and not self._refit.done()
        status = await self._trainer.sweep()
        now = time.monotonic()
        is_free = status.has_work and not status.is_leased
        self._free_since = min(self._free_since, now) if is_free else math.inf
        is_mine = status.owner == self._balancer.name
        if not is_mine:
            self._balancer.remove(self._shelf)
            self._trainer.forget()

        has_work = status.has_work or is_fitting
        is_wanted = (
            has_work
            if is_mine
            else is_free and self._balancer.may_claim(status.owner, now - self._free_since)
        )
        if is_wanted and (claim := await self._trainer.claim()):
            is_mine = True
            self._balancer.mark_busy(self._shelf)
            if not is_fitting and self._trainer.is_due(claim):
                self._refit = asyncio.create_task(self._learn(claim))
        pause = _OWN_PAUSE_SECONDS if is_mine or not status.owner else _OTHERS_PAUSE_SECONDS
        timeout = min(status.seconds_to_sweep, self._post_if_due(status) - pause)
        return pause if status.seconds_to_sweep else 0.0, 0.0 if has_work else max(timeout, 0.0)

    def _post_if_due(self, status: ShelfStatus) -> float:
        """Start posting a price list if one is due, and return the time until one is.

        The shelf's owner goes first.
        """
        if self._posting is not None and not self._posting.done():
            return math.inf
        seconds = status.seconds_to_post + (status.owner in self._balancer.others) * status.lead_seconds / 4
        if seconds > 0:
            return seconds
        self._posting = asyncio.create_task(self._post())
        self._posting.add_done_callback(lambda _: self.notified.set())
        return math.inf

    async def _post(self) -> None:
        try:
            await self._trainer.post()
        except Exception as error:
            await self._log_failure("no price list was posted; the last one stays", error)

    async def _log_failure(self, message: str, error: Exception) -> None:
        details = {"shelf": self._shelf, "cause": str(error)}
        _logger.error(message, extra=details, exc_info=not isinstance(error, ShelfwiseError))
        await asyncio.sleep(_RETRY_SECONDS)

    async def _learn(self, claim: Claim) -> None:
        started = time.monotonic()
        details = {"shelf": self._shelf}
        try:
            if not await self._trainer.learn(claim):
                _logger.warning("another learner took over, so this fit was discarded", extra=details)
        except Exception as error:
            await self._log_failure("the refit failed; the last model stays", error)
        else:
            self._balancer.record_refit(self._shelf, self._trainer.last_cost)
            await asyncio.sleep(
                min(_REST_PER_SECOND_OF_WORK * (time.monotonic() - started), _MAX_REST_SECONDS)
            )
