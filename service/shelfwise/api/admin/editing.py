"""Each way of changing a shelf, as a function from stored bytes to stored bytes that any process can run."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from msgspec import Raw, json
from pydantic import TypeAdapter

from shelfwise.api.bodies import Body, content
from shelfwise.catalog.building import build_shelf
from shelfwise.catalog.encoding import Encoder
from shelfwise.catalog.features import feature_lists
from shelfwise.catalog.settings import MAX_UPLOAD_BYTES, Item, ItemEdit, Settings, ShelfSpec, parse
from shelfwise.catalog.shelf import Shelf
from shelfwise.errors import Invalid, NotFound, quoted
from shelfwise.files.catalog import read_catalog
from shelfwise.files.export import write_history
from shelfwise.files.history import read_history
from shelfwise.files.matching import known_words, match_history
from shelfwise.files.options import Hints, Source
from shelfwise.store.codec import pack_shelf, unpack_shelf
from shelfwise.store.journal import decode_entries
from shelfwise.store.records import history_entries
from shelfwise.store.shelves import Revision, Stored, Upload

_ITEMS = TypeAdapter(list[Item])


class Edited(NamedTuple):
    revision: Revision
    answer: bytes


class PreparedHistory(NamedTuple):
    digest: str
    entries: list[bytes]
    coded_for: Encoder
    grown: Encoder
    summary: dict[str, Any]

    def upload_onto(self, base: Stored) -> Upload | None:
        """None if the shelf's categories have changed since the file was coded."""
        shelf = unpack_shelf(base.shelf)
        if shelf.encoder == self.grown:
            return Upload(self.digest, self.entries, None)
        if shelf.encoder == self.coded_for:
            return Upload(self.digest, self.entries, pack_shelf(replace(shelf, encoder=self.grown)))
        return None


def put_shelf(body: Body, base: Stored | None) -> Edited:
    spec = parse(ShelfSpec, content(body))
    revision, shelf = _revise(spec.settings(), spec.items, base)
    return Edited(revision, _document(shelf, revision.items))


def put_catalog(body: Body, hints: Hints, base: Stored) -> Edited:
    old = unpack_shelf(base.shelf)
    named = [*(old.settings.features or ()), *(old.settings.price_features or ())]
    source = Source(content(body), hints, MAX_UPLOAD_BYTES)
    catalog = read_catalog(source, old.encoder.features, known_words(old), named)
    revision, shelf = _revise(old.settings, catalog.items, base)
    notes = catalog.notes + (_feature_changes(old, shelf) if base.is_used else [])
    return Edited(revision, json.encode({"items": len(catalog.items), "notes": notes}))


def patch_item(item_id: str, edit: ItemEdit, base: Stored) -> Edited:
    shelf, items = unpack_shelf(base.shelf), _ITEMS.validate_json(base.items)
    if item_id not in shelf.row_of:
        raise NotFound(f"the shelf has no item {quoted(item_id)}")
    row = shelf.row_of[item_id]
    features = items[row].features
    for name in (edit.features or {}).keys() - features.keys() - shelf.feature_fields.keys():
        raise Invalid(f"features: the shelf has no feature {quoted(name)}; a PUT of the shelf can add one")
    changes = {**edit.model_dump(exclude_unset=True), "features": {**features, **(edit.features or {})}}
    items[row] = parse(Item, {**items[row].model_dump(), **changes})
    return Edited(_revise(shelf.settings, items, base)[0], items[row].model_dump_json().encode())


def describe(base: Stored) -> bytes:
    return _document(unpack_shelf(base.shelf), base.items)


def prepare_history(body: Body, hints: Hints, base: Stored) -> PreparedHistory:
    shelf = unpack_shelf(base.shelf)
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
    shelf = unpack_shelf(base.shelf)
    batch = decode_entries(entries, shelf)
    return write_history(batch.outcomes, batch.ids, shelf.encoder)


def _revise(settings: Settings, items: list[Item], base: Stored | None) -> tuple[Revision, Shelf]:
    previous = unpack_shelf(base.shelf) if base else None
    starts_again = bool(
        base and previous and not base.is_used and _infers_other_features(previous, settings, items)
    )
    shelf = build_shelf(settings, items, None if starts_again else previous, bool(base and base.is_used))
    return Revision(settings, pack_shelf(shelf), _ITEMS.dump_json(items), starts_again), shelf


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


def _document(shelf: Shelf, items: bytes) -> bytes:
    encoder, settings = shelf.encoder, shelf.settings
    resolved: dict[str, Any] = {
        "features": encoder.taste_features,
        "price_features": encoder.price_features,
        "item_effects": settings.has_item_tastes,
    }
    if settings.price_features is None and settings.item_sensitivities is None and not encoder.price_features:
        resolved["item_sensitivities"] = True  # or, sent back, the empty list would switch them off
    return json.encode({**settings.model_dump(), **resolved, "items": Raw(items)})
