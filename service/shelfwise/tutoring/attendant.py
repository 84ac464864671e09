"""When a shelf is refitted and repriced. While it has no news and nothing due, Redis is sent nothing."""

import asyncio
import logging
import math
import time
from contextlib import suppress

from shelfwise.errors import NotFound, ShelfwiseError
from shelfwise.tutoring.crew import Crew
from shelfwise.tutoring.tutor import Claim, Outlook, Tutor

_logger = logging.getLogger("shelfwise.learner")

_OWN_PAUSE_SECONDS = 0.03  # the least between two looks
_OTHERS_PAUSE_SECONDS = 0.25
_RETRY_SECONDS = 1.0
_REST_PER_SECOND_OF_WORK = 2.0  # so that a busy shelf leaves the processor to the others, and to serving
_MAX_REST_SECONDS = 2.0


class Attendant:
    def __init__(self, shelf: str, tutor: Tutor, crew: Crew) -> None:
        self._shelf, self._tutor, self._crew = shelf, tutor, crew
        self._refit: asyncio.Task[None] | None = None
        self._posting: asyncio.Task[None] | None = None
        self._free_since = math.inf
        self.stirred = asyncio.Event()
        self.task = asyncio.create_task(self._run())

    async def _run(self) -> None:
        complaint = ""
        try:
            while True:
                self.stirred.clear()
                try:
                    (pause, patience), complaint = await self._look(), ""
                except NotFound:
                    pause, patience = _OTHERS_PAUSE_SECONDS, math.inf
                except ShelfwiseError as error:
                    if str(error) != complaint:
                        _logger.warning(
                            "learning is paused", extra={"shelf": self._shelf, "cause": str(error)}
                        )
                    pause, patience, complaint = _OTHERS_PAUSE_SECONDS, 0.0, str(error)
                except Exception:
                    _logger.exception("the shelf could not be looked at", extra={"shelf": self._shelf})
                    pause, patience = _RETRY_SECONDS, math.inf
                await asyncio.sleep(pause)
                with suppress(TimeoutError):
                    async with asyncio.timeout(None if patience == math.inf else patience):
                        await self.stirred.wait()
        finally:
            self._crew.lost(self._shelf)
            for task in filter(None, (self._refit, self._posting)):
                task.cancel()
            with suppress(ShelfwiseError):
                await self._tutor.claim(0)

    async def _look(self) -> tuple[float, float]:
        """Sweep, and keep the lease while there is work. Returns a pause, and how long then to await news."""
        # A claim made while a refit is publishing may describe the model before it.
        is_fitting = self._refit is not None and not self._refit.done()
        outlook, now = await self._tutor.sweep(), time.monotonic()
        is_free = outlook.has_work and not outlook.is_leased
        self._free_since = min(self._free_since, now) if is_free else math.inf
        is_mine = outlook.owner == self._crew.name
        if not is_mine:
            self._crew.lost(self._shelf)
            self._tutor.forget()

        has_work = outlook.has_work or is_fitting
        is_wanted = (
            has_work if is_mine else is_free and self._crew.may_claim(outlook.owner, now - self._free_since)
        )
        if is_wanted and (claim := await self._tutor.claim()):
            is_mine = True
            self._crew.is_busy_with(self._shelf)
            if not is_fitting and self._tutor.is_due(claim):
                self._refit = asyncio.create_task(self._learn(claim))
        pause = _OWN_PAUSE_SECONDS if is_mine or not outlook.owner else _OTHERS_PAUSE_SECONDS
        patience = min(outlook.seconds_to_sweep, self._post_if_due(outlook) - pause)
        return pause if outlook.seconds_to_sweep else 0.0, 0.0 if has_work else max(patience, 0.0)

    def _post_if_due(self, outlook: Outlook) -> float:
        """Returns the time until it is. Any learner may post, but the shelf's own has the first go."""
        if self._posting is not None and not self._posting.done():
            return math.inf
        seconds = outlook.seconds_to_post + (outlook.owner in self._crew.others) * outlook.lead_seconds / 4
        if seconds > 0:
            return seconds
        self._posting = asyncio.create_task(self._post())
        self._posting.add_done_callback(lambda _: self.stirred.set())
        return math.inf

    async def _post(self) -> None:
        try:
            await self._tutor.post()
        except Exception as error:
            await self._complain("no price list was posted; the last one stays", error)

    async def _complain(self, message: str, error: Exception) -> None:
        details = {"shelf": self._shelf, "cause": str(error)}
        _logger.error(message, extra=details, exc_info=not isinstance(error, ShelfwiseError))
        await asyncio.sleep(_RETRY_SECONDS)

    async def _learn(self, claim: Claim) -> None:
        started, details = time.monotonic(), {"shelf": self._shelf}
        try:
            if not await self._tutor.learn(claim):
                _logger.warning("another learner took over, so this fit was discarded", extra=details)
        except Exception as error:
            await self._complain("the refit failed; the last model stays", error)
        else:
            self._crew.refitted(self._shelf, self._tutor.last_cost)
            await asyncio.sleep(
                min(_REST_PER_SECOND_OF_WORK * (time.monotonic() - started), _MAX_REST_SECONDS)
            )
