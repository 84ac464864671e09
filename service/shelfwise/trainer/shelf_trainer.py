"""Keeping one shelf's model up to date, for as long as this process holds the shelf's lease."""

import asyncio
import logging
import math
import secrets
import time
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from shelfwise.catalog.local_time import DAY_MS
from shelfwise.catalog.shelf import Shelf
from shelfwise.errors import Unavailable
from shelfwise.learning.learner import WINDOW
from shelfwise.pricing.schedule import Schedule
from shelfwise.store.codecs.log_entries import UNLEARN, first_batch
from shelfwise.store.codecs.metadata import Metadata
from shelfwise.store.connection.client import LONG_TIMEOUT, RedisClient
from shelfwise.store.keys import FOR_WORKERS, new_version
from shelfwise.store.repositories import parts
from shelfwise.store.repositories.log import read_entries
from shelfwise.store.repositories.notifications import notify
from shelfwise.store.repositories.outbox import deliver_waiting
from shelfwise.trainer.bisection import Bisection
from shelfwise.trainer.price_posting import post_next_list
from shelfwise.trainer.report import UNUSABLE, Report
from shelfwise.trainer.state import TrainerState, UndoData, read_saved_state, read_undo_data

_logger = logging.getLogger("shelfwise.learner")

LEASE_SECONDS = 3.0
ORDER_RETENTION_MS = 90 * DAY_MS  # at least, after an order's last change
_SWEEP_LIMIT = 250
_DELIVERY_PAUSE_SECONDS = 1.0  # workers deliver nearly every message themselves
_MAX_WAIT_SECONDS = 1.0  # for a batch that is still too small to be worth a refit


class Claim(NamedTuple):
    """A claim is a held lease. `fence` is the fencing token that a publish must present."""

    fence: int
    backlog: int
    shelf_changed: int
    state_version: bytes


class ShelfStatus(NamedTuple):
    """This says what work a shelf has, and who owns it."""

    seconds_to_sweep: float
    has_work: bool
    owner: str  # the last learner to hold the lease, unless it let the shelf go
    is_leased: bool
    seconds_to_post: float  # until the next price list is due
    lead_seconds: float  # how long before its start a list is due


