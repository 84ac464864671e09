"""Edits of some items or settings, whose cost depends on the size of the edit and not of the catalogue."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace
from datetime import datetime
from functools import partial
from typing import Any

import numpy as np
from msgspec import Raw, json

from shelfwise.catalog.building import check_offer_count
from shelfwise.catalog.edits import Edits, ItemDiff
from shelfwise.catalog.events import Event
from shelfwise.catalog.items import Item
from shelfwise.catalog.local_time import milliseconds
from shelfwise.catalog.price_rules import REVENUE_WARNING, check_prices, price_bounds, price_warnings
from shelfwise.catalog.settings import Affects, ScopedPriceRange, Settings
from shelfwise.catalog.timed_sales import as_of, next_change
from shelfwise.editing.body import Body, content_of_body
from shelfwise.editing.large_json import parse_large
from shelfwise.editing.requests import ItemChange, ItemEdit, ItemsEdit
from shelfwise.editing.whole_shelf import (
    EditResult,
    PlacementSpec,
    documents_of,
    repricing_of,
    revise,
    revise_settings,
    settings_document,
    with_warnings,
)
from shelfwise.errors import Conflict, Invalid, NotFound, quoted
from shelfwise.pricing.history import Repricing
from shelfwise.pricing.lists import PricingInputs
from shelfwise.store.codecs.definition import (
    ARRAYS,
    EDITS,
    Revision,
    StoredDefinition,
    arrays_of,
    bucket_of,
    buckets_of,
)
from shelfwise.store.codecs.values import pack, unpack_shelf
from shelfwise.validation import parse

MAX_ENTRIES = 500  # beyond this many changed items, the edits are written into the arrays


def ids_in(edit: ItemsEdit) -> list[str]:
    """List every id that an edit names."""
    return [*(each.id for each in edit.add), *(each.id for each in edit.change), *edit.remove]


def parts_for_items(ids: list[str], edits: Edits | None) -> set[str]:
    """Name the parts that must be read to change these items. `edits` is None until it has been read."""
    needs_arrays = edits and (
        len(edits.entries) + len(ids) > MAX_ENTRIES
        or edits.settings.search == "exhaustive"
        or not edits.item_count
    )
    return {*map(bucket_of, ids), *([ARRAYS] if needs_arrays else [])}


def parts_for_settings(given: dict[str, Any], edits: Edits | None) -> list[str] | None:
    """Name the parts that must be read to change these settings, or return None for all."""
    if edits and _needs_rebuild(given, edits):
        return None
    return [ARRAYS] if edits and edits.settings.differs_from(given, Affects.LISTED_PRICES) else []


def _needs_rebuild(given: dict[str, Any], edits: Edits) -> bool:
    settings = edits.settings
    changes_source = settings.differs_from(given, Affects.PLACEMENTS) or "pricing" in given
    return (
        settings.search == "exhaustive"
        or settings.differs_from(given, Affects.ARRAYS)
        or bool(settings.catalog_from and changes_source)
    )


def patch_settings(given: dict[str, Any], base: StoredDefinition) -> EditResult | PlacementSpec:
    """Change the given settings, and no others."""
    edits = base.edits()
    settings = parse(Settings, {**edits.settings.model_dump(), **given})
    is_pause = bool(given.get("paused"))
    if _needs_rebuild(given, edits):
        if settings.catalog_from:
            return PlacementSpec(settings, frozenset(given))
        revision, shelf = revise_settings(settings, base)
        revision = revision._replace(is_pause=is_pause)
        warnings = shelf.warnings
        if given.get("objective") == "revenue" and (shelf.low < shelf.high).any():
            warnings = [*dict.fromkeys([*warnings, REVENUE_WARNING])]
        return EditResult(revision, with_warnings(settings_document(Edits.none_since(shelf)), warnings))
    edits = edits.with_settings(settings)
    revision = Revision(settings, {EDITS: pack(edits)}, is_pause=is_pause, changed_items={})
    warnings = []
    if ARRAYS in base.parts:
        old = base.shelf()
        new = replace(old, settings=settings)
        revision = revision._replace(repricing=repricing_of(old, new, base))
        warnings = new.warnings
    return EditResult(revision, with_warnings(settings_document(edits), warnings))


def patch_item(item_id: str, edit: ItemEdit, base: StoredDefinition) -> EditResult:
    """Change the given fields of one item."""
    edits = base.edits()
    documents = base.documents()
    old = _stored_item(item_id, documents)
    new = _edited(old, edit, edits)
    revision, warnings = revise_items({item_id: ItemDiff(old, new)}, edits, documents, base)
    revision = _with_counts(revision, {new.stored_id: edit}, None)
    return EditResult(revision, with_warnings(new.model_dump(mode="json"), warnings))


def patch_items(body: Body, base: StoredDefinition) -> EditResult:
    """Add, change and remove items in one revision."""
    edit = parse_large(ItemsEdit, content_of_body(body))
    edits = base.edits()
    documents = base.documents()
    for item_id, uses in Counter(ids_in(edit)).most_common(1):
        if uses > 1:
            raise Invalid(f"the id {quoted(item_id)} is named {uses} times")
    changes = {item_id: ItemDiff(_stored_item(item_id, documents), None) for item_id in edit.remove}
    for item in edit.add:
        if item.id in documents:
            raise Conflict(f"add: the shelf already has an item {quoted(item.id)}; name it under 'change'")
        if edits.settings.features is None and edits.item_count:
            _check_features(
                item.id, (name for name, value in item.features.items() if value is not None), edits
            )
        changes[item.id] = ItemDiff(None, item)
    for each in edit.change:
        old = _stored_item(each.id, documents)
        try:
            changes[each.id] = ItemDiff(old, _edited(old, each, edits))
        except Invalid as error:
            raise Invalid(f"item {quoted(each.id)}: {error}") from None
    counts = {"added": len(edit.add), "changed": len(edit.change), "removed": len(edit.remove)}
    counts["items"] = edits.item_count + len(edit.add) - len(edit.remove)
    if not changes:
        return EditResult(None, json.encode(counts))
    if edits.item_count:
        revision, warnings = revise_items(changes, edits, documents, base)
    else:  # the first items set the features and scales
        check_prices(edits.settings, edit.add)
        revision, shelf = revise(edits.settings, edit.add, base, documents_of(edit.add))
        warnings = shelf.warnings
    stored_ids = {item.id: item.stored_id for sides in changes.values() for item in sides if item}
    gone = {stored_ids[item_id] for item_id in edit.remove} - {item.stored_id for item in edit.add}
    given: list[Item | ItemChange] = [*edit.add, *edit.change]
    revision = _with_counts(revision, {stored_ids[each.id]: each for each in given}, edit.stock_as_of)
    revision = revision._replace(stock={**revision.stock, **dict.fromkeys(gone)})
    return EditResult(revision, with_warnings(counts, warnings))


def apply_timed_sales(ids: list[str], now_ms: float, base: StoredDefinition) -> EditResult:
    """Start and end the sales of these items that are due. A sale applies whatever the price rules say."""
    documents = base.documents()
    stored = (_stored_item(item_id, documents) for item_id in ids if item_id in documents)
    changes = {item.id: ItemDiff(item, as_of(item, now_ms)) for item in stored if next_change(item) <= now_ms}
    if not changes:
        return EditResult(None, b"{}")
    return EditResult(revise_items(changes, base.edits(), documents, base, checks_prices=False)[0], b"{}")


def _with_counts(
    revision: Revision, given: Mapping[str, Item | ItemEdit], usual: datetime | None
) -> Revision:
    """Add the counts of stock that an edit gives, with their times. `given` is by stored id."""
    stock = {}
    times = {}
    for stored_id, each in given.items():
        own = each.stock_as_of if isinstance(each, ItemEdit) else None
        if "stock" in each.model_fields_set:
            stock[stored_id] = each.stock
            if moment := own or usual:
                times[stored_id] = milliseconds("stock_as_of", moment)
        elif own:
            raise Invalid(f"item {quoted(stored_id)}: stock_as_of is given, but no stock")
    return revision._replace(stock=stock, counted_at=times)


def _stored_item(item_id: str, documents: dict[str, Raw]) -> Item:
    if item_id not in documents:
        raise NotFound(f"the shelf has no item {quoted(item_id)}")
    return Item.model_validate_json(bytes(documents[item_id]))


def _edited(item: Item, edit: ItemEdit, edits: Edits) -> Item:
    _check_features("", (edit.features or {}).keys() - item.features.keys(), edits)
    given = edit.model_dump(exclude_unset=True, exclude={"stock_as_of"})
    changes = {**given, "features": {**item.features, **(edit.features or {})}}
    return parse(Item, {**item.model_dump(), **changes})


def _check_features(item_id: str, names: Iterable[str], edits: Edits) -> None:
    where = f"item {quoted(item_id)}: " if item_id else ""
    for name in set(names) - {each.name for each in edits.encoder.features}:
        raise Invalid(
            f"{where}features: the shelf has no feature {quoted(name)}; a PUT of the shelf can add one"
        )


def revise_items(
    changes: dict[str, ItemDiff],
    edits: Edits,
    documents: dict[str, Raw],
    base: StoredDefinition,
    checks_prices: bool = True,
) -> tuple[Revision, list[str]]:
    """Return the revision that makes these changes, with any warnings. `documents` has their buckets."""
    edits = edits.with_items(changes, base.is_used, checks_prices)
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
        parts = {EDITS: pack(edits)}
    repricing, warnings = _repricing(changes, edits, base.is_used)
    changed = {item_id: edits.entries[item_id].document for item_id in changes}
    withdrawn = [new.stored_id for _, new in changes.values() if new and not new.available]
    revision = Revision(edits.settings, parts | buckets, repricing=repricing, changed_items=changed)
    return revision._replace(withdrawn=withdrawn), warnings


def _repricing(
    changes: dict[str, ItemDiff], edits: Edits, is_used: bool
) -> tuple[Repricing | None, list[str]]:
    """Describe what the changes do to prices, with warnings about the items whose prices may have moved."""
    facts = partial(_price_facts, edits.settings)
    moved = [each for each in changes.values() if facts(each.before) != facts(each.after)]
    if not moved:
        return None, []
    old, new = ([item for item in side if item] for side in zip(*moved, strict=True))
    before, after = (PricingInputs.of_items(side, edits.settings, edits.salt) for side in (old, new))
    has_cost = np.array([item.cost is not None for item in new], np.bool_)
    warnings = price_warnings(
        edits.settings, [item.id for item in new], after.costs, has_cost, price_bounds(new, edits.settings)
    )
    return Repricing.between(before, after, is_used), [*warnings]


def _price_facts(settings: Settings, item: Item | None) -> tuple[object, ...] | None:
    """Return all that an item's price depends on."""
    if item is None:
        return None
    fields = "price", "min_price", "max_price", "regular_price", "planned_sale_price", "cost", "tax_rate"
    rules: list[ScopedPriceRange | Event] = [*settings.price_ranges, *settings.events.values()]
    return (
        *(getattr(item, name) for name in (*fields, "tax_class")),
        settings.price_by_group and item.group,
        *(item.features.get(name) for rule in rules for name in rule.where or ()),
    )
