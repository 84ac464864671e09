"""Keeps one shelf's model up to date, for as long as it holds that shelf's lease."""

import asyncio
import logging
import math
import secrets
import time
from dataclasses import replace
from typing import NamedTuple

from shelfwise.catalog.shelf import Shelf
from shelfwise.learning.learner import WINDOW
from shelfwise.pricing.schedule import Schedule
from shelfwise.store import parts
from shelfwise.store.entries import UNLEARN, one_lesson
from shelfwise.store.journal import NO_ENTRY, read_entries
from shelfwise.store.keys import FOR_WORKERS, new_stamp
from shelfwise.store.link import PATIENT_SECONDS, Link
from shelfwise.store.meta import Meta
from shelfwise.store.news import announce
from shelfwise.tutoring.posting import post_next_list
from shelfwise.tutoring.progress import Past, Progress, read_past, read_saved
from shelfwise.tutoring.report import UNUSABLE, Report
from shelfwise.tutoring.search import Search

_logger = logging.getLogger("shelfwise.learner")

LEASE_SECONDS = 3.0
_SWEEP_LIMIT = 250
_MAX_WAIT_SECONDS = 1.0  # for a batch that is still too small to be worth a refit


class Claim(NamedTuple):
    fence: int
    unlearned: int
    shelf_changed: int
    state_stamp: bytes


class Outlook(NamedTuple):
    seconds_to_sweep: float
    has_work: bool
    owner: str  # the last learner to hold the lease, unless it let the shelf go
    is_leased: bool
    seconds_to_post: float  # the next price list
    lead_seconds: float  # how long before its start that is


class Tutor:
    def __init__(
        self, link: Link, shelf: str, retention_seconds: float, window_size: int = WINDOW, name: str = ""
    ) -> None:
        self._link, self._shelf, self._window_size = link, shelf, window_size
        self._retention_ms = round(retention_seconds * 1000)
        self._name = name or secrets.token_hex(8)
        self._progress: Progress | None = None
        self._search = Search()
        self._definition: parts.Parts = {}
        self._learned_at = 0.0
        self.last_cost = 0.0  # in processor seconds

    async def sweep(self) -> Outlook:
        """Close what is due. It needs no lease."""
        arguments = self._retention_ms, _SWEEP_LIMIT
        _, ms, has_work, owner, is_leased, now, listing = await self._link.run(
            "sweep", self._shelf, arguments
        )
        period, offset, listed_from = (int(each or 0) for each in listing)
        schedule = Schedule(period, offset)
        return Outlook(
            math.inf if ms < 0 else ms / 1000,
            bool(has_work),
            owner.decode(),
            bool(is_leased),
            (schedule.due(now, listed_from) - now) / 1000 if period else math.inf,
            schedule.lead / 1000,
        )

    async def post(self) -> bool:
        return await post_next_list(self._link, self._shelf)

    def forget(self) -> None:
        self._progress, self._definition = None, {}

    async def claim(self, seconds: float = LEASE_SECONDS) -> Claim | None:
        status, *fields = await self._link.run("claim", self._shelf, (self._name, round(seconds * 1000)))
        return Claim(*fields) if status == b"ok" else None

    def is_due(self, claim: Claim) -> bool:
        may_wait = time.monotonic() - self._learned_at < _MAX_WAIT_SECONDS
        enough = self._progress.learner.batch_size if self._progress and may_wait else 1
        return bool(claim.shelf_changed) or claim.unlearned >= min(enough, self._search.limit)

    async def learn(self, claim: Claim) -> bool:
        """Refit and publish. False if another learner has taken over, in which case nothing was written."""
        # Until the publish is confirmed, the state in memory may be ahead of Redis and cannot be trusted.
        progress, self._progress = self._progress, None
        if progress is None or progress.stamp != claim.state_stamp:
            saved = await read_saved(self._link, self._shelf)
            progress = await asyncio.to_thread(Progress.restore, saved, self._window_size)
        entries = await self._next_entries(progress.trail.position, claim.unlearned)
        past = await self._past_for(entries, progress)
        # Read after the entries, so that it knows every category that they use.
        meta, (shelf_stamp, shelf) = await self._read_shelf()
        snapshot, report = progress.learner.snapshot, progress.report
        report = replace(report, unlearned={**report.unlearned})
        dropped, changes = await asyncio.to_thread(self._refit, progress, shelf, entries, meta, past)

        stamp = new_stamp()
        arguments = (self._name, claim.fence, progress.stamp, stamp, len(entries), dropped, shelf_stamp)
        reply = await self._link.run("publish", self._shelf, (*arguments, *changes), timeout=PATIENT_SECONDS)
        if reply[0] != b"ok":
            return False
        self._progress, progress.stamp, self._learned_at = progress, stamp, time.monotonic()
        self._log_changes(report, progress.report)
        if progress.learner.snapshot is not snapshot:
            await announce(self._link, self._shelf, [FOR_WORKERS])
        return True

    async def _next_entries(self, position: int, waiting: int) -> list[bytes]:
        end = position + min(waiting, self._search.limit)
        entries = await read_entries(self._link, self._shelf, position, end)
        return [NO_ENTRY] * len(entries) if self._search.has_found_it else one_lesson(entries)

    async def _past_for(self, entries: list[bytes], progress: Progress) -> Past | None:
        if not entries or not entries[0].startswith(UNLEARN):
            return None
        if (foothold := progress.archive.foothold_of(entries[0][1:].decode(errors="replace"))) is None:
            _logger.error("an upload could not be unlearned; roll back instead", extra={"shelf": self._shelf})
            return None
        return await read_past(self._link, self._shelf, foothold, progress.trail.position)

    async def _read_shelf(self) -> tuple[Meta, parts.Part]:
        reading = await parts.read(self._link, self._shelf, parts.DEFINING, self._definition, PATIENT_SECONDS)
        self._definition = reading.known if reading.is_unchanged else await asyncio.to_thread(reading.parts)
        return reading.meta, self._definition[parts.SHELF]

    def _refit(
        self, progress: Progress, shelf: Shelf, entries: list[bytes], meta: Meta, past: Past | None
    ) -> tuple[int, list[str | bytes]]:
        started = time.thread_time()
        with self._search.trying(len(entries)):
            progress.learn(shelf, entries, meta, past)
        changes = progress.changes()
        self.last_cost = time.thread_time() - started
        return changes

    def _log_changes(self, before: Report, after: Report) -> None:
        details = {"shelf": self._shelf}
        if after.held_since_ms and not before.held_since_ms:
            _logger.warning("purchases have stopped, so the model is held as it is", extra=details)
        if before.held_since_ms and not after.held_since_ms:
            _logger.info("the model is no longer held", extra=details)
        count, earlier = after.unlearned[UNUSABLE], before.unlearned[UNUSABLE]
        if count.bit_length() > earlier.bit_length():  # at each doubling, since a bad item makes many
            _logger.warning("unusable outcomes were set aside", extra={**details, "in_all": count})
