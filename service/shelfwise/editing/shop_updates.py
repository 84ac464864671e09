"""The edits that a connected shop makes to its shelf, and the refusal of edits that would contradict it."""

from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any, NamedTuple

from msgspec import Raw, json

from shelfwise.catalog.edits import Edits, ItemDiff
from shelfwise.catalog.fields import MAX_ITEMS
from shelfwise.catalog.items import Item
from shelfwise.catalog.settings import Settings
from shelfwise.editing.patches import parts_for_items, revise_items
from shelfwise.editing.whole_shelf import EditResult, PlacementSpec, documents_of, items_of, revise
from shelfwise.errors import Conflict, Invalid, quoted
from shelfwise.pricing.history import Repricing
from shelfwise.pricing.lists import PricingInputs
from shelfwise.store.codecs.definition import EDITS, Revision, StoredDefinition
from shelfwise.validation import parse

# A shop has one price for everyone, and a price that its owner sets is not rounded or scaled.
REQUIRED_SETTINGS = {
    "pricing": "posted",
    "price_scope": "shop",
    "exact_list_prices": True,
    "prices_from": None,
}
_SETTINGS_OF_THE_SHOP = ("currency", "tax_rate", "timezone")
_FIELDS_OF_THE_SHOP = (
    "title",
    "price",
    "regular_price",
    "planned_sale_price",
    "sale_starts",
    "sale_ends",
    "tax_rate",
    "available",
    "stock",
    "group",
)
_NOTHING = EditResult(None, b"{}")


class ShopUpdate(NamedTuple):
    """This is what has changed in a connected shop."""

    # These are fields by item id, or None for a deleted item. An item is added only if they have a price.
    items: Mapping[str, Mapping[str, Any] | None]
    counted_ms: int  # when any `stock` among them was counted
    settings: Mapping[str, Any] = {}
    is_whole_catalog: bool = False  # every other item is removed
    unreadable: Collection[str] = ()  # except those of these products


def parts_for_update(update: ShopUpdate, edits: Edits | None) -> set[str] | None:
    """Name the parts that must be read to apply an update, or return None for all."""
    if update.is_whole_catalog or (edits and _needs_rebuild(update, edits)):
        return None
    return parts_for_items([*update.items], edits)


def _needs_rebuild(update: ShopUpdate, edits: Edits) -> bool:
    features = (fields.get("features", {}) for fields in update.items.values() if fields)
    names = {name for each in features for name, value in each.items() if value is not None}
    known = {each.name for each in edits.encoder.features}
    has_new_feature = edits.settings.features is None and not names <= known
    has_new_setting = any(getattr(edits.settings, name) != value for name, value in update.settings.items())
    return has_new_feature or has_new_setting or not edits.item_count


def apply_update(update: ShopUpdate, base: StoredDefinition) -> EditResult:
    """Bring the shelf up to date. The shop's prices apply whatever the price rules say."""
    edits = base.edits()
    documents = base.documents()
    changes = dict(_changes(update, documents))
    settings = parse(Settings, {**edits.settings.model_dump(), **update.settings})
    if not base.is_connected or (not changes and settings == edits.settings):
        return _NOTHING
    if _needs_rebuild(update, edits):
        items = _items_after(changes, base)
        revision, _ = revise(settings, items, base, documents_of(items))
    else:
        revision, _ = revise_items(changes, edits, documents, base, checks_prices=False)
    stock: dict[str, int | None] = {old.stored_id: None for old, new in changes.values() if old and not new}
    for item_id, (_, new) in changes.items():
        if new and "stock" in (update.items[item_id] or ()):
            stock[new.stored_id] = new.stock
    return EditResult(
        revision._replace(stock=stock, counted_at=dict.fromkeys(stock, update.counted_ms)), b"{}"
    )


