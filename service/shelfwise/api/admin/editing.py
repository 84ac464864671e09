"""Work on a whole shelf, as functions from stored bytes to stored bytes that any process can run."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from msgspec import Raw, json

from shelfwise.api.bodies import Body, content
from shelfwise.catalog.building import build_shelf
from shelfwise.catalog.encoding import Encoder
from shelfwise.catalog.features import feature_lists
from shelfwise.catalog.large_bodies import parse_large
from shelfwise.catalog.settings import Item, Settings, ShelfSpec
from shelfwise.catalog.shelf import Shelf
from shelfwise.store.definition import Revision, Stored, arrays_of, buckets_of


class Edited(NamedTuple):
    revision: Revision | None  # None if there is nothing to save
    answer: bytes


def put_shelf(body: Body, base: Stored | None) -> Edited:
    spec = parse_large(ShelfSpec, content(body))
    documents = documents_of(spec.items)
    revision, shelf = revise(spec.settings(), spec.items, base, documents)
    return Edited(revision, _document(shelf, documents))


def describe(base: Stored) -> bytes:
    return _document(base.shelf(), base.documents())


def revise(
    settings: Settings, items: Sequence[Item], base: Stored | None, documents: Mapping[str, Raw] | None = None
) -> tuple[Revision, Shelf]:
    """Without `documents`, the stored ones stay."""
    previous = base.shelf() if base else None
    starts_again = bool(
        base and previous and not base.is_used and _infers_other_features(previous, settings, items)
    )
    shelf = build_shelf(settings, items, None if starts_again else previous, bool(base and base.is_used))
    buckets = buckets_of(documents, base.parts if base else ()) if documents else {}
    return Revision(settings, arrays_of(shelf) | buckets, starts_again), shelf


def documents_of(items: Sequence[Item]) -> dict[str, Raw]:
    return {item.id: Raw(item.model_dump_json()) for item in items}


def _infers_other_features(previous: Shelf, settings: Settings, items: Sequence[Item]) -> bool:
    """A shelf created with a placeholder item takes its features from the first real catalogue."""
    is_inferred = settings.features is None and previous.settings.features is None
    return is_inferred and feature_lists(settings, items)[0] != previous.encoder.taste_features


def _document(shelf: Shelf, documents: Mapping[str, Raw]) -> bytes:
    items = [documents[item_id] for item_id in shelf.ids]
    return json.encode({**settings_document(shelf.settings, shelf.encoder), "items": items})


def settings_document(settings: Settings, encoder: Encoder) -> dict[str, Any]:
    resolved: dict[str, Any] = {
        "features": encoder.taste_features,
        "price_features": encoder.price_features,
        "item_effects": settings.has_item_tastes,
    }
    if settings.price_features is None and settings.item_sensitivities is None and not encoder.price_features:
        resolved["item_sensitivities"] = True  # or, sent back, the empty list would switch them off
    return settings.model_dump() | resolved
