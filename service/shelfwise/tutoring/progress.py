"""A learner in step with its shelf's log: restored from stored parts, fed entries, and stored again."""

import math
import time
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.likelihood import NO_PURCHASE
from shelfwise.learning.learner import Learner
from shelfwise.learning.memory import Memory
from shelfwise.learning.vigil import Vigil
from shelfwise.store import parts
from shelfwise.store.codec import calendar_from, pack, pack_fit, unpack, unpack_recollection
from shelfwise.store.entries import (
    Block,
    Entry,
    Rollback,
    Served,
    Unlearn,
    Upload,
    one_lesson,
)
from shelfwise.store.journal import NO_ENTRY, Span, batch_of, read_entries, readable, size_of
from shelfwise.store.keys import key_of
from shelfwise.store.link import PATIENT_SECONDS, Link
from shelfwise.store.meta import Meta
from shelfwise.store.parts import ARCHIVE, FIT, LEVEL, OFFERS, OUTCOMES, REPORT, SHELF, STATE
from shelfwise.tutoring.archive import BEFORE_ROLLBACK, BEFORE_UPLOAD, Archive, Foothold
from shelfwise.tutoring.report import REPEATED, SILENT, UNUSABLE, Report
from shelfwise.tutoring.trail import Trail

_REPLAY_SECONDS = 60


class Saved(NamedTuple):
    """All that a learner is restored from, still packed."""

    reading: parts.Reading
    window: list[bytes]


class Past(NamedTuple):
    """What unlearning an upload starts from."""

    foothold: Foothold
    recollection: bytes
    entries: list[bytes]  # from its window on


async def read_saved(link: Link, shelf: str) -> Saved:
    reading = await parts.read(link, shelf, parts.LEARNING, timeout=PATIENT_SECONDS)
    span = Span.in_state(reading.value_of(STATE), reading.meta)
    return Saved(reading, await read_entries(link, shelf, span.window_at, reading.meta.learned_position))


async def read_past(link: Link, shelf: str, foothold: Foothold, position: int) -> Past:
    recollection = await link.command("HGET", key_of(shelf, "parts"), foothold.part, timeout=PATIENT_SECONDS)
    return Past(foothold, recollection, await read_entries(link, shelf, foothold.window_at, position))