def _changes(update: ShopUpdate, documents: Mapping[str, Raw]) -> Iterator[tuple[str, ItemDiff]]:
    ids = documents.keys() if update.is_whole_catalog else documents.keys() & update.items.keys()
    stored = {item_id: Item.model_validate_json(bytes(documents[item_id])) for item_id in ids}
    # A shelf that was filled from a file may name the same items by their SKUs.
    by_shop_id = {item.origin["ID"]: item for item in stored.values() if item.origin and "ID" in item.origin}
    others = {item.id: item for item in stored.values() if "ID" not in (item.origin or ())}
    kept = set()
    for item_id, fields in update.items.items():
        if fields is None:
            continue
        sku = fields.get("origin", {}).get("SKU")
        old = by_shop_id.get(item_id) or others.pop(sku, None) or others.pop(item_id, None)
        if old or "price" in fields:
            kept.add(item_id)
            new = _updated(old, item_id, fields)
            if new != stored.get(item_id) or "stock" in fields:
                yield item_id, ItemDiff(stored.get(item_id), new)
    for item_id in stored.keys() - kept:
        if (stored[item_id].group or item_id) not in update.unreadable:
            yield item_id, ItemDiff(stored[item_id], None)


def _updated(old: Item | None, item_id: str, fields: Mapping[str, Any]) -> Item:
    features = {**(old.features if old else {}), **fields.get("features", {})}
    changed = {**fields, "id": item_id, "features": {k: v for k, v in features.items() if v is not None}}
    if old is None:
        return parse(Item, changed)
    changed["first_id"] = old.stored_id if old.stored_id != item_id else None
    if "price" in fields and old.min_price is not None and old.min_price == old.max_price:
        changed["min_price"] = changed["max_price"] = fields["price"]  # a fixed price stays fixed
    return parse(Item, vars(old.model_copy(update=changed).with_price_in_range()))


def _items_after(changes: Mapping[str, ItemDiff], base: StoredDefinition) -> list[Item]:
    items: dict[str, Item | None] = {item.id: item for item in items_of(base)}
    items |= {item_id: new for item_id, (_, new) in changes.items()}
    present = [*filter(None, items.values())]
    if len(present) > MAX_ITEMS:
        raise Invalid(f"the shop has {len(present):,} items, and a shelf holds at most {MAX_ITEMS:,}")
    return present


def reset_prices(ids: list[str], base: StoredDefinition) -> EditResult:
    """Return these items to their list prices, in the present list and in any that is posted."""
    edits = base.edits()
    documents = base.documents()
    items = [Item.model_validate_json(bytes(documents[each])) for each in ids if each in documents]
    if not items:
        return _NOTHING
    inputs = PricingInputs.of_items(items, edits.settings, edits.salt)
    repricing = Repricing(inputs, inputs, resets_prices=True)
    revision = Revision(edits.settings, {EDITS: base.parts[EDITS]}, repricing=repricing, changed_items={})
    return EditResult(revision, b"{}")


def agreeing_with_shop(
    apply: Callable[[StoredDefinition], EditResult | PlacementSpec], base: StoredDefinition
) -> EditResult:
    """Make an edit of a connected shelf, unless it changes anything that comes from the shop."""
    result = apply(base)
    if isinstance(result, PlacementSpec):
        raise Conflict("catalog_from: this shelf is connected to a shop; disconnect it first")
    if result.revision:
        _check_settings(base.edits().settings, result.revision.settings)
        _check_items(base.documents(), base._replace(parts=base.parts | result.revision.parts))
    return result


def _check_settings(old: Settings, new: Settings) -> None:
    for name, value in REQUIRED_SETTINGS.items():
        if getattr(new, name) != value:
            raise Conflict(f"{name}: it must be {json.encode(value).decode()} while a shop is connected")
    for name in _SETTINGS_OF_THE_SHOP:
        if getattr(new, name) != getattr(old, name):
            raise Conflict(f"{name}: it comes from the connected shop, so change it there")


def _check_items(before: Mapping[str, Raw], revised: StoredDefinition) -> None:
    kept_parts = {name: value for name, value in revised.parts.items() if value}
    after = revised._replace(parts=kept_parts).documents()
    if before.keys() != after.keys():
        raise Conflict("the items come from the connected shop, so add and remove them there")
    for item_id in (each for each in before if before[each] != after[each]):
        old, new = (Item.model_validate_json(bytes(side[item_id])) for side in (before, after))
        for name in (each for each in _FIELDS_OF_THE_SHOP if getattr(old, each) != getattr(new, each)):
            raise Conflict(
                f"item {quoted(item_id)}: {name} comes from the connected shop, so change it there"
            )
