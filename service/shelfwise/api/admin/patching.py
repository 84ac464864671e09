"""Changes to some items or settings, at a cost that follows the change and not the catalogue."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

from msgspec import Raw, json

from shelfwise.api.admin.editing import Edited, revise, settings_document
from shelfwise.api.bodies import Body, content
from shelfwise.catalog.building import check_offer_count
from shelfwise.catalog.edits import WHOLESALE_SETTINGS, Change, Edits
from shelfwise.catalog.large_bodies import parse_large
from shelfwise.catalog.settings import Item, ItemEdit, ItemsEdit, Settings, parse
from shelfwise.errors import Conflict, Invalid, NotFound, quoted
from shelfwise.store.codec import pack_edits, unpack_shelf
from shelfwise.store.definition import ARRAYS, EDITS, Revision, Stored, arrays_of, bucket_of, buckets_of

MAX_ENTRIES = 500  # so many changed items are kept beside the arrays, and then written into them


def ids_in(edit: ItemsEdit) -> list[str]:
    return [*(each.id for each in edit.add), *(each.id for each in edit.change), *edit.remove]


def parts_for_items(ids: list[str], edits: Edits | None) -> set[str]:
    """What must be read to change these items, as far as can be told from what has been read."""
    needs_arrays = edits and (
        len(edits.entries) + len(ids) > MAX_ENTRIES or edits.settings.search == "exhaustive"
    )
    return {*map(bucket_of, ids), *([ARRAYS] if needs_arrays else [])}


def is_wholesale(given: dict[str, Any], edits: Edits) -> bool:
    present = edits.settings.model_dump(include=WHOLESALE_SETTINGS)
    return edits.settings.search == "exhaustive" or any(
        given.get(name, was) != was for name, was in present.items()
    )


def patch_settings(given: dict[str, Any], base: Stored) -> Edited:
    edits = base.edits()
    settings = parse(Settings, {**edits.settings.model_dump(), **given})
    if is_wholesale(given, edits):
        documents = base.documents()
        items = [Item.model_validate_json(bytes(documents[item_id])) for item_id in base.shelf().ids]
        revision, shelf = revise(settings, items, base)
        return Edited(revision, json.encode(settings_document(settings, shelf.encoder)))
    revision = Revision(settings, {EDITS: pack_edits(edits.with_settings(settings))})
    return Edited(revision, json.encode(settings_document(settings, edits.encoder)))


def patch_item(item_id: str, edit: ItemEdit, base: Stored) -> Edited:
    edits, documents = base.edits(), base.documents()
    old = _stored_item(item_id, documents)
    new = _edited(old, edit, edits)
    revision = _revision({item_id: Change(old, new)}, edits, documents, base)
    return Edited(revision, new.model_dump_json().encode())


def patch_items(body: Body, base: Stored) -> Edited:
    edit, edits, documents = parse_large(ItemsEdit, content(body)), base.edits(), base.documents()
    for item_id, uses in Counter(ids_in(edit)).most_common(1):
        if uses > 1:
            raise Invalid(f"the id {quoted(item_id)} is named {uses} times")
    changes = {item_id: Change(_stored_item(item_id, documents), None) for item_id in edit.remove}
    for item in edit.add:
        if item.id in documents:
            raise Conflict(f"add: the shelf already has an item {quoted(item.id)}; name it under 'change'")
        if edits.settings.features is None:
            _check_features(
                item.id, (name for name, value in item.features.items() if value is not None), edits
            )
        changes[item.id] = Change(None, item)
    for each in edit.change:
        old = _stored_item(each.id, documents)
        try:
            changes[each.id] = Change(old, _edited(old, each, edits))
        except Invalid as error:
            raise Invalid(f"item {quoted(each.id)}: {error}") from None
    counts = {"added": len(edit.add), "changed": len(edit.change), "removed": len(edit.remove)}
    answer = json.encode({**counts, "items": edits.item_count + len(edit.add) - len(edit.remove)})
    return Edited(_revision(changes, edits, documents, base) if changes else None, answer)


def _stored_item(item_id: str, documents: dict[str, Raw]) -> Item:
    if item_id not in documents:
        raise NotFound(f"the shelf has no item {quoted(item_id)}")
    return Item.model_validate_json(bytes(documents[item_id]))


def _edited(item: Item, edit: ItemEdit, edits: Edits) -> Item:
    _check_features("", (edit.features or {}).keys() - item.features.keys(), edits)
    changes = {**edit.model_dump(exclude_unset=True), "features": {**item.features, **(edit.features or {})}}
    return parse(Item, {**item.model_dump(), **changes})


def _check_features(item_id: str, names: Iterable[str], edits: Edits) -> None:
    where = f"item {quoted(item_id)}: " if item_id else ""
    for name in set(names) - {each.name for each in edits.encoder.features}:
        raise Invalid(
            f"{where}features: the shelf has no feature {quoted(name)}; a PUT of the shelf can add one"
        )


def _revision(changes: dict[str, Change], edits: Edits, documents: dict[str, Raw], base: Stored) -> Revision:
    edits = edits.with_items(changes, base.is_used)
    for item_id in changes:
        if document := edits.entries[item_id].document:
            documents[item_id] = Raw(document)
        else:
            del documents[item_id]
    touched = set(map(bucket_of, changes))
    buckets = {name: value for name, value in buckets_of(documents, touched).items() if name in touched}
    if ARRAYS not in base.parts:
        return Revision(edits.settings, {EDITS: pack_edits(edits), **buckets})
    shelf = edits.applied_to(unpack_shelf(base.parts[ARRAYS]))
    check_offer_count(shelf)
    return Revision(edits.settings, arrays_of(shelf) | buckets)
