"""A trainer's state: restored from stored parts, advanced by log entries, and stored again."""

import math
import time
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.likelihood import NO_PURCHASE
from shelfwise.learning.learner import Learner
from shelfwise.learning.outage_detector import OutageDetector
from shelfwise.learning.training_data import TrainingData
from shelfwise.store.codecs.log_entries import (
    HistoryChunk,
    LogEntry,
    Rollback,
    Served,
    Unlearn,
    Upload,
    first_batch,
    request_in,
)
from shelfwise.store.codecs.metadata import Metadata
from shelfwise.store.codecs.values import (
    checkpoint_from,
    from_fields,
    pack,
    pack_fit,
    time_blocks_from,
    unpack,
)
from shelfwise.store.connection.client import LONG_TIMEOUT, RedisClient
from shelfwise.store.keys import key_of
from shelfwise.store.repositories import parts
from shelfwise.store.repositories.log import (
    LogWindow,
    outcome_count,
    outcomes_in,
    read_entries,
    unpack_or_none,
)
from shelfwise.store.repositories.parts import ARCHIVE, FIT, LEVEL, OFFERS, OUTCOMES, REPORT, SHELF, STATE
from shelfwise.trainer.archive import BEFORE_ROLLBACK, BEFORE_UPLOAD, Archive, UndoPoint
from shelfwise.trainer.log_cursor import LogCursor
from shelfwise.trainer.report import REPEATED, SILENT, UNUSABLE, Report

_REPLAY_SECONDS = 60


class SavedState(NamedTuple):
    """This is all that a trainer's state is restored from, still packed."""

    reading: parts.Reading
    window: list[bytes]


class UndoData(NamedTuple):
    """This is all that unlearning an upload starts from."""

    undo_point: UndoPoint
    checkpoint: bytes
    entries: list[bytes]  # from its window on


async def read_saved_state(redis: RedisClient, shelf: str) -> SavedState:
    """Read the learning parts and the log entries of the window."""
    reading = await parts.read(redis, shelf, parts.LEARNING, timeout=LONG_TIMEOUT)
    window = LogWindow.in_state(reading.value_of(STATE), reading.meta)
    return SavedState(
        reading, await read_entries(redis, shelf, window.window_at, reading.meta.learned_position)
    )


async def read_undo_data(redis: RedisClient, shelf: str, undo_point: UndoPoint, position: int) -> UndoData:
    """Read an undo point's checkpoint, and the log from its window up to `position`."""
    checkpoint = await redis.command("HGET", key_of(shelf, "parts"), undo_point.part, timeout=LONG_TIMEOUT)
    return UndoData(undo_point, checkpoint, await read_entries(redis, shelf, undo_point.window_at, position))


