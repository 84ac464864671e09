"""Routes that teach a shelf from past sales, and that take learning back."""

import asyncio
import time
from contextlib import suppress
from functools import partial
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request
from starlette.responses import Response

from shelfwise.api.admin.shelf_status import iso_time
from shelfwise.api.dependencies import Services, ServicesDep, ShelfPath, json_response
from shelfwise.api.openapi import CSV_BODY, json_body
from shelfwise.api.request_bodies import read_json_body
from shelfwise.editing import model_preview
from shelfwise.editing.body import SMALL_BYTES, Body
from shelfwise.editing.dry_run import DryRun
from shelfwise.editing.history_uploads import PreparedHistory, export_history, prepare_history
from shelfwise.editing.requests import RollbackRequest
from shelfwise.editing.shelf_editor import BUSY, MAX_ATTEMPTS, is_large
from shelfwise.editing.upload_options import UploadOptions
from shelfwise.errors import Conflict, NotFound, Overloaded, ShelfwiseError, quoted
from shelfwise.store.codecs.definition import ARRAYS
from shelfwise.store.codecs.log_entries import ROLLBACK, UNLEARN
from shelfwise.store.connection.client import LONG_TIMEOUT
from shelfwise.store.repositories import imports, parts, shelves
from shelfwise.store.repositories.log import retained_entries
from shelfwise.trainer.archive import Archive, CheckpointInfo
from shelfwise.trainer.state import SavedState, UndoData, read_saved_state, read_undo_data
from shelfwise.validation import parse

router = APIRouter(prefix="/shelves/{shelf}", tags=["history"])
_LEARNING_WAIT_SECONDS = 10


@router.post("/history", openapi_extra=CSV_BODY)
async def post_history(
    shelf: ShelfPath, options: Annotated[UploadOptions, Query()], request: Request, services: ServicesDep
) -> Response:
    """Learn from past visits: a row for each item shown, a wide choice table, or analytics events."""
    async with services.uploads.read(request.scope, request.receive) as body:
        if options.dry_run:
            return json_response(
                await _rehearse(services, shelf, await _prepare(services, shelf, body, options))
            )
        status, position, prepared = await _import(services, shelf, body, options)
    answer = {
        "status": status,
        "import_id": imports.import_id_of(prepared.history.digest),
        **prepared.report,
    }
    return json_response({**answer, "learned": await _learned(services, shelf, position)})


@router.get("/history", response_class=Response, responses={200: {"content": {"text/csv": {}}}})
async def get_history(shelf: ShelfPath, services: ServicesDep) -> Response:
    """The retained outcomes, as a history file."""
    entries = await retained_entries(services.redis, shelf)
    job = partial(export_history, entries, await shelves.load_definition(services.redis, shelf, [ARRAYS]))
    return Response(
        await services.executor.run(job, sum(map(len, entries)) > SMALL_BYTES), media_type="text/csv"
    )


@router.get("/imports")
async def list_imports(shelf: ShelfPath, services: ServicesDep) -> Response:
    """The history uploads that are part of the model, oldest first."""
    found, meta = await imports.read_imports(services.redis, shelf)
    listed = [
        {
            "import_id": each.import_id,
            "imported_at": iso_time(each.at_ms),
            **(each.summary or {}),
            "can_unlearn": each.why_not_unlearnable(meta) is None,
        }
        for each in found
        if each.is_learned
    ]
    return json_response({"imports": listed})


@router.delete("/imports/{import_id}")
async def unlearn_import(
    shelf: ShelfPath, import_id: str, services: ServicesDep, dry_run: DryRun = False
) -> Response:
    """Make the model what it would have been without this upload."""
    if dry_run:
        return json_response(await _rehearse_unlearning(services, shelf, import_id))
    position = await imports.unlearn(services.redis, shelf, import_id)
    return json_response({"status": "unlearned", "learned": await _learned(services, shelf, position)})


@router.get("/checkpoints")
async def list_checkpoints(shelf: ShelfPath, services: ServicesDep) -> Response:
    """The earlier models that can be returned to, oldest first."""
    listed = [
        {
            "checkpoint": str(each.number),
            "kind": each.kind,
            "taken_at": iso_time(each.at_ms),
            "model_version": each.model_version,
            "observations": each.observations,
            "import_id": each.import_id,
        }
        for each in await _checkpoints(services, shelf)
    ]
    return json_response({"checkpoints": listed})


