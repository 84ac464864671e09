"""The answers about a shelf's events."""

from shelfwise.api.admin.schemas.base import Answer, EditAnswer
from shelfwise.catalog.events import Event


class StoredEvent(Answer, Event):
    """An event with its id."""

    model_config = Answer.model_config

    id: str
    """The event's id."""


class EventAnswer(EditAnswer, StoredEvent):
    """An event after an edit."""

    items: int
    """The number of items that it applies to."""


class EventList(Answer):
    """All of a shelf's events."""

    events: list[StoredEvent]
    """The events, with the latest start first."""