@dataclass
class Progress:
    learner: Learner
    report: Report = field(default_factory=Report)
    vigil: Vigil = field(default_factory=Vigil)
    trail: Trail = field(default_factory=Trail)
    archive: Archive = field(default_factory=Archive)
    stamp: bytes = b""  # of the state that it last published or was restored from
    _stored: dict[str, object] = field(default_factory=dict)
    _noted: dict[str, bytes] = field(default_factory=dict)  # parts that are still to be stored

    @staticmethod
    def restore(saved: Saved, window_size: int) -> "Progress":
        found, meta = saved.reading.parts(), saved.reading.meta
        shelf: Shelf = found[SHELF].value
        if STATE not in found:
            return Progress(Learner.blank(shelf, window_size))
        (stamp, state), snapshot = found[STATE], parts.snapshot_in(found)
        outcomes, offers = (
            {
                int(name.removeprefix(prefix)): part.value
                for name, part in found.items()
                if name.startswith(prefix)
            }
            for prefix in (OUTCOMES, OFFERS)
        )
        calendar = calendar_from(state["calendar"])
        counts = snapshot.observations, dict(snapshot.bin_counts)
        memory = Memory(shelf, *counts, outcomes, offers, snapshot.first_bin, state["ladder_start"], calendar)
        span = Span.in_state(state, meta)
        is_outdated = meta.fields.get("fitted_for", "").encode() != found[SHELF].stamp
        progress = Progress(
            Learner(shelf, snapshot, state["ladder"], memory, window_size, is_outdated),
            Report(**found[REPORT].value),
            Vigil(**state["vigil"]),
            Trail(meta.number("dropped"), bytearray(span.skipped), span.window_at),
            Archive.of(saved.reading.value_of(ARCHIVE)),
            stamp,
        )
        progress._refill_window(saved.window, state["retained"])
        if not state["vigil"]:  # just migrated
            progress.vigil.hear_history(memory.window.outcomes.chosen)
        progress._stored = progress._lasting_parts()
        return progress

    def learn(self, shelf: Shelf, entries: Sequence[bytes], meta: Meta, past: Past | None = None) -> None:
        """Take in the next entries, which must be `one_lesson`."""
        before, self.learner.shelf = self.learner.shelf, shelf
        if shelf.lineage is not before.lineage:
            shelf.succeed(before)
        # New prices, costs or stock teach nothing, and a large shelf's refit takes seconds.
        is_changed = shelf.lineage is not before.lineage or shelf.settings != before.settings
        read = [readable(entry, shelf.encoder) for entry in entries]
        match read[:1]:
            case [Upload() as upload]:
                self._keep_checkpoint(BEFORE_UPLOAD, meta, upload.import_id)
                self.archive.note_upload(
                    upload, self.learner.recollection(), self.trail.window_at, self.trail.position
                )
            case [Unlearn()] if past is not None:
                self._unlearn(past)
                is_changed = False
            case [Rollback(checkpoint)]:
                self._keep_checkpoint(BEFORE_ROLLBACK, meta)
                self._become(self.learner.recalling(self.archive.return_to(checkpoint)), self.trail.position)
                is_changed = False
            case [Served()] if self.learner.memory.observations and (
                kind := self.archive.kind_due(meta.now_ms)
            ):
                self._keep_checkpoint(kind, meta)
        doubted = self.learner.memory.doubted
        # An entry that is left out for having failed is not to blame unless the refit succeeds without it.
        self._absorb(self._screened(read), is_changed or NO_ENTRY in entries)
        self.report.set_aside(UNUSABLE, self.learner.memory.doubted - doubted)
        self._noted |= self.report.tally_up(read, shelf, meta.now_ms)
        self.report.sample(meta, self.vigil.is_holding)

    def changes(self) -> tuple[int, list[str | bytes]]:
        """How many entries Redis may now drop, and the (name, value) pairs of the parts that have changed."""
        trail, memory = self.trail, self.learner.memory
        self.archive.expire(trail.position)
        dropped = trail.drop_before(
            min([trail.window_at, *(each.window_at for each in self.archive.footholds)])
        )
        state = {
            "calendar": memory.calendar,
            "ladder_start": memory.ladder_start,
            "retained": memory.retained,
            "ladder": self.learner.ladder,
            "window_entries": trail.position - trail.window_at,
            "skipped": zlib.compress(trail.skipped, 1),
            "vigil": self.vigil,
        }
        changes, lasting = {STATE: pack(state), REPORT: pack(self.report)}, self._lasting_parts()
        for name, part in lasting.items():
            if self._stored.get(name) is not part:
                changes[name] = pack_fit(self.learner.snapshot) if name == FIT else pack(part)
        changes |= dict.fromkeys(self._stored.keys() - lasting.keys(), b"") | self.archive.take_changes()
        changes |= self._noted
        self._stored, self._noted = lasting, {}
        return dropped, [each for change in changes.items() for each in change]

    def _screened(self, read: Sequence[Entry | None]) -> list[Entry | None]:
        """Adds them to the trail, and returns them with None for each that must not be learned from."""
        settings, trail, first = self.learner.shelf.settings, self.trail, self.trail.position
        limit, kept = settings.max_views_per_customer or math.inf, list[Entry | None]()
        for entry in read:
            if entry is None or (isinstance(entry, Served) and trail.views_by(entry) >= limit):
                self.report.set_aside(UNUSABLE if entry is None else REPEATED, 1)
                entry = None
            trail.take(entry)
            kept.append(entry)
            if isinstance(entry, Block):
                self.vigil.hear_history(entry.outcomes.chosen)
            elif isinstance(entry, Served) and size_of(entry):
                unwanted = self.vigil.hear(entry.chosen != NO_PURCHASE, settings.hold_when_silent)
                self._take_back(unwanted, kept, first)
        for entry in kept:
            if isinstance(entry, Served):
                self.report.compare(entry)
        return kept

    def _take_back(self, count: int, kept: list[Entry | None], first: int) -> None:
        positions = self.trail.take_back(count)
        self.report.set_aside(SILENT, len(positions))
        for position in positions:
            if position >= first:
                kept[position - first] = None
        if count > 1:
            self.learner.retract(sum(position < first for position in positions))

    def _absorb(
        self, entries: Sequence[Entry | None], must_refit: bool = False, has_ladder: bool = True
    ) -> None:
        """Of entries that the trail has taken."""
        learner = self.learner
        outcomes = batch_of(entries, learner.shelf).outcomes
        if outcomes or must_refit or learner.is_outdated:
            learner.learn(outcomes, has_ladder)
        # Skipped entries take no room in the window, so the entries need a bound of their own.
        learner.fold_beyond(self.trail.outcomes_in_latest(2 * learner.window_size))
        self.trail.shorten_window(learner.memory.retained)

    def _taken_again(self, entries: Sequence[bytes]) -> list[Entry | None]:
        encoder = self.learner.shelf.encoder
        read = [readable(entry, encoder) for entry in self.trail.without_skipped(entries)]
        for entry in read:
            self.trail.take(entry)
        return read

    def _refill_window(self, entries: Sequence[bytes], retained: int) -> None:
        if outcomes := batch_of(self._taken_again(entries), self.learner.shelf).outcomes:
            self.learner.memory.restore_window(outcomes[max(len(outcomes) - retained, 0) :])

    def _keep_checkpoint(self, kind: str, meta: Meta, import_id: str | None = None) -> None:
        past = self.learner.recollection(is_folded=True)
        self.archive.keep(kind, past, self.learner.snapshot.version, meta.now_ms, import_id)

    def _become(
        self, learner: Learner, position: int, window: Sequence[bytes] = (), retained: int = 0
    ) -> None:
        self.learner, self.trail = learner, self.trail.rewound(position)
        self._refill_window(window, retained)
        self.vigil.silence = 0  # it is no longer all in the window
        self._absorb([])

    def _unlearn(self, past: Past) -> None:
        """Go back to just before the upload, and learn again all that has come since."""
        foothold, recollection = past.foothold, unpack_recollection(unpack(past.recollection))
        self.archive.forget(foothold)
        self.trail.skip(foothold.start, foothold.end)
        first, entries = foothold.start - foothold.window_at, past.entries
        self._become(
            self.learner.recalling(recollection), foothold.window_at, entries[:first], recollection.retained
        )
        self._replay(entries[first:])

    def _replay(self, entries: Sequence[bytes]) -> None:
        """In the steps of a live learner, since spreads are learned a little at each refit.

        The steps grow as time passes, so that a large shelf is not left on its bad model for long.
        """
        start, began = 0, time.monotonic()
        while start < len(entries):
            step = self.learner.batch_size << int((time.monotonic() - began) / _REPLAY_SECONDS)
            if isinstance(first := readable(entries[start], self.learner.shelf.encoder), Upload):
                past, step = self.learner.recollection(), 1 + first.blocks
                self.archive.renew_foothold(self.trail.position, past, self.trail.window_at)
            lesson = one_lesson(entries[start : start + step])
            self._absorb(self._taken_again(lesson), has_ladder=False)  # they all join the pilot bin
            start += len(lesson)

    def _lasting_parts(self) -> dict[str, object]:
        """The immutable parts, most of which outlast a refit and need not be sent again."""
        memory, snapshot = self.learner.memory, self.learner.snapshot
        return {
            FIT: snapshot,
            **{f"{LEVEL}{level.bin}": level for level in snapshot.levels},
            **{f"{OUTCOMES}{bin_}": summary for bin_, summary in memory.outcomes.items()},
            **{f"{OFFERS}{bin_}": summary for bin_, summary in memory.offers.items()},
        }
