"""Changes to some items or settings, at a cost that follows the change and not the catalogue."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from msgspec import Raw, json

from shelfwise.api.admin.editing import (
    Edited,
    documents_of,
    items_of,
    repricing_of,
    revise,
    settings_document,
    with_warnings,
)
from shelfwise.api.bodies import Body, content
from shelfwise.catalog.building import check_offer_count
from shelfwise.catalog.edits import WHOLESALE_SETTINGS, Change, Edits
from shelfwise.catalog.large_bodies import parse_large
from shelfwise.catalog.rules import price_warnings
from shelfwise.catalog.settings import Item, ItemEdit, ItemsEdit, Settings, parse
from shelfwise.errors import Conflict, Invalid, NotFound, quoted
from shelfwise.pricing.history import Repricing
from shelfwise.pricing.lists import Terms
from shelfwise.store.codec import pack_edits, unpack_shelf
from shelfwise.store.definition import ARRAYS, EDITS, Revision, Stored, arrays_of, bucket_of, buckets_of

MAX_ENTRIES = 500  # so many changed items are kept beside the arrays, and then written into them
_OF_LISTS = {"pricing", "paused", "holdout", "max_price_change"}  # they can move every listed price


def ids_in(edit: ItemsEdit) -> list[str]:
    return [*(each.id for each in edit.add), *(each.id for each in edit.change), *edit.remove]


def parts_for_items(ids: list[str], edits: Edits | None) -> set[str]:
    """What must be read to change these items, as far as can be told from what has been read."""
    needs_arrays = edits and (
        len(edits.entries) + len(ids) > MAX_ENTRIES
        or edits.settings.search == "exhaustive"
        or not edits.item_count
    )
    return {*map(bucket_of, ids), *([ARRAYS] if needs_arrays else [])}


def parts_for_settings(given: dict[str, Any], edits: Edits | None) -> list[str] | None:
    """None stands for all."""
    if edits and _is_wholesale(given, edits):
        return None
    return [ARRAYS] if edits and _changes(given, edits, _OF_LISTS) else []


def _changes(given: dict[str, Any], edits: Edits, names: set[str]) -> bool:
    return any(given.get(name, was) != was for name, was in edits.settings.model_dump(include=names).items())


def _is_wholesale(given: dict[str, Any], edits: Edits) -> bool:
    return edits.settings.search == "exhaustive" or _changes(given, edits, WHOLESALE_SETTINGS)


def patch_settings(given: dict[str, Any], base: Stored) -> Edited:
    edits = base.edits()
    settings = parse(Settings, {**edits.settings.model_dump(), **given})
    if _is_wholesale(given, edits):
        revision, shelf = revise(settings, items_of(base), base)
        return Edited(revision, with_warnings(settings_document(Edits.none_since(shelf)), shelf.warnings))
    edits = edits.with_settings(settings)
    revision, warnings = Revision(settings, {EDITS: pack_edits(edits)}), []
    if ARRAYS in base.parts:
        old = base.shelf()
        new = replace(old, settings=settings)
        revision, warnings = revision._replace(repricing=repricing_of(old, new, base)), new.warnings
    return Edited(revision, with_warnings(settings_document(edits), warnings))


def patch_item(item_id: str, edit: ItemEdit, base: Stored) -> Edited:
    edits, documents = base.edits(), base.documents()
    old = _stored_item(item_id, documents)
    new = _edited(old, edit, edits)
    revision, warnings = _revision({item_id: Change(old, new)}, edits, documents, base)
    revision = revision._replace(stock=_counted({item_id: edit}))
    return Edited(revision, with_warnings(new.model_dump(), warnings))


def patch_items(body: Body, base: Stored) -> Edited:
    edit, edits, documents = parse_large(ItemsEdit, content(body)), base.edits(), base.documents()
    for item_id, uses in Counter(ids_in(edit)).most_common(1):
        if uses > 1:
            raise Invalid(f"the id {quoted(item_id)} is named {uses} times")
    changes = {item_id: Change(_stored_item(item_id, documents), None) for item_id in edit.remove}
    for item in edit.add:
        if item.id in documents:
            raise Conflict(f"add: the shelf already has an item {quoted(item.id)}; name it under 'change'")
        if edits.settings.features is None and edits.item_count:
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
    counts["items"] = edits.item_count + len(edit.add) - len(edit.remove)
    if not changes:
        return Edited(None, json.encode(counts))
    if edits.item_count:
        revision, warnings = _revision(changes, edits, documents, base)
    else:  # the first items set the features and scales
        revision, shelf = revise(edits.settings, edit.add, base, documents_of(edit.add))
        warnings = shelf.warnings
    stock = _counted({each.id: each for each in edit.add}) | _counted({each.id: each for each in edit.change})
    return Edited(
        revision._replace(stock=stock | dict.fromkeys(edit.remove)), with_warnings(counts, warnings)
    )


def _counted(given: Mapping[str, Item | ItemEdit]) -> dict[str, int | None]:
    return {item_id: each.stock for item_id, each in given.items() if "stock" in each.model_fields_set}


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


def _revision(
    changes: dict[str, Change], edits: Edits, documents: dict[str, Raw], base: Stored
) -> tuple[Revision, list[str]]:
    edits = edits.with_items(changes, base.is_used)
    for item_id in changes:
        if document := edits.entries[item_id].document:
            documents[item_id] = Raw(document)
        else:
            del documents[item_id]
    touched = set(map(bucket_of, changes))
    buckets = {name: value for name, value in buckets_of(documents, touched).items() if name in touched}
    if ARRAYS in base.parts:
        shelf = edits.applied_to(unpack_shelf(base.parts[ARRAYS]))
        check_offer_count(shelf)
        parts = arrays_of(shelf)
    else:
        parts = {EDITS: pack_edits(edits)}
    repricing, warnings = _repricing(changes, edits, base.is_used)
    return Revision(edits.settings, parts | buckets, repricing=repricing), warnings


def _repricing(changes: dict[str, Change], edits: Edits, is_used: bool) -> tuple[Repricing | None, list[str]]:
    """Also the warnings, of those items whose prices may have moved."""
    moved = [each for each in changes.values() if _amounts_of(each.before) != _amounts_of(each.after)]
    if not moved:
        return None, []
    old, new = ([item for item in side if item] for side in zip(*moved, strict=True))
    before, after = (Terms.of_items(side, edits.settings, edits.salt) for side in (old, new))
    warnings = price_warnings(edits.settings, [item.id for item in new], after.costs, after.low, after.high)
    return Repricing.between(before, after, is_used), [*warnings]


def _amounts_of(item: Item | None) -> tuple[float | None, ...] | None:
    return (item.price, item.min_price, item.max_price, item.cost) if item else None
