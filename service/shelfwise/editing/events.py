"""Edits of a shelf's events. Each rebuilds the shelf, since any item may be in an event."""

from collections.abc import Mapping
from typing import Any

from shelfwise.catalog.events import MAX_EVENTS, Event
from shelfwise.catalog.settings import Settings
from shelfwise.catalog.shelf import Shelf
from shelfwise.editing.whole_shelf import EditResult, items_of, revise, with_warnings
from shelfwise.errors import Invalid, NotFound, quoted
from shelfwise.store.codecs.definition import Revision, StoredDefinition
from shelfwise.validation import parse


def event_document(event_id: str, event: Event) -> dict[str, Any]:
    return {"id": event_id, **event.model_dump(mode="json")}


def stored_event(settings: Settings, event_id: str) -> Event:
    if event_id not in settings.events:
        raise NotFound(f"the shelf has no event {quoted(event_id)}")
    return settings.events[event_id]


def put_event(event_id: str, event: Event, now_ms: float, base: StoredDefinition) -> EditResult:
    """Add or replace an event."""
    events = {**base.edits().settings.events, event_id: event}
    if len(events) > MAX_EVENTS:
        raise Invalid(f"a shelf has at most {MAX_EVENTS} events; delete one that is long over")
    revision, shelf = _with_events(events, now_ms, base)
    count = int(shelf.in_event(event_id).sum())
    answer = event_document(event_id, shelf.settings.events[event_id]) | {"items": count}
    warnings = ["where: no item has these feature values."] if shelf.ids and not count else []
    return EditResult(revision, with_warnings(answer, warnings))


def delete_event(event_id: str, now_ms: float, base: StoredDefinition) -> EditResult:
    settings = base.edits().settings
    stored_event(settings, event_id)
    events = {name: event for name, event in settings.events.items() if name != event_id}
    return EditResult(_with_events(events, now_ms, base)[0], b"{}")


def apply_freezes(now_ms: float, base: StoredDefinition) -> EditResult:
    """Start and end the freezes that are due."""
    events = base.edits().settings.events
    is_due = any(event.is_due(now_ms) for event in events.values())
    return EditResult(_with_events(events, now_ms, base)[0] if is_due else None, b"{}")


def _with_events(
    events: Mapping[str, Event], now_ms: float, base: StoredDefinition
) -> tuple[Revision, Shelf]:
    documents = {name: event.as_of(now_ms).model_dump() for name, event in events.items()}
    settings = parse(Settings, {**base.edits().settings.model_dump(), "events": documents})
    return revise(settings, items_of(base), base)
