"""A shelf's past models: checkpoints to roll back to, and undo points from which uploads are unlearned."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from shelfwise.learning.checkpoint import Checkpoint
from shelfwise.store.codecs.log_entries import Upload
from shelfwise.store.codecs.values import checkpoint_from, pack, unpack
from shelfwise.store.repositories.imports import UNDO_ENTRIES, UNDO_UPLOADS
from shelfwise.store.repositories.parts import ARCHIVE, PAST

HOURLY, DAILY, BEFORE_UPLOAD, BEFORE_ROLLBACK = "hourly", "daily", "before_upload", "before_rollback"
KEPT = {HOURLY: 6, DAILY: 7, BEFORE_UPLOAD: 5, BEFORE_ROLLBACK: 1}
MAX_BYTES = 64 * 2**20  # beyond this, only the latest of each kind is sure to stay
_HOUR_MS = 3_600_000


class CheckpointInfo(NamedTuple):
    """This describes a stored checkpoint."""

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


class UndoPoint(NamedTuple):
    """This locates the learner's state just before an upload.

    The log keeps its window and all that follows.
    """

    import_id: str
    window_at: int
    start: int  # the log positions of the upload
    end: int
    uploads_since: int = 0

    @property
    def part(self) -> str:
        return f"{PAST}foothold:{self.start}"


@dataclass
class Archive:
    """The archive indexes the checkpoints and undo points, and collects the parts to write or delete."""

    checkpoints: list[CheckpointInfo] = field(default_factory=list)
    undo_points: list[UndoPoint] = field(default_factory=list)
    imports: list[str] = field(default_factory=list)  # in the present model
    changes: dict[str, bytes] = field(default_factory=dict)  # the parts to write

    @staticmethod
    def of(index: Mapping[str, Any] | None) -> "Archive":
        if index is None:
            return Archive()
        checkpoints = [CheckpointInfo(*each) for each in index["checkpoints"]]
        return Archive(checkpoints, [UndoPoint(*each) for each in index["footholds"]], index["imports"])

    def take_changes(self) -> dict[str, bytes]:
        """Return the parts that have changed since the last call."""
        changes = self.changes
        self.changes = {}
        index = {"checkpoints": self.checkpoints, "footholds": self.undo_points, "imports": self.imports}
        return changes and {**changes, ARCHIVE: pack(index)}

    def kind_due(self, now_ms: int) -> str | None:
        """Return the kind of checkpoint that is due, if any."""
        last = max((each.at_ms for each in self.checkpoints if each.kind in (HOURLY, DAILY)), default=0)
        hour = now_ms // _HOUR_MS
        last_hour = last // _HOUR_MS
        return None if hour <= last_hour else HOURLY if hour // 24 == last_hour // 24 else DAILY

    def add_checkpoint(
        self, kind: str, checkpoint: Checkpoint, version: int, now_ms: int, import_id: str | None
    ) -> None:
        """Store a checkpoint, and prune older ones."""
        stored = pack([checkpoint, self.imports])
        number = max((each.number for each in self.checkpoints), default=0)
        new = CheckpointInfo(
            number + 1,
            kind,
            now_ms,
            version,
            checkpoint.observations,
            [*self.imports],
            import_id,
            len(stored),
        )
        self.checkpoints.append(new)
        self.changes[new.part] = stored
        for old in self.checkpoints[:-1]:
            if self._successors_of(old) >= KEPT[old.kind]:
                self._prune(old)
        for old in self.checkpoints[:-1]:
            if self._successors_of(old) and sum(each.size for each in self.checkpoints) > MAX_BYTES:
                self._prune(old)

    def roll_back_to(self, checkpoint: bytes) -> Checkpoint:
        """Decode a checkpoint and adopt its list of uploads. No undo point survives a rollback."""
        fields, self.imports = unpack(checkpoint)
        self._keep_undo_points([])
        return checkpoint_from(fields)

    def add_undo_point(self, upload: Upload, checkpoint: Checkpoint, window_at: int, start: int) -> None:
        """Store the state from which this upload can be unlearned."""
        older = [each._replace(uploads_since=each.uploads_since + 1) for each in self.undo_points]
        self.undo_points = [*older, UndoPoint(upload.import_id, window_at, start, start + 1 + upload.chunks)]
        self.add_import(upload.import_id)
        self.replace_undo_point(start, checkpoint, window_at)

    def add_import(self, import_id: str) -> None:
        """Record that an upload is in the present model."""
        self.imports.append(import_id)
        self.changes[ARCHIVE] = b""  # `take_changes` fills it in

    def replace_undo_point(self, start: int, checkpoint: Checkpoint, window_at: int) -> None:
        """Store a new state for the upload that starts at this log position."""
        for index, old in enumerate(self.undo_points):
            if old.start == start:
                self.undo_points[index] = old._replace(window_at=window_at)
                self.changes[old.part] = pack(checkpoint)

    def undo_point_of(self, import_id: str) -> UndoPoint | None:
        return next((each for each in self.undo_points if each.import_id == import_id), None)

    def forget(self, undo_point: UndoPoint) -> None:
        """Remove an upload that is being unlearned."""
        self.imports.remove(undo_point.import_id)
        self._keep_undo_points([each for each in self.undo_points if each != undo_point])

    def expire(self, position: int) -> None:
        """Drop old undo points.

        The limits are those that the API applies, so an accepted request always finds its undo point.
        """
        self._keep_undo_points(
            [
                each
                for each in self.undo_points
                if each.uploads_since < UNDO_UPLOADS and position - each.end < UNDO_ENTRIES
            ]
        )

    def _keep_undo_points(self, kept: list[UndoPoint]) -> None:
        self.changes |= {each.part: b"" for each in self.undo_points if each not in kept}
        self.undo_points = kept

    def _successors_of(self, old: CheckpointInfo) -> int:
        return sum(each.kind == old.kind and each.number > old.number for each in self.checkpoints)

    def _prune(self, old: CheckpointInfo) -> None:
        self.checkpoints.remove(old)
        self.changes[old.part] = b""
