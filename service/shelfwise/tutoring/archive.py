"""A shelf's past models: checkpoints to roll back to, and the footholds from which uploads are unlearned."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from shelfwise.learning.recollection import Recollection
from shelfwise.store.codec import pack, unpack, unpack_recollection
from shelfwise.store.entries import Upload
from shelfwise.store.imports import UNDO_ENTRIES, UNDO_UPLOADS
from shelfwise.store.parts import ARCHIVE, PAST

HOURLY, DAILY, BEFORE_UPLOAD, BEFORE_ROLLBACK = "hourly", "daily", "before_upload", "before_rollback"
KEPT = {HOURLY: 6, DAILY: 7, BEFORE_UPLOAD: 5, BEFORE_ROLLBACK: 1}
MAX_BYTES = 64 * 2**20  # beyond this, only the latest of each kind is sure to stay
_HOUR_MS = 3_600_000


class Checkpoint(NamedTuple):
    number: int
    kind: str
    at_ms: int
    model_version: int
    observations: int
    imports: Sequence[str]  # the ids of those in its model
    import_id: str | None  # of the upload that came next
    size: int

    @property
    def part(self) -> str:
        return f"{PAST}checkpoint:{self.number}"


class Foothold(NamedTuple):
    """The learner just before an upload. Its window, and all that follows, is kept in the log."""

    import_id: str
    window_at: int
    start: int  # the upload's positions
    end: int
    uploads_since: int = 0

    @property
    def part(self) -> str:
        return f"{PAST}foothold:{self.start}"


@dataclass
class Archive:
    checkpoints: list[Checkpoint] = field(default_factory=list)
    footholds: list[Foothold] = field(default_factory=list)
    imports: list[str] = field(default_factory=list)  # in the present model
    changes: dict[str, bytes] = field(default_factory=dict)  # to parts, since they were last taken

    @staticmethod
    def of(index: Mapping[str, Any] | None) -> "Archive":
        if index is None:
            return Archive()
        checkpoints = [Checkpoint(*each) for each in index["checkpoints"]]
        return Archive(checkpoints, [Foothold(*each) for each in index["footholds"]], index["imports"])

    def take_changes(self) -> dict[str, bytes]:
        changes, self.changes = self.changes, {}
        index = {"checkpoints": self.checkpoints, "footholds": self.footholds, "imports": self.imports}
        return changes and {**changes, ARCHIVE: pack(index)}

    def kind_due(self, now_ms: int) -> str | None:
        last = max((each.at_ms for each in self.checkpoints if each.kind in (HOURLY, DAILY)), default=0)
        hour, last_hour = now_ms // _HOUR_MS, last // _HOUR_MS
        return None if hour <= last_hour else HOURLY if hour // 24 == last_hour // 24 else DAILY

    def keep(self, kind: str, past: Recollection, version: int, now_ms: int, import_id: str | None) -> None:
        stored, number = (
            pack([past, self.imports]),
            max((each.number for each in self.checkpoints), default=0),
        )
        new = Checkpoint(
            number + 1, kind, now_ms, version, past.observations, [*self.imports], import_id, len(stored)
        )
        self.checkpoints.append(new)
        self.changes[new.part] = stored
        for old in self.checkpoints[:-1]:
            if self._successors_of(old) >= KEPT[old.kind]:
                self._prune(old)
        for old in self.checkpoints[:-1]:
            if self._successors_of(old) and sum(each.size for each in self.checkpoints) > MAX_BYTES:
                self._prune(old)

    def return_to(self, checkpoint: bytes) -> Recollection:
        fields, self.imports = unpack(checkpoint)
        self._keep_footholds([])
        return unpack_recollection(fields)

    def note_upload(self, upload: Upload, past: Recollection, window_at: int, start: int) -> None:
        older = [each._replace(uploads_since=each.uploads_since + 1) for each in self.footholds]
        self.footholds = [*older, Foothold(upload.import_id, window_at, start, start + 1 + upload.blocks)]
        self.imports.append(upload.import_id)
        self.renew_foothold(start, past, window_at)

    def renew_foothold(self, start: int, past: Recollection, window_at: int) -> None:
        for index, old in enumerate(self.footholds):
            if old.start == start:
                self.footholds[index], self.changes[old.part] = old._replace(window_at=window_at), pack(past)

    def foothold_of(self, import_id: str) -> Foothold | None:
        return next((each for each in self.footholds if each.import_id == import_id), None)

    def forget(self, foothold: Foothold) -> None:
        self.imports.remove(foothold.import_id)
        self._keep_footholds([each for each in self.footholds if each != foothold])

    def expire(self, position: int) -> None:
        """By the limits that are put to the user, so that an undo which was accepted finds its foothold."""
        self._keep_footholds(
            [
                each
                for each in self.footholds
                if each.uploads_since < UNDO_UPLOADS and position - each.end < UNDO_ENTRIES
            ]
        )

    def _keep_footholds(self, kept: list[Foothold]) -> None:
        self.changes |= {each.part: b"" for each in self.footholds if each not in kept}
        self.footholds = kept

    def _successors_of(self, old: Checkpoint) -> int:
        return sum(each.kind == old.kind and each.number > old.number for each in self.checkpoints)

    def _prune(self, old: Checkpoint) -> None:
        self.checkpoints.remove(old)
        self.changes[old.part] = b""
