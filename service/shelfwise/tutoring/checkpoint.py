"""A learner's state as stored parts, and back."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import islice

from shelfwise.catalog.shelf import Shelf
from shelfwise.learning.learner import Learner
from shelfwise.learning.memory import Memory
from shelfwise.learning.periods import Calendar
from shelfwise.store.codec import pack, pack_fit
from shelfwise.store.journal import decode_entries
from shelfwise.store.parts import FIT, LEVEL, OFFERS, OUTCOMES, REPORT, SHELF, STATE, Meta, Parts, snapshot_in
from shelfwise.tutoring.report import Report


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
        state, snapshot = parts[STATE].value, snapshot_in(parts)
        outcomes, offers = (
            {
                int(name.removeprefix(prefix)): part.value
                for name, part in parts.items()
                if name.startswith(prefix)
            }
            for prefix in (OUTCOMES, OFFERS)
        )
        calendar = Calendar(tuple(state["calendar"]["starts"]), state["calendar"]["last_mark"])
        counts = snapshot.observations, dict(snapshot.bin_counts)
        memory = Memory(shelf, *counts, outcomes, offers, snapshot.first_bin, state["ladder_start"], calendar)
        batch = decode_entries(window_entries, shelf)
        if batch.outcomes:
            memory.restore_window(batch.outcomes[len(batch.outcomes) - state["retained"] :])
        learner = Learner(shelf, snapshot, state["ladder"], memory, window_size)
        report = Report(**parts[REPORT].value)
        checkpoint = Checkpoint(learner, report, parts[FIT].stamp, meta.learned_position, deque(batch.sizes))
        checkpoint._stored = checkpoint._lasting_parts()
        return checkpoint

    def learn(self, shelf: Shelf, entries: Sequence[bytes], meta: Meta) -> tuple[int, list[str | bytes]]:
        """Take in log entries; return how many Redis may now drop, and the changed (name, value) pairs."""
        batch = decode_entries(entries, shelf)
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
            "calendar": memory.calendar,
            "ladder_start": memory.ladder_start,
            "retained": memory.retained,
            "ladder": learner.ladder,
        }
        changes = {FIT: pack_fit(snapshot), STATE: pack(state), REPORT: pack(self.report)}
        lasting = self._lasting_parts()
        changes |= {name: pack(part) for name, part in lasting.items() if self._stored.get(name) is not part}
        changes |= dict.fromkeys(self._stored.keys() - lasting.keys(), b"")
        self._stored = lasting
        return dropped, [each for change in changes.items() for each in change]

    def _lasting_parts(self) -> dict[str, object]:
        """The immutable parts, most of which outlast a refit and need not be sent again."""
        memory = self.learner.memory
        return {
            **{f"{LEVEL}{level.bin}": level for level in self.learner.snapshot.levels},
            **{f"{OUTCOMES}{bin_}": summary for bin_, summary in memory.outcomes.items()},
            **{f"{OFFERS}{bin_}": summary for bin_, summary in memory.offers.items()},
        }
