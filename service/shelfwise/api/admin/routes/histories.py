"""Routes that train a shelf on past visits, and that undo learning."""

from typing import Annotated

from fastapi import APIRouter, Path, Query, Request, Response

from shelfwise.api.admin.reports.figures import iso_time
from shelfwise.api.admin.schemas.histories import CheckpointList, HistoryAnswer, ImportList, ModelUndoAnswer
from shelfwise.api.dependencies import DryRun, ServicesDep, ShelfPath, json_response
from shelfwise.api.openapi import FILE_BODY, json_body, text_answer
from shelfwise.api.request_bodies import read_json_body
from shelfwise.editing.requests import RollbackRequest
from shelfwise.editing.upload_options import UploadOptions
from shelfwise.store.repositories import imports
from shelfwise.validation import parse

router = APIRouter(prefix="/shelves/{shelf}", tags=["history"])


@router.post("/history", response_model=HistoryAnswer, openapi_extra=FILE_BODY)
async def upload_history(
    shelf: ShelfPath, options: Annotated[UploadOptions, Query()], request: Request, services: ServicesDep
) -> Response:
    """Learn from past visits: a row for each item shown, a wide choice table, or analytics events."""
    async with services.uploads.read(request.scope, request.receive) as body:
        return json_response(await services.model_editor.upload_history(shelf, body, options))


@router.get("/history", response_class=Response, responses=text_answer("text/csv"))
async def download_history(shelf: ShelfPath, services: ServicesDep) -> Response:
    """Get the latest outcomes, about 20,000 of them, as a history file."""
    return Response(await services.model_editor.export_history(shelf), media_type="text/csv")


@router.get("/imports", response_model=ImportList)
async def list_imports(shelf: ShelfPath, services: ServicesDep) -> Response:
    """List the history uploads that are part of the model, oldest first."""
    uploads, meta = await imports.read_imports(services.redis, shelf)
    listed = [
        {
            "import_id": each.import_id,
            "imported_at": iso_time(each.at_ms),
            **(each.summary or {}),
            "can_unlearn": each.why_not_unlearnable(meta) is None,
        }
        for each in uploads
        if each.is_learned
    ]
    return json_response({"imports": listed})


@router.delete("/imports/{import_id}", response_model=ModelUndoAnswer)
async def unlearn_import(
    shelf: ShelfPath,
    import_id: Annotated[str, Path(description="The id that the upload was given.")],
    services: ServicesDep,
    dry_run: DryRun = False,
) -> Response:
    """Make the model what it would have been without this upload."""
    return json_response(await services.model_editor.unlearn(shelf, import_id, dry_run))


@router.get("/checkpoints", response_model=CheckpointList)
async def list_checkpoints(shelf: ShelfPath, services: ServicesDep) -> Response:
    """List the earlier models that can be returned to, oldest first."""
    listed = [
        {
            "checkpoint": str(each.number),
            "kind": each.kind,
            "taken_at": iso_time(each.at_ms),
            "model_version": each.model_version,
            "observations": each.observations,
            "import_id": each.import_id,
        }
        for each in await services.model_editor.checkpoints(shelf)
    ]
    return json_response({"checkpoints": listed})


@router.post("/rollback", response_model=ModelUndoAnswer, openapi_extra=json_body(RollbackRequest))
async def roll_back(
    shelf: ShelfPath, request: Request, services: ServicesDep, dry_run: DryRun = False
) -> Response:
    """Return the model to a checkpoint. Totals, items, settings and open decisions stay as they are."""
    wanted = parse(RollbackRequest, await read_json_body(request.scope, request.receive))
    return json_response(await services.model_editor.roll_back(shelf, str(wanted.checkpoint), dry_run))
