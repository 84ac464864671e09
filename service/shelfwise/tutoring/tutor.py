"""Keeps one shelf's model up to date, for as long as it holds that shelf's lease."""

import asyncio
import secrets
import time
from typing import NamedTuple

from shelfwise.learning.learner import WINDOW
from shelfwise.store import parts
from shelfwise.store.journal import read_entries
from shelfwise.store.keys import new_stamp
from shelfwise.store.link import PATIENT_SECONDS, Link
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


class Tutor:
    def __init__(self, link: Link, shelf: str, retention_seconds: float, window_size: int = WINDOW) -> None:
        self._link, self._shelf, self._window_size = link, shelf, window_size
        self._retention_ms = round(retention_seconds * 1000)
        self._name = secrets.token_hex(8)
        self._checkpoint: Checkpoint | None = None
        self._definition: parts.Parts = {}
        self._learned_at = 0.0

    async def sweep(self) -> bool:
        """Close what is due. True if there is more to do at once. It needs no lease."""
        reply = await self._link.run("sweep", self._shelf, (self._retention_ms, _SWEEP_LIMIT))
        return bool(reply[1])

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
        reading = await parts.read(self._link, self._shelf, [parts.SHELF], self._definition, PATIENT_SECONDS)
        self._definition = reading.known if reading.is_unchanged else await asyncio.to_thread(reading.parts)
        shelf_stamp, shelf = self._definition[parts.SHELF]
        dropped, changes = await asyncio.to_thread(checkpoint.learn, shelf, entries, reading.meta)

        stamp = new_stamp()
        arguments = (self._name, claim.fence, checkpoint.stamp, stamp, len(entries), dropped, shelf_stamp)
        reply = await self._link.run("publish", self._shelf, (*arguments, *changes), timeout=PATIENT_SECONDS)
        if reply[0] == b"ok":
            checkpoint.stamp, self._checkpoint, self._learned_at = stamp, checkpoint, time.monotonic()
        return self._checkpoint is not None

    async def _restore(self) -> Checkpoint:
        reading = await parts.read(self._link, self._shelf, parts.LEARNING, timeout=PATIENT_SECONDS)
        meta = reading.meta
        window = await read_entries(self._link, self._shelf, meta.number("dropped"), meta.number("learned"))
        return await asyncio.to_thread(
            lambda: Checkpoint.restore(reading.parts(), meta, window, self._window_size)
        )
