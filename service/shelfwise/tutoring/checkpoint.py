"""A learner's state as stored parts, and back."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.gaussian import Evidence
from shelfwise.learning.learner import Learner
from shelfwise.learning.memory import BinSummary, Memory
from shelfwise.learning.window import Summary, Window
from shelfwise.store.codec import pack
from shelfwise.store.journal import decode_entries
from shelfwise.store.parts import FIT, LEVEL, REPORT, SHELF, Meta, Parts, fit_part, snapshot_in
from shelfwise.tutoring.report import Report

_STATE = "learn:state"
_BIN = "learn:bin:"


@dataclass
class Checkpoint:
    """A learner, and how it lines up with what Redis holds."""

    learner: Learner
    report: Report
    stamp: bytes  # of the model that it last published or was restored from
    position: int  # the next log entry to read
    entry_sizes: deque[int]  # the outcomes in each entry that it has read and Redis still keeps
    _stored: dict[str, object] = field(default_factory=dict)

    @staticmethod
    def restore(parts: Parts, meta: Meta, window_entries: Sequence[bytes], window_size: int) -> "Checkpoint":
        shelf: Shelf = parts[SHELF].value
        if FIT not in parts:
            return Checkpoint(Learner.blank(shelf, window_size), Report(), b"", 0, deque())
        state, snapshot = parts[_STATE].value, snapshot_in(parts)
        memory = Memory(
            snapshot.observations,
            dict(snapshot.bin_counts),
            state["overall"] and _summary(state["overall"]),
            {
                int(name.removeprefix(_BIN)): BinSummary(*map(_summary, (each["outcomes"], each["offers"])))
                for name, (_, each) in parts.items()
                if name.startswith(_BIN)
            },
            state["ladder_start"],
        )
        batch = decode_entries(window_entries, len(shelf.encoder.context))
        if batch.outcomes:
            window = Window(batch.outcomes.encoded(shelf.encoder), batch.outcomes.bins)
            memory.window = window.without_oldest(len(window) - state["retained"])
            memory.relabel()
        learner = Learner(shelf, snapshot, state["ladder"], memory, state["pool_fitted_at"], window_size)
        report = Report(**parts[REPORT].value)
        checkpoint = Checkpoint(learner, report, parts[FIT].stamp, meta.learned_position, deque(batch.sizes))
        checkpoint._stored = checkpoint._lasting_parts()
        return checkpoint

    def learn(self, shelf: Shelf, entries: Sequence[bytes], meta: Meta) -> tuple[int, list[str | bytes]]:
        """Take in log entries; return how many Redis may now drop, and the changed (name, value) pairs."""
        batch = decode_entries(entries, len(shelf.encoder.context))
        learner, memory = self.learner, self.learner.memory
        learner.shelf = shelf
        self.entry_sizes.extend(batch.sizes)
        # Empty offers take entries but no room in the window, so the entries need a bound of their own.
        latest = sum(islice(reversed(self.entry_sizes), 2 * learner.window_size))
        snapshot = learner.learn(batch.outcomes, latest)
        self.report.add(batch.served, shelf.experiment)
        self.report.sample(meta)
        self.position += len(entries)

        folded, dropped = sum(self.entry_sizes) - memory.retained, 0
        while self.entry_sizes and self.entry_sizes[0] <= folded:
            folded -= self.entry_sizes.popleft()
            dropped += 1

        state = {
            "overall": memory.overall,
            "ladder_start": memory.ladder_start,
            "retained": memory.retained,
            "ladder": learner.ladder,
            "pool_fitted_at": learner.pool_fitted_at,
        }
        changes = {FIT: pack(fit_part(snapshot)), _STATE: pack(state), REPORT: pack(self.report)}
        lasting = self._lasting_parts()
        changes |= {name: pack(part) for name, part in lasting.items() if self._stored.get(name) is not part}
        changes |= dict.fromkeys(self._stored.keys() - lasting.keys(), b"")
        self._stored = lasting
        return dropped, [each for change in changes.items() for each in change]

    def _lasting_parts(self) -> dict[str, object]:
        """The immutable parts, most of which outlast a refit and need not be sent again."""
        levels = {f"{LEVEL}{bin_}": level for bin_, level in enumerate(self.learner.snapshot.levels, 1)}
        return {**levels, **{f"{_BIN}{bin_}": summary for bin_, summary in self.learner.memory.bins.items()}}


def _summary(fields: dict[str, Any]) -> Summary:
    return Summary(Evidence(**fields["evidence"]), fields["as_of"])
