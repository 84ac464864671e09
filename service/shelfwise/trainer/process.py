"""The learner process, which runs a scheduler for every shelf and sends heartbeats."""

import asyncio
import logging
import secrets
import socket
from contextlib import suppress

from shelfwise.errors import ShelfwiseError
from shelfwise.store.connection.client import RedisClient
from shelfwise.store.keys import FOR_LEARNERS
from shelfwise.store.repositories.heartbeats import send_heartbeat
from shelfwise.store.repositories.notifications import Subscriber
from shelfwise.trainer.balancer import LoadBalancer
from shelfwise.trainer.scheduler import RefitScheduler
from shelfwise.trainer.shelf_trainer import LEASE_SECONDS, ShelfTrainer

_logger = logging.getLogger("shelfwise.learner")

_NOTIFICATION_SECONDS = 0.04
_OUTAGE_PAUSE_SECONDS = 0.25


async def run_learner(redis: RedisClient, retention_seconds: float) -> None:
    """Learn for all shelves until cancelled."""
    await _Process(redis, retention_seconds).run()


class _Process:
    def __init__(self, redis: RedisClient, retention_seconds: float) -> None:
        self._redis = redis
        self._retention_seconds = retention_seconds
        self._balancer = LoadBalancer(f"{socket.gethostname()}-{secrets.token_hex(4)}")
        self._schedulers: dict[str, RefitScheduler] = {}

    async def run(self) -> None:
        _logger.info("learning", extra={"learner": self._balancer.name})
        try:
            await self._send_heartbeat()  # first, or it would think every shelf's owner dead
            async with asyncio.TaskGroup() as group:
                group.create_task(self._follow_notifications())
                group.create_task(self._send_heartbeats())
        finally:
            await self._stop(list(self._schedulers))
            await self._send_heartbeat(0)

    async def _follow_notifications(self) -> None:
        subscriber = Subscriber(self._redis, FOR_LEARNERS)
        is_reachable = True
        while True:
            try:
                due = await subscriber.due()
                is_reachable = True
            except ShelfwiseError as error:
                if is_reachable:
                    _logger.warning("learning is paused", extra={"cause": str(error)})
                due = set()
                is_reachable = False
            await self._stop([*due - subscriber.shelves])
            for shelf in due & subscriber.shelves:
                self._wake(shelf)
            await asyncio.sleep(_NOTIFICATION_SECONDS if is_reachable else _OUTAGE_PAUSE_SECONDS)

    async def _send_heartbeats(self) -> None:
        while True:
            await asyncio.sleep(LEASE_SECONDS / 3)
            await self._send_heartbeat()
            if released := self._balancer.shelves_to_release():
                _logger.info("left shelves to a learner with less to do", extra={"shelves": released})
                await self._stop(released)
                for shelf in released:
                    self._wake(shelf)

    async def _send_heartbeat(self, seconds: float = LEASE_SECONDS) -> None:
        balancer = self._balancer
        with suppress(ShelfwiseError):
            living = await send_heartbeat(self._redis, balancer.name, balancer.load, seconds)
            balancer.others = {name: load for name, load in living.items() if name != balancer.name}

    def _wake(self, shelf: str) -> None:
        if shelf not in self._schedulers or self._schedulers[shelf].task.done():
            trainer = ShelfTrainer(self._redis, shelf, self._retention_seconds, name=self._balancer.name)
            self._schedulers[shelf] = RefitScheduler(shelf, trainer, self._balancer)
        self._schedulers[shelf].notified.set()

    async def _stop(self, shelves: list[str]) -> None:
        """Stop these shelves' schedulers. Each stays registered until it has released its lease."""
        leaving = {shelf: self._schedulers[shelf] for shelf in shelves if shelf in self._schedulers}
        for scheduler in leaving.values():
            scheduler.task.cancel()
        await asyncio.gather(*(each.task for each in leaving.values()), return_exceptions=True)
        for shelf, scheduler in leaving.items():
            if self._schedulers.get(shelf) is scheduler:
                del self._schedulers[shelf]
