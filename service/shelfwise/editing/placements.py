"""Placements: shelves that share another shelf's items, stock, prices and orders.

A placement learns by itself, with its own settings, so it stores a copy of its source's items. The copy
follows every edit of the source. Stock, prices and orders are never copied.
"""

from collections.abc import Mapping
from dataclasses import replace

from shelfwise.catalog.edits import Edits, ItemDiff
from shelfwise.catalog.items import Item
from shelfwise.catalog.settings import Affects, Settings
from shelfwise.editing.patches import revise_items
from shelfwise.editing.whole_shelf import (
    EditResult,
    PlacementSpec,
    documents_of,
    items_of,
    revise,
    settings_document,
    with_warnings,
)
from shelfwise.errors import Invalid, quoted
from shelfwise.store.codecs.definition import EDITS, Revision, StoredDefinition
from shelfwise.store.codecs.values import pack
from shelfwise.validation import parse


def make_placement(
    spec: PlacementSpec, source: StoredDefinition, base: StoredDefinition | None
) -> EditResult:
    """Build a placement as an edit asks, with a new copy of its source's items."""
    theirs = source.edits().settings
    name = quoted(spec.settings.catalog_from)
    if theirs.catalog_from:
        raise Invalid(f"catalog_from: {name} is itself a placement; name {quoted(theirs.catalog_from)}")
    ours = spec.settings.marked(Affects.PLACEMENTS)
    defaults = Settings(max_items=1).marked(Affects.PLACEMENTS)
    shown = settings_document(source.edits())  # a placement's own document has these
    for setting, value in theirs.marked(Affects.PLACEMENTS).items():
        if setting in spec.given and ours[setting] not in (value, shown[setting], defaults[setting]):
            raise Invalid(f"{setting}: a placement takes this from {name}; leave it out, or change it there")
    if spec.items and {item.id: _copy_of(item) for item in spec.items} != {
        item.id: _copy_of(item) for item in items_of(source)
    }:
        raise Invalid(f"items: a placement has the items of {name}; leave them out, or change them there")
    settings = spec.settings
    if spec.is_whole and "objective" not in spec.given:
        settings = settings.model_copy(update={"objective": theirs.objective})
    return _copy(settings, source, base)


def copy_catalog(source: StoredDefinition, name: str, base: StoredDefinition) -> EditResult:
    """Copy all of the source's items again, unless the placement is up to date or is no longer one."""
    edits = base.edits()
    if edits.settings.catalog_from != name or edits.source_version == source.version:
        return EditResult(None, b"{}")
    return _copy(edits.settings, source, base)


def copy_changes(
    changed: Mapping[str, bytes | None],
    theirs: Settings,
    versions: tuple[bytes, bytes],
    base: StoredDefinition,
) -> EditResult:
    """Copy one small edit, which took the source from the first version to the second.

    Nothing is saved if the placement was not at the first version.
    """
    edits = base.edits()
    if edits.source_version != versions[0] or not edits.item_count:
        return EditResult(None, b"{}")
    edits = replace(edits.with_settings(_following(edits.settings, theirs)), source_version=versions[1])
    documents = base.documents()
    changes = {}
    for item_id, document in changed.items():
        old = Item.model_validate_json(bytes(documents[item_id])) if item_id in documents else None
        new = _copy_of(Item.model_validate_json(document)) if document else None
        if old != new:
            changes[item_id] = ItemDiff(old, new)
    if not changes:
        return EditResult(Revision(edits.settings, {EDITS: pack(edits)}), b"{}")
    return EditResult(revise_items(changes, edits, documents, base, checks_prices=False)[0], b"{}")


def _copy(settings: Settings, source: StoredDefinition, base: StoredDefinition | None) -> EditResult:
    items = [*map(_copy_of, items_of(source))]
    settings = _following(settings, source.edits().settings)
    revision, shelf = revise(settings, items, base, documents_of(items), True, source.version)
    answer = with_warnings(settings_document(Edits.none_since(shelf)), shelf.warnings)
    return EditResult(revision._replace(forgets_stock=True), answer)


def _following(ours: Settings, theirs: Settings) -> Settings:
    """Return a placement's settings. It makes no price lists, since its source's prices apply."""
    return parse(
        Settings, {**ours.model_dump(), **theirs.marked(Affects.PLACEMENTS), "pricing": "per_decision"}
    )


def _copy_of(item: Item) -> Item:
    """Return an item without its stock, which only the source knows, and its pin, which is the source's."""
    return item.model_copy(update={"stock": None, "pinned": False})