class ShelfTrainer:
    """A trainer sweeps, refits and publishes for one shelf. The scheduler decides when."""

    def __init__(
        self,
        redis: RedisClient,
        shelf: str,
        retention_seconds: float,
        window_size: int = WINDOW,
        name: str = "",
    ) -> None:
        self._redis = redis
        self._shelf = shelf
        self._window_size = window_size
        self._retention_ms = round(retention_seconds * 1000)
        self._name = name or secrets.token_hex(8)
        self._state: TrainerState | None = None
        self._bisection = Bisection()
        self._definition: parts.Parts = {}
        self._learned_at = 0.0
        self._delivered_at = -math.inf
        self.last_cost = 0.0  # in processor seconds

    async def sweep(self) -> ShelfStatus:
        """Close the decisions whose wait is over, and drop old ones. This needs no lease."""
        arguments = self._retention_ms, _SWEEP_LIMIT, ORDER_RETENTION_MS
        _, ms, has_work, owner, is_leased, now, listing, has_messages = await self._redis.run(
            "sweep", self._shelf, arguments
        )
        period, offset, listed_from = (int(each or 0) for each in listing[:3])
        schedule = Schedule(period, offset, (listing[3] or b"UTC").decode())
        seconds_to_sweep = math.inf if ms < 0 else ms / 1000
        if has_messages:
            await self._deliver_messages()
            seconds_to_sweep = min(seconds_to_sweep, _DELIVERY_PAUSE_SECONDS)
        return ShelfStatus(
            seconds_to_sweep,
            bool(has_work),
            owner.decode(),
            bool(is_leased),
            (schedule.due(now, listed_from) - now) / 1000 if period else math.inf,
            schedule.lead / 1000,
        )

    async def _deliver_messages(self) -> None:
        """Deliver what a worker has left in the outbox. An addressee that is away must not stop learning."""
        if time.monotonic() > self._delivered_at + _DELIVERY_PAUSE_SECONDS:
            with suppress(Unavailable):
                for shelf in await deliver_waiting(self._redis, self._shelf):
                    await notify(self._redis, shelf)
            self._delivered_at = time.monotonic()

    async def post(self) -> bool:
        """Post the next price list if it is due."""
        return await post_next_list(self._redis, self._shelf)

    def forget(self) -> None:
        """Drop the state in memory, since another learner now owns the shelf."""
        self._state = None
        self._definition = {}

    async def claim(self, seconds: float = LEASE_SECONDS) -> Claim | None:
        """Take or renew the lease, or release it with 0 seconds. Return None if another learner holds it."""
        status, *fields = await self._redis.run("claim", self._shelf, (self._name, round(seconds * 1000)))
        return Claim(*fields) if status == b"ok" else None

    def is_due(self, claim: Claim) -> bool:
        """Tell whether there is enough to learn, or whether it has waited long enough."""
        may_wait = time.monotonic() - self._learned_at < _MAX_WAIT_SECONDS
        enough = self._state.learner.batch_size if self._state and may_wait else 1
        return bool(claim.shelf_changed) or claim.backlog >= min(enough, self._bisection.limit)

    async def learn(self, claim: Claim) -> bool:
        """Refit and publish. Return False, having written nothing, if another learner has taken over."""
        # Until the publish is confirmed, the state in memory may be ahead of Redis and cannot be trusted.
        state = self._state
        self._state = None
        if state is None or state.version != claim.state_version:
            saved = await read_saved_state(self._redis, self._shelf)
            state = await asyncio.to_thread(TrainerState.restore, saved, self._window_size)
        entries = await self._next_entries(state.cursor.position, claim.backlog)
        undo_data = await self._undo_data_for(entries, state)
        # Read after the entries, so that it knows every category that they use.
        meta, (shelf_version, shelf) = await self._read_shelf()
        snapshot = state.learner.snapshot
        report = state.report
        report = replace(report, set_aside={**report.set_aside})
        dropped, changes = await asyncio.to_thread(self._refit, state, shelf, entries, meta, undo_data)

        version = new_version()
        arguments = (self._name, claim.fence, state.version, version, len(entries), dropped, shelf_version)
        reply = await self._redis.run("publish", self._shelf, (*arguments, *changes), timeout=LONG_TIMEOUT)
        if reply[0] != b"ok":
            return False
        self._state = state
        state.version = version
        self._learned_at = time.monotonic()
        self._log_changes(report, state.report)
        if state.learner.snapshot is not snapshot:
            await notify(self._redis, self._shelf, [FOR_WORKERS])
        return True

    async def _next_entries(self, position: int, waiting: int) -> list[bytes]:
        end = position + min(waiting, self._bisection.limit)
        return first_batch(await read_entries(self._redis, self._shelf, position, end))

    async def _undo_data_for(self, entries: list[bytes], state: TrainerState) -> UndoData | None:
        if not entries or not entries[0].startswith(UNLEARN):
            return None
        if (undo_point := state.archive.undo_point_of(entries[0][1:].decode(errors="replace"))) is None:
            return None
        return await read_undo_data(self._redis, self._shelf, undo_point, state.cursor.position)

    async def _read_shelf(self) -> tuple[Metadata, parts.Part]:
        reading = await parts.read(self._redis, self._shelf, parts.DEFINING, self._definition, LONG_TIMEOUT)
        self._definition = reading.known if reading.is_unchanged else await asyncio.to_thread(reading.parts)
        return reading.meta, self._definition[parts.SHELF]

    def _refit(
        self,
        state: TrainerState,
        shelf: Shelf,
        entries: list[bytes],
        meta: Metadata,
        undo_data: UndoData | None,
    ) -> tuple[int, list[str | bytes]]:
        started = time.thread_time()
        details = {"shelf": self._shelf, "entries": len(entries)}
        _logger.debug("refit started", extra=details)
        with self._bisection.attempt(len(entries)):
            state.learn(shelf, entries, meta, undo_data, self._bisection.suspects_next_entry)
        changes = state.changes()
        self.last_cost = time.thread_time() - started
        _logger.debug("refit finished", extra={**details, "processor_seconds": round(self.last_cost, 6)})
        return changes

    def _log_changes(self, before: Report, after: Report) -> None:
        details = {"shelf": self._shelf}
        if after.held_since_ms and not before.held_since_ms:
            _logger.warning("purchases have stopped, so the model is held as it is", extra=details)
        if before.held_since_ms and not after.held_since_ms:
            _logger.info("the model is no longer held", extra=details)
        if after.failures != before.failures:
            _logger.error(
                "the learner gave up on a request", extra={**details, "request": after.failures[-1][1]}
            )
        count = after.set_aside[UNUSABLE]
        earlier = before.set_aside[UNUSABLE]
        if count.bit_length() > earlier.bit_length():  # at each doubling, since a bad item makes many
            _logger.warning("unusable outcomes were set aside", extra={**details, "in_all": count})
