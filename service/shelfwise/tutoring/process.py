"""The learner process: an attendant for every shelf, and a place among the other learners."""

import asyncio
import logging
import secrets
import socket
from contextlib import suppress

from shelfwise.errors import ShelfwiseError
from shelfwise.learning.warm_up import warm_up
from shelfwise.store.keys import FOR_LEARNERS
from shelfwise.store.link import Link
from shelfwise.store.news import Watch
from shelfwise.store.roster import sign_roster
from shelfwise.tutoring.attendant import Attendant
from shelfwise.tutoring.crew import Crew
from shelfwise.tutoring.tutor import LEASE_SECONDS, Tutor

_logger = logging.getLogger("shelfwise.learner")

_NEWS_SECONDS = 0.04
_OUTAGE_PAUSE_SECONDS = 0.25


async def run_learner(link: Link, retention_seconds: float) -> None:
    """Runs until it is cancelled."""
    await asyncio.to_thread(warm_up)
    await _Process(link, retention_seconds).run()


class _Process:
    def __init__(self, link: Link, retention_seconds: float) -> None:
        self._link, self._retention_seconds = link, retention_seconds
        self._crew = Crew(f"{socket.gethostname()}-{secrets.token_hex(4)}")
        self._attendants: dict[str, Attendant] = {}

    async def run(self) -> None:
        _logger.info("learning", extra={"learner": self._crew.name})
        try:
            await self._sign()  # first, or it would think every shelf's owner dead
            async with asyncio.TaskGroup() as group:
                group.create_task(self._follow_news())
                group.create_task(self._keep_place())
        finally:
            await self._dismiss(list(self._attendants))
            await self._sign(0)

    async def _follow_news(self) -> None:
        watch, is_reachable = Watch(self._link, FOR_LEARNERS), True
        while True:
            try:
                due, is_reachable = await watch.due(), True
            except ShelfwiseError as error:
                if is_reachable:
                    _logger.warning("learning is paused", extra={"cause": str(error)})
                due, is_reachable = set(), False
            await self._dismiss([*due - watch.shelves])
            for shelf in due & watch.shelves:
                self._stir(shelf)
            await asyncio.sleep(_NEWS_SECONDS if is_reachable else _OUTAGE_PAUSE_SECONDS)

    async def _keep_place(self) -> None:
        while True:
            await asyncio.sleep(LEASE_SECONDS / 3)
            await self._sign()
            if let_go := self._crew.to_let_go():
                _logger.info("left shelves to a learner with less to do", extra={"shelves": let_go})
                await self._dismiss(let_go)
                for shelf in let_go:
                    self._stir(shelf)

    async def _sign(self, seconds: float = LEASE_SECONDS) -> None:
        crew = self._crew
        with suppress(ShelfwiseError):
            living = await sign_roster(self._link, crew.name, crew.duty, seconds)
            crew.others = {name: duty for name, duty in living.items() if name != crew.name}

    def _stir(self, shelf: str) -> None:
        if shelf not in self._attendants or self._attendants[shelf].task.done():
            tutor = Tutor(self._link, shelf, self._retention_seconds, name=self._crew.name)
            self._attendants[shelf] = Attendant(shelf, tutor, self._crew)
        self._attendants[shelf].stirred.set()

    async def _dismiss(self, shelves: list[str]) -> None:
        """Each lets go of its lease, and of the shelf's state. It keeps its post until it has."""
        leaving = {shelf: self._attendants[shelf] for shelf in shelves if shelf in self._attendants}
        for attendant in leaving.values():
            attendant.task.cancel()
        await asyncio.gather(*(each.task for each in leaving.values()), return_exceptions=True)
        for shelf, attendant in leaving.items():
            if self._attendants.get(shelf) is attendant:
                del self._attendants[shelf]
