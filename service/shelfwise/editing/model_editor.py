"""The service that changes what a shelf has learned: history uploads, unlearning and rollbacks.

Each change is logged for the learner. A method then waits a while, and says in `learned` whether it was done.
If the learner gives up on the change meanwhile, the method raises `LearningFailed`.
"""

import asyncio
import time
from functools import partial
from typing import Any

from shelfwise.editing import model_preview
from shelfwise.editing.body import SMALL_BYTES, Body, is_large
from shelfwise.editing.executor import Executor
from shelfwise.editing.history_uploads import PreparedHistory, export_history, prepare_history
from shelfwise.editing.shelf_editor import BUSY, Reload
from shelfwise.editing.upload_options import UploadOptions
from shelfwise.errors import Conflict, LearningFailed, NotFound, Overloaded, ShelfwiseError, quoted
from shelfwise.store.codecs.definition import ARRAYS
from shelfwise.store.codecs.log_entries import ROLLBACK, UNLEARN
from shelfwise.store.codecs.values import from_fields
from shelfwise.store.connection.client import LONG_TIMEOUT, MAX_ATTEMPTS, RedisClient
from shelfwise.store.repositories import imports, parts, shelves
from shelfwise.store.repositories.log import retained_entries
from shelfwise.trainer.archive import Archive, CheckpointInfo
from shelfwise.trainer.report import FAILURES, Report
from shelfwise.trainer.state import SavedState, UndoData, read_saved_state, read_undo_data

_LEARNING_WAIT_SECONDS = 10


class ModelEditor:
    """This changes a shelf's model, or with `dry_run` only shows the model before and after."""

    def __init__(self, redis: RedisClient, executor: Executor, reload: Reload | None = None) -> None:
        self._redis = redis
        self._executor = executor
        self._reload = reload

    async def upload_history(self, shelf: str, body: Body, options: UploadOptions) -> dict[str, Any]:
        """Learn from a history file.

        Edits may go on while it is read. It is read again only if one of them has added a category.
        """
        prepared = await self._prepare(shelf, body, options)
        if options.dry_run:
            return await self._preview_upload(shelf, prepared)
        start = await self._learned_position(shelf)
        for _ in range(MAX_ATTEMPTS):
            base = await shelves.load_definition(self._redis, shelf, ())
            if (history := await asyncio.to_thread(prepared.onto, base)) is None:
                prepared = await self._prepare(shelf, body, options)
            elif added := await imports.add_history(self._redis, shelf, base, history):
                status, position = added
                answer = {"status": status, "import_id": imports.import_id_of(history.digest)}
                learned = await self._wait_for_learner(shelf, "upload", start, position)
                return {**answer, **prepared.report, "learned": learned}
        raise Overloaded(BUSY)

    async def export_history(self, shelf: str) -> bytes:
        """Write the outcomes that are still kept in full as a history file."""
        entries = await retained_entries(self._redis, shelf)
        job = partial(export_history, entries, await shelves.load_definition(self._redis, shelf, [ARRAYS]))
        return await self._executor.run(job, sum(map(len, entries)) > SMALL_BYTES)

    async def unlearn(self, shelf: str, import_id: str, dry_run: bool = False) -> dict[str, Any]:
        """Make the model what it would have been without this upload."""
        if not dry_run:
            start = await self._learned_position(shelf)
            end = await imports.unlearn(self._redis, shelf, import_id)
            return {
                "status": "unlearned",
                "learned": await self._wait_for_learner(shelf, "unlearn", start, end),
            }
        upload, _ = await imports.find_unlearnable(self._redis, shelf, import_id)
        saved = await read_saved_state(self._redis, shelf)
        undo_point = Archive.of(saved.reading.value_of(parts.ARCHIVE)).undo_point_of(import_id)
        if not upload.is_learned or undo_point is None:
            raise Conflict("this upload is not part of the model, or not yet")
        undo_data = await read_undo_data(self._redis, shelf, undo_point, saved.reading.meta.learned_position)
        return await self._preview_undo("would_unlearn", UNLEARN + import_id.encode(), undo_data, saved)

    async def checkpoints(self, shelf: str) -> list[CheckpointInfo]:
        """List the checkpoints, oldest first."""
        reading = await parts.read(self._redis, shelf, [parts.ARCHIVE], timeout=LONG_TIMEOUT)
        return Archive.of(reading.value_of(parts.ARCHIVE)).checkpoints

    async def roll_back(self, shelf: str, name: str, dry_run: bool = False) -> dict[str, Any]:
        """Return the model to the checkpoint with this number."""
        checkpoint = next((each for each in await self.checkpoints(shelf) if str(each.number) == name), None)
        if checkpoint and not dry_run:
            end = await imports.roll_back(self._redis, shelf, checkpoint.part, checkpoint.imports)
            learned = await self._wait_for_learner(shelf, "rollback", end - 1, end)
            return {"status": "rolled_back", "learned": learned}
        if checkpoint and (stored := (await parts.values(self._redis, shelf, [checkpoint.part]))[0]):
            saved = await read_saved_state(self._redis, shelf)
            return await self._preview_undo("would_roll_back", ROLLBACK + stored, None, saved)
        raise NotFound(f"checkpoint: the shelf has none called {quoted(name)}")

    async def _prepare(self, shelf: str, body: Body, options: UploadOptions) -> PreparedHistory:
        base = await shelves.load_definition(self._redis, shelf, [ARRAYS])
        return await self._executor.run(partial(prepare_history, body, options, base), is_large(body, base))

    async def _preview_upload(self, shelf: str, prepared: PreparedHistory) -> dict[str, Any]:
        uploads, _ = await imports.read_imports(self._redis, shelf)
        if any(each.is_learned and each.digest == prepared.history.digest for each in uploads):
            return {"status": "duplicate", "dry_run": True, **prepared.report}
        saved = await read_saved_state(self._redis, shelf)
        job = partial(model_preview.with_history, prepared.history.chunks, prepared.grown, saved)
        model = await self._executor.run(job, is_large=True)
        return {"status": "would_import", "dry_run": True, **prepared.report, "model": model}

    async def _preview_undo(
        self, status: str, entry: bytes, undo_data: UndoData | None, saved: SavedState
    ) -> dict[str, Any]:
        job = partial(model_preview.with_undo, entry, undo_data, saved)
        return {"status": status, "dry_run": True, "model": await self._executor.run(job, is_large=True)}

    async def _learned_position(self, shelf: str) -> int:
        return (await parts.read(self._redis, shelf, ())).meta.learned_position

    async def _wait_for_learner(self, shelf: str, request: str, start: int, end: int) -> bool:
        """Tell whether the learner reaches the log position `end` in time.

        Raise an error if it gave up on a request of this kind between the two positions.
        """
        deadline = time.monotonic() + _LEARNING_WAIT_SECONDS
        try:
            while await self._learned_position(shelf) < end:
                if time.monotonic() > deadline:
                    return False
                await asyncio.sleep(0.05)
            stored = (await parts.read(self._redis, shelf, [parts.REPORT])).value_of(parts.REPORT)
            if self._reload:
                await self._reload(shelf)
        except ShelfwiseError:
            return False
        failures = from_fields(Report, stored or {}).failures
        if any(kind == request and start <= position < end for position, kind in failures):
            raise LearningFailed(FAILURES[request])
        return True
