"""Routes that teach a shelf from past sales, and that take learning back."""

import asyncio
import time
from contextlib import suppress
from functools import partial
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request
from starlette.responses import Response

from shelfwise.api.admin import foresight
from shelfwise.api.admin.figures import moment
from shelfwise.api.admin.history_uploads import PreparedHistory, export_history, prepare_history
from shelfwise.api.admin.rehearsal import DryRun
from shelfwise.api.admin.saving import BUSY, MAX_ATTEMPTS, is_large
from shelfwise.api.admin.upload_options import UploadOptions
from shelfwise.api.bodies import SMALL_BYTES, Body, read_json_body
from shelfwise.api.openapi import CSV_BODY, json_body
from shelfwise.api.services import Services, Shared, ShelfPath, json_response
from shelfwise.catalog.settings import RollbackRequest, parse
from shelfwise.errors import Conflict, NotFound, Overloaded, ShelfwiseError, quoted
from shelfwise.store import imports, parts, shelves
from shelfwise.store.definition import ARRAYS
from shelfwise.store.entries import ROLLBACK, UNLEARN
from shelfwise.store.journal import retained_entries
from shelfwise.store.link import PATIENT_SECONDS
from shelfwise.tutoring.archive import Archive, Checkpoint
from shelfwise.tutoring.progress import Past, Saved, read_past, read_saved

router = APIRouter(prefix="/shelves/{shelf}", tags=["history"])
_LEARNING_WAIT_SECONDS = 10


@router.post("/history", openapi_extra=CSV_BODY)
async def post_history(
    shelf: ShelfPath, options: Annotated[UploadOptions, Query()], request: Request, services: Shared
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
        **prepared.remarks,
    }
    return json_response({**answer, "learned": await _learned(services, shelf, position)})


@router.get("/history", response_class=Response, responses={200: {"content": {"text/csv": {}}}})
async def get_history(shelf: ShelfPath, services: Shared) -> Response:
    """The retained outcomes, as a history file."""
    entries = await retained_entries(services.link, shelf)
    job = partial(export_history, entries, await shelves.load_definition(services.link, shelf, [ARRAYS]))
    return Response(
        await services.helpers.run(job, sum(map(len, entries)) > SMALL_BYTES), media_type="text/csv"
    )


@router.get("/imports")
async def list_imports(shelf: ShelfPath, services: Shared) -> Response:
    """The history uploads that are part of the model, oldest first."""
    found, meta = await imports.read_imports(services.link, shelf)
    listed = [
        {
            "import_id": each.import_id,
            "imported_at": moment(each.at_ms),
            **(each.summary or {}),
            "can_unlearn": each.obstacle(meta) is None,
        }
        for each in found
        if each.is_learned
    ]
    return json_response({"imports": listed})


@router.delete("/imports/{import_id}")
async def unlearn_import(
    shelf: ShelfPath, import_id: str, services: Shared, dry_run: DryRun = False
) -> Response:
    """Make the model what it would have been without this upload."""
    if dry_run:
        return json_response(await _rehearse_unlearning(services, shelf, import_id))
    position = await imports.unlearn(services.link, shelf, import_id)
    return json_response({"status": "unlearned", "learned": await _learned(services, shelf, position)})


@router.get("/checkpoints")
async def list_checkpoints(shelf: ShelfPath, services: Shared) -> Response:
    """The earlier models that can be returned to, oldest first."""
    listed = [
        {
            "checkpoint": str(each.number),
            "kind": each.kind,
            "taken_at": moment(each.at_ms),
            "model_version": each.model_version,
            "observations": each.observations,
            "import_id": each.import_id,
        }
        for each in await _checkpoints(services, shelf)
    ]
    return json_response({"checkpoints": listed})


