"""Routes for the owner's campaigns."""

from typing import Annotated

from fastapi import APIRouter, Path, Request, Response

from shelfwise.api.admin.schemas.base import EditAnswer
from shelfwise.api.admin.schemas.events import EventAnswer, EventList, StoredEvent
from shelfwise.api.dependencies import DryRun, Services, ServicesDep, ShelfPath, json_response
from shelfwise.api.openapi import json_body
from shelfwise.api.request_bodies import read_json_body
from shelfwise.catalog.settings import Settings
from shelfwise.editing.events import event_document, stored_event
from shelfwise.editing.requests import EventEdit
from shelfwise.store.repositories import shelves
from shelfwise.validation import parse

router = APIRouter(prefix="/shelves/{shelf}/events", tags=["events"])

EventId = Annotated[str, Path(description="The event's id, which you choose.")]


@router.get("", response_model=EventList)
async def list_events(shelf: ShelfPath, services: ServicesDep) -> Response:
    """List the shelf's events."""
    events = (await _settings(services, shelf)).events.items()
    latest_first = sorted(events, key=lambda each: each[1].starts, reverse=True)
    return json_response({"events": [event_document(*each) for each in latest_first]})


@router.put("/{event_id}", response_model=EventAnswer, openapi_extra=json_body(EventEdit))
async def put_event(
    shelf: ShelfPath, event_id: EventId, request: Request, services: ServicesDep, dry_run: DryRun = False
) -> Response:
    """Declare a campaign, past or planned, or replace it. Its sales are not taken as evidence on prices."""
    event = parse(EventEdit, await read_json_body(request.scope, request.receive))
    return json_response(await services.shelf_editor.put_event(shelf, event_id, event, dry_run))


@router.get("/{event_id}", response_model=StoredEvent)
async def get_event(shelf: ShelfPath, event_id: EventId, services: ServicesDep) -> Response:
    """Get one event."""
    return json_response(event_document(event_id, stored_event(await _settings(services, shelf), event_id)))


@router.delete(
    "/{event_id}", status_code=204, responses={200: {"model": EditAnswer, "description": "A dry run"}}
)
async def delete_event(
    shelf: ShelfPath, event_id: EventId, services: ServicesDep, dry_run: DryRun = False
) -> Response:
    """Delete an event. Its sales count again, and any freeze ends."""
    answer = await services.shelf_editor.delete_event(shelf, event_id, dry_run)
    return json_response(answer) if dry_run else Response(status_code=204)


async def _settings(services: Services, shelf: str) -> Settings:
    return (await shelves.load_definition(services.redis, shelf, ())).edits().settings