@dataclass
class TrainerState:
    """This keeps a learner in step with its shelf's log."""

    learner: Learner
    report: Report = field(default_factory=Report)
    outage_detector: OutageDetector = field(default_factory=OutageDetector)
    cursor: LogCursor = field(default_factory=LogCursor)
    archive: Archive = field(default_factory=Archive)
    version: bytes = b""  # of the state that it last published or was restored from
    _stored: dict[str, object] = field(default_factory=dict)
    _pending_parts: dict[str, bytes] = field(default_factory=dict)  # parts that are still to be stored

    @staticmethod
    def restore(saved: SavedState, window_size: int) -> "TrainerState":
        """Rebuild the state that was last published."""
        found = saved.reading.parts()
        meta = saved.reading.meta
        shelf: Shelf = found[SHELF].value
        if STATE not in found:
            return TrainerState(Learner.empty(shelf, window_size))
        version, state = found[STATE]
        snapshot = parts.snapshot_in(found)
        outcomes, offers = (
            {
                int(name.removeprefix(prefix)): part.value
                for name, part in found.items()
                if name.startswith(prefix)
            }
            for prefix in (OUTCOMES, OFFERS)
        )
        time_blocks = time_blocks_from(state["calendar"])
        counts = snapshot.observations, dict(snapshot.bin_counts)
        data = TrainingData(
            shelf, *counts, outcomes, offers, snapshot.first_bin, state["ladder_start"], time_blocks
        )
        window = LogWindow.in_state(state, meta)
        is_outdated = meta.fields.get("fitted_for", "").encode() != found[SHELF].version
        progress = TrainerState(
            Learner(shelf, snapshot, state["ladder"], data, window_size, is_outdated),
            from_fields(Report, found[REPORT].value),
            from_fields(OutageDetector, state["vigil"]),
            LogCursor(meta.number("dropped"), bytearray(window.skipped), window.window_at),
            Archive.of(saved.reading.value_of(ARCHIVE)),
            version,
        )
        progress._refill_window(saved.window, state["retained"])
        if not state["vigil"]:  # just migrated
            progress.outage_detector.observe_history(data.window.outcomes.chosen)
        progress._stored = progress._immutable_parts()
        return progress

    def learn(
        self,
        shelf: Shelf,
        entries: Sequence[bytes],
        meta: Metadata,
        undo_data: UndoData | None = None,
        gives_up: bool = False,
    ) -> None:
        """Apply the next entries, which must be one `first_batch`. Unlearning needs `undo_data`.

        With `gives_up`, pass over the entries, because they have made refits fail.
        """
        before = self.learner.shelf
        self.learner.shelf = shelf
        if shelf.model_token is not before.model_token:
            shelf.reuse_caches_of(before)
        # New prices, costs or stock teach nothing, and a large shelf's refit takes seconds.
        is_changed = shelf.model_token is not before.model_token or shelf.settings != before.settings
        read = [unpack_or_none(entry, shelf.encoder) for entry in entries]
        if gives_up or (read and isinstance(read[0], Unlearn) and undo_data is None):
            # An upload's chunks follow its first entry, and are still learned.
            for upload in (each for each in read if isinstance(each, Upload)):
                self.archive.add_import(upload.import_id)
            read = [None] * len(entries)
        match read[:1]:
            case [Upload() as upload]:
                self._add_checkpoint(BEFORE_UPLOAD, meta, upload.import_id)
                self.archive.add_undo_point(
                    upload, self.learner.checkpoint(), self.cursor.window_at, self.cursor.position
                )
            case [Unlearn()] if undo_data is not None:
                self._unlearn(undo_data)
                is_changed = False
            case [Rollback(checkpoint)]:
                self._add_checkpoint(BEFORE_ROLLBACK, meta)
                self._reset_to(
                    self.learner.restored_from(self.archive.roll_back_to(checkpoint)), self.cursor.position
                )
                is_changed = False
            case [Served()] if self.learner.data.observations and (
                kind := self.archive.kind_due(meta.now_ms)
            ):
                self._add_checkpoint(kind, meta)
        outliers = self.learner.data.outliers
        # An entry that was left out for failing is to blame only if the refit succeeds without it.
        self._refit(self._screened(read, entries), is_changed or gives_up)
        self.report.count_set_aside(UNUSABLE, self.learner.data.outliers - outliers)
        self._pending_parts |= self.report.add_to_holdout(read, shelf, meta.now_ms)
        self.report.sample(meta, self.outage_detector.is_holding)

    def changes(self) -> tuple[int, list[str | bytes]]:
        """Return how many log entries Redis may now drop, and the names and values of the changed parts."""
        cursor = self.cursor
        data = self.learner.data
        self.archive.expire(cursor.position)
        dropped = cursor.drop_before(
            min([cursor.window_at, *(each.window_at for each in self.archive.undo_points)])
        )
        state = {
            "calendar": data.time_blocks,
            "ladder_start": data.generation_start,
            "retained": data.retained,
            "ladder": self.learner.bins_generation,
            "window_entries": cursor.position - cursor.window_at,
            "skipped": zlib.compress(cursor.skipped, 1),
            "vigil": self.outage_detector,
        }
        changes = {STATE: pack(state), REPORT: pack(self.report)}
        immutable = self._immutable_parts()
        for name, part in immutable.items():
            if self._stored.get(name) is not part:
                changes[name] = pack_fit(self.learner.snapshot) if name == FIT else pack(part)
        changes |= dict.fromkeys(self._stored.keys() - immutable.keys(), b"") | self.archive.take_changes()
        changes |= self._pending_parts
        self._stored = immutable
        self._pending_parts = {}
        return dropped, [each for change in changes.items() for each in change]

    def _screened(self, read: Sequence[LogEntry | None], stored: Sequence[bytes]) -> list[LogEntry | None]:
        """Advance the cursor over the entries.

        Return them with None for each that must not be learned from.
        """
        settings = self.learner.shelf.settings
        cursor = self.cursor
        first = self.cursor.position
        limit = settings.max_views_per_customer or math.inf
        kept = list[LogEntry | None]()
        for entry, raw in zip(read, stored, strict=True):
            if entry is None and (request := request_in(raw)):
                self.report.add_failure(cursor.position, request)
            elif entry is None or (isinstance(entry, Served) and cursor.views_by(entry) >= limit):
                self.report.count_set_aside(UNUSABLE if entry is None else REPEATED, 1)
                entry = None
            cursor.advance(entry)
            kept.append(entry)
            if isinstance(entry, HistoryChunk):
                self.outage_detector.observe_history(entry.outcomes.chosen)
            elif isinstance(entry, Served) and outcome_count(entry):
                unwanted = self.outage_detector.observe(
                    entry.chosen != NO_PURCHASE, settings.hold_when_silent
                )
                self._discard_latest(unwanted, kept, first)
        for entry in kept:
            if isinstance(entry, Served):
                self.report.compare(entry, self.learner.shelf)
        return kept

    def _discard_latest(self, count: int, kept: list[LogEntry | None], first: int) -> None:
        positions = self.cursor.skip_latest(count)
        self.report.count_set_aside(SILENT, len(positions))
        for position in positions:
            if position >= first:
                kept[position - first] = None
        if count > 1:
            self.learner.retract(sum(position < first for position in positions))

    def _refit(
        self, entries: Sequence[LogEntry | None], must_refit: bool = False, has_bins: bool = True
    ) -> None:
        """Refit on entries that the cursor has already passed."""
        learner = self.learner
        outcomes = outcomes_in(entries, learner.shelf).outcomes
        if outcomes or must_refit or learner.is_outdated:
            learner.learn(outcomes, has_bins)
        # Skipped entries take no room in the window, so the entries need a bound of their own.
        learner.summarise_beyond(self.cursor.outcomes_in_latest(2 * learner.window_size))
        self.cursor.shorten_window(learner.data.retained)

    def _reread(self, entries: Sequence[bytes]) -> list[LogEntry | None]:
        encoder = self.learner.shelf.encoder
        read = [unpack_or_none(entry, encoder) for entry in self.cursor.without_skipped(entries)]
        for entry in read:
            self.cursor.advance(entry)
        return read

    def _refill_window(self, entries: Sequence[bytes], retained: int) -> None:
        if outcomes := outcomes_in(self._reread(entries), self.learner.shelf).outcomes:
            self.learner.data.restore_window(outcomes[max(len(outcomes) - retained, 0) :])

    def _add_checkpoint(self, kind: str, meta: Metadata, import_id: str | None = None) -> None:
        checkpoint = self.learner.checkpoint(is_summarised=True)
        self.archive.add_checkpoint(kind, checkpoint, self.learner.snapshot.version, meta.now_ms, import_id)

    def _reset_to(
        self, learner: Learner, position: int, window: Sequence[bytes] = (), retained: int = 0
    ) -> None:
        self.cursor = self.cursor.rewound(position)
        self.learner = learner
        self._refill_window(window, retained)
        self.outage_detector.run_length = 0  # the present run is no longer all in the window
        self._refit([])

    def _unlearn(self, undo_data: UndoData) -> None:
        """Go back to just before the upload, and replay everything since."""
        undo_point = undo_data.undo_point
        checkpoint = checkpoint_from(unpack(undo_data.checkpoint))
        self.archive.forget(undo_point)
        self.cursor.skip(undo_point.start, undo_point.end)
        first = undo_point.start - undo_point.window_at
        entries = undo_data.entries
        self._reset_to(
            self.learner.restored_from(checkpoint), undo_point.window_at, entries[:first], checkpoint.retained
        )
        self._replay(entries[first:])

    def _replay(self, entries: Sequence[bytes]) -> None:
        """Learn the entries in batches, as a live learner would, since prior scales move only a little at
        each refit.

        The batches grow as time passes, so that a large shelf does not keep its bad model for long.
        """
        start = 0
        began = time.monotonic()
        while start < len(entries):
            step = self.learner.batch_size << int((time.monotonic() - began) / _REPLAY_SECONDS)
            if isinstance(first := unpack_or_none(entries[start], self.learner.shelf.encoder), Upload):
                checkpoint = self.learner.checkpoint()
                step = 1 + first.chunks
                self.archive.replace_undo_point(self.cursor.position, checkpoint, self.cursor.window_at)
            batch = first_batch(entries[start : start + step])
            self._refit(self._reread(batch), has_bins=False)  # they all join the pilot bin
            start += len(batch)

    def _immutable_parts(self) -> dict[str, object]:
        """Return the immutable parts. Most survive a refit, and need not be sent again."""
        data = self.learner.data
        snapshot = self.learner.snapshot
        return {
            FIT: snapshot,
            **{f"{LEVEL}{level.bin}": level for level in snapshot.levels},
            **{f"{OUTCOMES}{bin_}": summary for bin_, summary in data.outcomes.items()},
            **{f"{OFFERS}{bin_}": summary for bin_, summary in data.offers.items()},
        }
