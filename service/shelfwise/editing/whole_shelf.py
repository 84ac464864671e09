"""Edits that rebuild a whole shelf."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from msgspec import Raw, json

from shelfwise.catalog.building import build_shelf
from shelfwise.catalog.edits import Edits
from shelfwise.catalog.encoding.features import feature_lists
from shelfwise.catalog.items import Item
from shelfwise.catalog.price_rules import check_prices
from shelfwise.catalog.settings import Settings
from shelfwise.catalog.shelf import Shelf
from shelfwise.editing.body import Body, content_of_body
from shelfwise.editing.large_json import parse_large
from shelfwise.editing.requests import ShelfSpec
from shelfwise.errors import Invalid
from shelfwise.pricing.history import Repricing
from shelfwise.pricing.lists import PricingInputs
from shelfwise.store.codecs.definition import Revision, StoredDefinition, arrays_of, buckets_of


class EditResult(NamedTuple):
    """This is what an edit saves, and the JSON that answers it."""

    revision: Revision | None  # None if there is nothing to save
    answer: bytes
    orders: "ExportedOrders | None" = None  # to add to the shop's totals


class ExportedOrders(NamedTuple):
    """These are the packed orders of an export, and the days on which they were placed."""

    events: list[bytes]
    days: set[int]


class PlacementSpec(NamedTuple):
    """This is an edit of a placement, which cannot be finished until its source has been read."""

    settings: Settings
    given: frozenset[str]  # the names of the settings that the edit gave
    items: Sequence[Item] = ()
    is_whole: bool = False  # the settings that it left out take their defaults


def put_shelf(body: Body, base: StoredDefinition | None) -> EditResult | PlacementSpec:
    """Create a shelf, or replace its settings and any items that the body gives."""
    spec = parse_large(ShelfSpec, content_of_body(body))
    if spec.catalog_from:
        return PlacementSpec(spec.settings(), frozenset(spec.model_fields_set), spec.items, is_whole=True)
    if base and "events" not in spec.model_fields_set:
        spec = spec.model_copy(update={"events": base.edits().settings.events})
    if not spec.items and base and base.edits().item_count and "items" not in spec.model_fields_set:
        revision, shelf = revise_settings(spec.settings(), base)
        return EditResult(revision, with_warnings(settings_document(Edits.none_since(shelf)), shelf.warnings))
    if not spec.items and "items" in spec.model_fields_set and (not base or base.edits().item_count):
        raise Invalid("items: the list should have at least 1 item; or leave it out")
    check_prices(spec.settings(), spec.items, base.shelf().conflicting_ids if base else ())
    items = with_first_ids(spec.items, base.edits().first_ids if base else {})
    documents = documents_of(items)
    revision, shelf = revise(spec.settings(), items, base, documents)
    stock = {item.stored_id: item.stock for item in items if item.stock is not None}
    return EditResult(revision._replace(stock=stock, forgets_stock=True), _document(shelf, documents))


def with_first_ids(items: Sequence[Item], first_ids: Mapping[str, str]) -> Sequence[Item]:
    """Give items their first ids, unless they state their own or another item now has that id."""
    if not first_ids:
        return items
    taken = {item.id for item in items if item.id not in first_ids} | {item.first_id for item in items}
    return [
        item.model_copy(update={"first_id": first_ids[item.id]})
        if item.id in first_ids
        and "first_id" not in item.model_fields_set
        and first_ids[item.id] not in taken
        else item
        for item in items
    ]


def describe(base: StoredDefinition, stock: Mapping[str, int]) -> bytes:
    """Return the shelf as JSON, with each item's present stock. `stock` is by stored id."""
    documents = base.documents()
    shelf = base.shelf()
    for stored_id, left in stock.items():
        if (item_id := shelf.present_id(stored_id)) in documents:
            documents[item_id] = Raw(with_stock(documents[item_id], left))
    return _document(shelf, documents)


