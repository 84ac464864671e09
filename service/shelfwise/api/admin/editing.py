"""Work on a whole shelf, as functions from stored bytes to stored bytes that any process can run."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from msgspec import Raw, json

from shelfwise.api.bodies import Body, content
from shelfwise.catalog.building import build_shelf
from shelfwise.catalog.encoding import Encoder
from shelfwise.catalog.features import feature_lists
from shelfwise.catalog.settings import MAX_UPLOAD_BYTES, Item, Settings, ShelfSpec, parse
from shelfwise.catalog.shelf import Shelf
from shelfwise.errors import quoted
from shelfwise.files.catalog import read_catalog
from shelfwise.files.export import write_history
from shelfwise.files.history import read_history
from shelfwise.files.matching import known_words, match_history
from shelfwise.files.options import Hints, Source
from shelfwise.store.codec import pack_edits
from shelfwise.store.definition import Revision, Stored, arrays_of, buckets_of
from shelfwise.store.journal import decode_entries
from shelfwise.store.records import history_entries
from shelfwise.store.shelves import Upload


class Edited(NamedTuple):
    revision: Revision | None  # None if there is nothing to save
    answer: bytes


class PreparedHistory(NamedTuple):
    digest: str
    entries: list[bytes]
    coded_for: Encoder
    grown: Encoder
    summary: dict[str, Any]

    def upload_onto(self, base: Stored) -> Upload | None:
        """None if the shelf's categories have changed since the file was coded."""
        edits = base.edits()
        if edits.encoder == self.grown:
            return Upload(self.digest, self.entries, None)
        if edits.encoder == self.coded_for:
            return Upload(self.digest, self.entries, pack_edits(replace(edits, encoder=self.grown)))
        return None


def put_shelf(body: Body, base: Stored | None) -> Edited:
    spec = parse(ShelfSpec, content(body))
    documents = _documents(spec.items)
    revision, shelf = revise(spec.settings(), spec.items, base, documents)
    return Edited(revision, _document(shelf, documents))


def put_catalog(body: Body, hints: Hints, base: Stored) -> Edited:
    old = base.shelf()
    named = [*(old.settings.features or ()), *(old.settings.price_features or ())]
    source = Source(content(body), hints, MAX_UPLOAD_BYTES)
    catalog = read_catalog(source, old.encoder.features, known_words(old), named)
    revision, shelf = revise(old.settings, catalog.items, base, _documents(catalog.items))
    notes = catalog.notes + (_feature_changes(old, shelf) if base.is_used else [])
    return Edited(revision, json.encode({"items": len(catalog.items), "notes": notes}))


def describe(base: Stored) -> bytes:
    return _document(base.shelf(), base.documents())


def prepare_history(body: Body, hints: Hints, base: Stored) -> PreparedHistory:
    shelf = base.shelf()
    history = read_history(Source(content(body), hints, MAX_UPLOAD_BYTES), known_words(shelf))
    outcomes, grown, ignored = match_history(history, shelf)
    entries = list(history_entries(outcomes, history.ids_of(outcomes.items)))
    summary = {
        "decisions": len(outcomes),
        "purchases": int((outcomes.chosen >= 0).sum()),
        "ignored_columns": ignored,
        "notes": history.table.notes,
    }
    return PreparedHistory(history.digest(), entries, shelf.encoder, grown.encoder, summary)


def export_history(entries: Sequence[bytes], base: Stored) -> bytes:
    shelf = base.shelf()
    batch = decode_entries(entries, shelf)
    return write_history(batch.outcomes, batch.ids, shelf.encoder)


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


def _documents(items: Sequence[Item]) -> dict[str, Raw]:
    return {item.id: Raw(item.model_dump_json()) for item in items}


def _infers_other_features(previous: Shelf, settings: Settings, items: Sequence[Item]) -> bool:
    """A shelf created with a placeholder item takes its features from the first real catalogue."""
    is_inferred = settings.features is None and previous.settings.features is None
    return is_inferred and feature_lists(settings, items)[0] != previous.encoder.taste_features


def _feature_changes(old: Shelf, new: Shelf) -> list[str]:
    before, after = old.feature_fields.keys(), new.feature_fields.keys()
    changes = {"added": after - before, "dropped": before - after}
    return [
        f"The feature {quoted(name)} was {verb}." for verb, names in changes.items() for name in sorted(names)
    ]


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
