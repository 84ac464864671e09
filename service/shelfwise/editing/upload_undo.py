"""Undoing the last upload of a catalogue or of orders, while keeping the edits made since."""

import time
from collections.abc import Iterator, Mapping
from typing import Any

from msgspec import Raw, json

from shelfwise.catalog.comparison import changes_between
from shelfwise.catalog.items import Item
from shelfwise.catalog.settings import Settings
from shelfwise.editing.whole_shelf import EditResult, documents_of, revise
from shelfwise.errors import Conflict, Invalid
from shelfwise.store.codecs.definition import LAST_UPLOAD, Revision, StoredDefinition
from shelfwise.store.repositories.catalog_uploads import LastUpload, Undo, UploadContext, upload_parts
from shelfwise.validation import parse

_ABSENT = Raw(b"null")


def undoable(
    kind: str,
    revision: Revision,
    documents: Mapping[str, Raw],
    base: StoredDefinition | None,
    context: UploadContext,
    digest: str | None = None,
) -> Revision:
    """Add to a revision the record that undoes it.

    `documents` holds all the items that the revision leaves.
    """
    had, order = (base.documents(), base.shelf().ids) if base else ({}, [])
    pairs = {each: (had.get(each, _ABSENT), documents.get(each, _ABSENT)) for each in (*had, *documents)}
    counts = {each: (context.stock.get(each), units) for each, units in revision.stock.items()}
    old = (base.edits().settings if base else revision.settings).model_dump()
    new = revision.settings.model_dump()
    undo = Undo(
        order,
        _differing(pairs),
        _differing(counts),
        _differing({each: (old[each], new[each]) for each in old}),
    )
    last = LastUpload.of(base.parts.get(LAST_UPLOAD)) if base else None
    recorded = upload_parts(kind, round(time.time() * 1000), undo, digest, last)
    return revision._replace(parts=revision.parts | recorded)


def undo_upload(about: bytes, stored: bytes, context: UploadContext, base: StoredDefinition) -> EditResult:
    """Revert what the last upload changed. The undo is itself recorded as an upload."""
    if base.parts.get(LAST_UPLOAD) != about:
        raise Conflict("another upload has just come, so nothing was undone")
    undo = Undo.of(stored)
    old = base.shelf()
    settings = parse(Settings, _reverted(old.settings.model_dump(), undo.settings))
    stock = dict(_earlier_stock(undo, context.stock))
    items = [*_earlier_items(undo, old.ids, base.documents(), stock)]
    stock |= dict.fromkeys({*old.stored_ids} - {item.stored_id for item in items})
    revision, shelf = revise(settings, items, base, documents := documents_of(items), rescales=True)
    answer = {"items": len(items), **changes_between(old, shelf), "warnings": shelf.warnings}
    return EditResult(
        undoable("undo", revision._replace(stock=stock), documents, base, context), json.encode(answer)
    )


def _differing(pairs: Mapping[str, tuple[Any, Any]]) -> dict[str, tuple[Any, Any]]:
    return {name: pair for name, pair in pairs.items() if pair[0] != pair[1]}


def _reverted(present: Mapping[str, Any], pairs: Mapping[str, tuple[Any, Any]]) -> dict[str, Any]:
    """Restore each old value, unless it has been changed again since the upload."""
    return {**present, **{name: old for name, (old, new) in pairs.items() if present.get(name) == new}}


def _earlier_stock(undo: Undo, present: Mapping[str, int]) -> Iterator[tuple[str, int | None]]:
    """Yield the earlier counts, less what has sold since.

    A count that has risen was set by hand, and stays.
    """
    for item_id, (old, new) in undo.stock.items():
        now = present.get(item_id)
        if now == new:
            yield item_id, old
        elif now is not None and new is not None and now < new:
            yield item_id, old and max(old - (new - now), 0)


def _earlier_items(
    undo: Undo, ids: list[str], documents: Mapping[str, Raw], stock: Mapping[str, int | None]
) -> Iterator[Item]:
    for item_id in dict.fromkeys((*undo.order, *ids)):
        old, new = map(json.decode, undo.items.get(item_id, (_ABSENT, _ABSENT)))
        now = json.decode(documents.get(item_id, _ABSENT))
        if old and new and now:
            old = Item.model_validate(old).model_dump(mode="json")  # an earlier release stored fewer fields
            pairs = {name: (old[name], new[name]) for name in new.keys() - {"stock"}}
            fields = _reverted(now, pairs)
        elif new or not (now or old):  # the upload added it, or an edit has removed it
            continue
        else:
            fields = now or old
        stored_id = fields.get("first_id") or item_id
        count = {"stock": stock[stored_id]} if stored_id in stock else {}
        try:
            yield parse(Item, fields | count)
        except Invalid:  # a range that was set since does not hold the old price
            yield parse(
                Item, fields | count | {name: old[name] for name in ("price", "min_price", "max_price")}
            )