def with_stock(document: Raw | bytes, left: int | None) -> bytes:
    """Put the present stock into an item's JSON, which holds the stock as it was last given."""
    return json.encode({**json.decode(document), "stock": left})


def with_warnings(answer: dict[str, Any], warnings: Sequence[str]) -> bytes:
    """Encode an answer, with `warnings` only if there are any."""
    return json.encode({**answer, "warnings": warnings} if warnings else answer)


def repricing_of(old: Shelf | None, new: Shelf, base: StoredDefinition | None) -> Repricing | None:
    """Describe what replacing one shelf by another does to its prices."""
    return Repricing.between(
        PricingInputs.of(old) if old else None, PricingInputs.of(new), bool(base and base.is_used)
    )


def revise(
    settings: Settings,
    items: Sequence[Item],
    base: StoredDefinition | None,
    documents: Mapping[str, Raw] | None = None,
    rescales: bool = False,
    source_version: bytes = b"",
) -> tuple[Revision, Shelf]:
    """Build a shelf and its revision.

    Without `documents`, the stored ones stay. `rescales` restarts an unused shelf.
    """
    previous, is_used = (base.shelf(), base.is_used) if base else (None, False)
    starts_again = bool(
        previous and not is_used and (rescales or _infers_other_features(previous, settings, items))
    )
    shelf = replace(
        build_shelf(settings, items, previous, is_used, starts_again), source_version=source_version
    )
    buckets = {} if documents is None else buckets_of(documents, base.parts if base else ())
    repricing = repricing_of(previous, shelf, base)
    withdrawn = [item.stored_id for item in items if not item.available]
    parts = arrays_of(shelf) | buckets
    return Revision(settings, parts, starts_again, repricing=repricing, withdrawn=withdrawn), shelf


def revise_settings(settings: Settings, base: StoredDefinition) -> tuple[Revision, Shelf]:
    """Rebuild a shelf under other settings. Refuse rules that would leave most of its items with no price."""
    items = items_of(base)
    revision, shelf = revise(settings, items, base)
    if 2 * shelf.has_conflict.sum() > len(items):
        check_prices(settings, items, base.shelf().conflicting_ids)
    return revision, shelf


def items_of(base: StoredDefinition) -> list[Item]:
    """Decode all stored items, in the shelf's order."""
    documents = base.documents()
    return [Item.model_validate_json(bytes(documents[item_id])) for item_id in base.shelf().ids]


def documents_of(items: Sequence[Item]) -> dict[str, Raw]:
    """Map each item's id to its JSON."""
    return {item.id: Raw(item.model_dump_json()) for item in items}


def _infers_other_features(previous: Shelf, settings: Settings, items: Sequence[Item]) -> bool:
    """Tell whether the items imply other features. A shelf made with a placeholder item then starts again."""
    is_inferred = settings.features is None and previous.settings.features is None
    return is_inferred and feature_lists(settings, items)[0] != previous.encoder.taste_features


def _document(shelf: Shelf, documents: Mapping[str, Raw]) -> bytes:
    items = [documents[item_id] for item_id in shelf.ids]
    return with_warnings({**settings_document(Edits.none_since(shelf)), "items": items}, shelf.warnings)


def settings_document(edits: Edits) -> dict[str, Any]:
    """Return the settings with their defaults filled in.

    The feature lists stay null until there are items.
    """
    settings = edits.settings
    encoder = edits.encoder
    resolved: dict[str, Any] = {"item_effects": settings.has_item_tastes, "price_step": settings.step}
    if settings.prices_for_shop:
        resolved["price_hold_periods"] = settings.hold_periods
    if edits.item_count:
        resolved |= {"features": encoder.taste_features, "price_features": encoder.price_features}
        if (
            settings.price_features is None
            and settings.item_sensitivities is None
            and not encoder.price_features
        ):
            # otherwise the empty list would switch them off when it is sent back
            resolved["item_sensitivities"] = True
    return settings.model_dump() | resolved
