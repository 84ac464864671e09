"""Keeps one shelf's model up to date, for as long as it holds that shelf's lease."""

import asyncio
import math
import secrets
import time
from functools import partial
from typing import NamedTuple

from shelfwise.catalog.shelf import Shelf
from shelfwise.learning.learner import WINDOW
from shelfwise.store import parts
from shelfwise.store.journal import read_entries
from shelfwise.store.keys import FOR_WORKERS, new_stamp
from shelfwise.store.link import PATIENT_SECONDS, Link
from shelfwise.store.news import announce
from shelfwise.tutoring.checkpoint import Checkpoint

LEASE_SECONDS = 3.0
_SWEEP_LIMIT = 250
_MAX_ENTRIES = 50_000
_MAX_WAIT_SECONDS = 1.0  # for a batch that is still too small to be worth a refit


class Claim(NamedTuple):
    fence: int
    unlearned: int
    shelf_changed: int
    model_stamp: bytes


class Outlook(NamedTuple):
    seconds_to_sweep: float
    has_work: bool
    owner: str  # the last learner to hold the lease, unless it let the shelf go
    is_leased: bool


class Tutor:
    def __init__(
        self, link: Link, shelf: str, retention_seconds: float, window_size: int = WINDOW, name: str = ""
    ) -> None:
        self._link, self._shelf, self._window_size = link, shelf, window_size
        self._retention_ms = round(retention_seconds * 1000)
        self._name = name or secrets.token_hex(8)
        self._checkpoint: Checkpoint | None = None
        self._definition: parts.Parts = {}
        self._learned_at = 0.0
        self.last_cost = 0.0  # in processor seconds

    async def sweep(self) -> Outlook:
        """Close what is due. It needs no lease."""
        arguments = self._retention_ms, _SWEEP_LIMIT
        _, ms, has_work, owner, is_leased = await self._link.run("sweep", self._shelf, arguments)
        return Outlook(math.inf if ms < 0 else ms / 1000, bool(has_work), owner.decode(), bool(is_leased))

    def forget(self) -> None:
        self._checkpoint, self._definition = None, {}

    async def claim(self, seconds: float = LEASE_SECONDS) -> Claim | None:
        status, *fields = await self._link.run("claim", self._shelf, (self._name, round(seconds * 1000)))
        return Claim(*fields) if status == b"ok" else None

    def is_due(self, claim: Claim) -> bool:
        may_wait = time.monotonic() - self._learned_at < _MAX_WAIT_SECONDS
        enough = self._checkpoint.learner.batch_size if self._checkpoint and may_wait else 1
        return bool(claim.shelf_changed) or claim.unlearned >= enough

    async def learn(self, claim: Claim) -> bool:
        """Refit and publish. False if another learner has taken over, in which case nothing was written."""
        # Until the publish is confirmed, the state in memory may be ahead of Redis and cannot be trusted.
        checkpoint, self._checkpoint = self._checkpoint, None
        if checkpoint is None or checkpoint.stamp != claim.model_stamp:
            checkpoint = await self._restore()
        count = min(claim.unlearned, _MAX_ENTRIES)
        entries = await read_entries(self._link, self._shelf, checkpoint.position, count)
        # Read after the entries, so that it knows every category that they use.
        meta, (shelf_stamp, shelf) = await self._read_shelf()
        before = checkpoint.learner.shelf
        # New prices, costs or stock teach nothing, and a large shelf's refit takes seconds.
        is_idle = not entries and shelf.lineage is before.lineage and shelf.settings == before.settings
        refit = partial(self._refit, checkpoint, shelf, entries, meta)
        dropped, changes = (0, []) if is_idle else await asyncio.to_thread(refit)

        stamp = new_stamp()
        arguments = (self._name, claim.fence, checkpoint.stamp, stamp, len(entries), dropped, shelf_stamp)
        reply = await self._link.run("publish", self._shelf, (*arguments, *changes), timeout=PATIENT_SECONDS)
        if reply[0] != b"ok":
            return False
        self._checkpoint = checkpoint
        if not is_idle:
            checkpoint.stamp, self._learned_at = stamp, time.monotonic()
            await announce(self._link, self._shelf, [FOR_WORKERS])
        return True

    async def _read_shelf(self) -> tuple[parts.Meta, parts.Part]:
        reading = await parts.read(self._link, self._shelf, parts.DEFINING, self._definition, PATIENT_SECONDS)
        self._definition = reading.known if reading.is_unchanged else await asyncio.to_thread(reading.parts)
        return reading.meta, self._definition[parts.SHELF]

    def _refit(
        self, checkpoint: Checkpoint, shelf: Shelf, entries: list[bytes], meta: parts.Meta
    ) -> tuple[int, list[str | bytes]]:
        started = time.thread_time()
        found = checkpoint.learn(shelf, entries, meta)
        self.last_cost = time.thread_time() - started
        return found

    async def _restore(self) -> Checkpoint:
        reading = await parts.read(self._link, self._shelf, parts.LEARNING, timeout=PATIENT_SECONDS)
        meta = reading.meta
        window = await read_entries(self._link, self._shelf, meta.number("dropped"), meta.number("learned"))
        return await asyncio.to_thread(
            lambda: Checkpoint.restore(reading.parts(), meta, window, self._window_size)
        )