@router.post("/rollback", openapi_extra=json_body(RollbackRequest))
async def roll_back(
    shelf: ShelfPath, request: Request, services: Shared, dry_run: DryRun = False
) -> Response:
    """Return the model to a checkpoint. Totals, items, settings and open decisions stay as they are."""
    wanted = str(parse(RollbackRequest, await read_json_body(request.scope, request.receive)).checkpoint)
    for each in await _checkpoints(services, shelf):
        if str(each.number) == wanted and dry_run:
            if checkpoint := (await parts.values(services.link, shelf, [each.part]))[0]:
                saved = await read_saved(services.link, shelf)
                return json_response(
                    await _foreseen(services, "would_roll_back", ROLLBACK + checkpoint, None, saved)
                )
        elif str(each.number) == wanted:
            position = await imports.roll_back(services.link, shelf, each.part, each.imports)
            return json_response(
                {"status": "rolled_back", "learned": await _learned(services, shelf, position)}
            )
    raise NotFound(f"checkpoint: the shelf has none called {quoted(wanted)}")


async def _checkpoints(services: Services, shelf: str) -> list[Checkpoint]:
    reading = await parts.read(services.link, shelf, [parts.ARCHIVE], timeout=PATIENT_SECONDS)
    return Archive.of(reading.value_of(parts.ARCHIVE)).checkpoints


async def _prepare(services: Services, shelf: str, body: Body, options: UploadOptions) -> PreparedHistory:
    base = await shelves.load_definition(services.link, shelf, [ARRAYS])
    return await services.helpers.run(partial(prepare_history, body, options, base), is_large(body, base))


async def _rehearse(services: Services, shelf: str, prepared: PreparedHistory) -> dict[str, Any]:
    found, _ = await imports.read_imports(services.link, shelf)
    if any(each.is_learned and each.digest == prepared.history.digest for each in found):
        return {"status": "duplicate", "dry_run": True, **prepared.remarks}
    job = partial(
        foresight.with_history,
        prepared.history.blocks,
        prepared.grown,
        await read_saved(services.link, shelf),
    )
    model = await services.helpers.run(job, is_large=True)
    return {"status": "would_import", "dry_run": True, **prepared.remarks, "model": model}


async def _rehearse_unlearning(services: Services, shelf: str, import_id: str) -> dict[str, Any]:
    wanted, _ = await imports.to_unlearn(services.link, shelf, import_id)
    saved = await read_saved(services.link, shelf)
    foothold = Archive.of(saved.reading.value_of(parts.ARCHIVE)).foothold_of(import_id)
    if not wanted.is_learned or foothold is None:
        raise Conflict("this upload is not part of the model, or not yet")
    past = await read_past(services.link, shelf, foothold, saved.reading.meta.learned_position)
    return await _foreseen(services, "would_unlearn", UNLEARN + import_id.encode(), past, saved)


async def _foreseen(
    services: Services, status: str, entry: bytes, past: Past | None, saved: Saved
) -> dict[str, Any]:
    model = await services.helpers.run(partial(foresight.with_amendment, entry, past, saved), is_large=True)
    return {"status": status, "dry_run": True, "model": model}


async def _import(
    services: Services, shelf: str, body: Body, options: UploadOptions
) -> tuple[str, int, PreparedHistory]:
    """Edits may go on during a long read. It is repeated only if one of them has added a category."""
    prepared = None
    for _ in range(MAX_ATTEMPTS):
        prepared = prepared or await _prepare(services, shelf, body, options)
        base = await shelves.load_definition(services.link, shelf, ())
        if (history := await asyncio.to_thread(prepared.onto, base)) is None:
            prepared = None
        elif added := await imports.add_history(services.link, shelf, base, history):
            return *added, prepared
    raise Overloaded(BUSY)


async def _learned(services: Services, shelf: str, position: int) -> bool:
    deadline = time.monotonic() + _LEARNING_WAIT_SECONDS
    with suppress(ShelfwiseError):
        while time.monotonic() < deadline:
            if (await parts.read(services.link, shelf, ())).meta.learned_position >= position:
                await services.storefront.shelves.current(shelf)
                return True
            await asyncio.sleep(0.05)
    return False