@router.post("/rollback", openapi_extra=json_body(RollbackRequest))
async def roll_back(
    shelf: ShelfPath, request: Request, services: ServicesDep, dry_run: DryRun = False
) -> Response:
    """Return the model to a checkpoint. Totals, items, settings and open decisions stay as they are."""
    wanted = str(parse(RollbackRequest, await read_json_body(request.scope, request.receive)).checkpoint)
    for each in await _checkpoints(services, shelf):
        if str(each.number) == wanted and dry_run:
            if checkpoint := (await parts.values(services.redis, shelf, [each.part]))[0]:
                saved = await read_saved_state(services.redis, shelf)
                return json_response(
                    await _foreseen(services, "would_roll_back", ROLLBACK + checkpoint, None, saved)
                )
        elif str(each.number) == wanted:
            position = await imports.roll_back(services.redis, shelf, each.part, each.imports)
            return json_response(
                {"status": "rolled_back", "learned": await _learned(services, shelf, position)}
            )
    raise NotFound(f"checkpoint: the shelf has none called {quoted(wanted)}")


async def _checkpoints(services: Services, shelf: str) -> list[CheckpointInfo]:
    reading = await parts.read(services.redis, shelf, [parts.ARCHIVE], timeout=LONG_TIMEOUT)
    return Archive.of(reading.value_of(parts.ARCHIVE)).checkpoints


async def _prepare(services: Services, shelf: str, body: Body, options: UploadOptions) -> PreparedHistory:
    base = await shelves.load_definition(services.redis, shelf, [ARRAYS])
    return await services.executor.run(partial(prepare_history, body, options, base), is_large(body, base))


async def _rehearse(services: Services, shelf: str, prepared: PreparedHistory) -> dict[str, Any]:
    found, _ = await imports.read_imports(services.redis, shelf)
    if any(each.is_learned and each.digest == prepared.history.digest for each in found):
        return {"status": "duplicate", "dry_run": True, **prepared.report}
    job = partial(
        model_preview.with_history,
        prepared.history.chunks,
        prepared.grown,
        await read_saved_state(services.redis, shelf),
    )
    model = await services.executor.run(job, is_large=True)
    return {"status": "would_import", "dry_run": True, **prepared.report, "model": model}


async def _rehearse_unlearning(services: Services, shelf: str, import_id: str) -> dict[str, Any]:
    wanted, _ = await imports.find_unlearnable(services.redis, shelf, import_id)
    saved = await read_saved_state(services.redis, shelf)
    undo_point = Archive.of(saved.reading.value_of(parts.ARCHIVE)).undo_point_of(import_id)
    if not wanted.is_learned or undo_point is None:
        raise Conflict("this upload is not part of the model, or not yet")
    past = await read_undo_data(services.redis, shelf, undo_point, saved.reading.meta.learned_position)
    return await _foreseen(services, "would_unlearn", UNLEARN + import_id.encode(), past, saved)


async def _foreseen(
    services: Services, status: str, entry: bytes, past: UndoData | None, saved: SavedState
) -> dict[str, Any]:
    model = await services.executor.run(partial(model_preview.with_undo, entry, past, saved), is_large=True)
    return {"status": status, "dry_run": True, "model": model}


async def _import(
    services: Services, shelf: str, body: Body, options: UploadOptions
) -> tuple[str, int, PreparedHistory]:
    """Edits may go on during a long read. It is repeated only if one of them has added a category."""
    prepared = None
    for _ in range(MAX_ATTEMPTS):
        prepared = prepared or await _prepare(services, shelf, body, options)
        base = await shelves.load_definition(services.redis, shelf, ())
        if (history := await asyncio.to_thread(prepared.onto, base)) is None:
            prepared = None
        elif added := await imports.add_history(services.redis, shelf, base, history):
            return *added, prepared
    raise Overloaded(BUSY)


async def _learned(services: Services, shelf: str, position: int) -> bool:
    deadline = time.monotonic() + _LEARNING_WAIT_SECONDS
    with suppress(ShelfwiseError):
        while time.monotonic() < deadline:
            if (await parts.read(services.redis, shelf, ())).meta.learned_position >= position:
                await services.storefront.shelves.current(shelf)
                return True
            await asyncio.sleep(0.05)
    return False
