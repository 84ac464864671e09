"""A catalogue or an export of orders, checked against its shelf, as functions that any process can run."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from msgspec import Raw, json

from shelfwise.api.admin.editing import Edited, documents_of, items_of, revise
from shelfwise.api.admin.undoing import undoable
from shelfwise.api.admin.upload_options import CatalogOptions, Kind, UploadOptions, remembering
from shelfwise.api.bodies import Body
from shelfwise.catalog.comparison import changes_between, doubts_of_catalog, far_features
from shelfwise.catalog.outcomes import LIST_PRICE
from shelfwise.catalog.settings import Item, Settings, SettingsEdit, parse
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import find, picked
from shelfwise.errors import Invalid, first_few, quoted
from shelfwise.files.catalog import Catalog, read_catalog
from shelfwise.files.features import CATEGORY, FEATURE
from shelfwise.files.matching import known_words
from shelfwise.files.options import Hints, Source
from shelfwise.files.orders import read_orders
from shelfwise.files.table import IGNORE, Table
from shelfwise.store.definition import Stored
from shelfwise.store.uploads import Handout, Surroundings

_ALWAYS_KEPT = ("available", "stock")
_KEPT_WITHOUT_A_COLUMN = ("recent_sales", "title")
# A shop's own export has no place for these, so it must not wipe what was set here.
_KEPT_BY_EXPORTS = ("min_price", "max_price", "cost", "pinned")
_RETURNING_FORMATS = ("shopify", "woocommerce", "google_merchant")


def put_catalog(body: Body, options: CatalogOptions, around: Surroundings, base: Stored | None) -> Edited:
    old = base.shelf() if base else None
    given = parse(SettingsEdit, (options.settings or "{}").encode()).model_dump(exclude_unset=True)
    settings = parse(Settings, {**(old.settings.model_dump() if old else {}), **given})
    source, is_used = options.source(body, settings, "catalog"), bool(base and base.is_used)
    catalog = _read(source, settings, old, is_used)
    with _explained(catalog.table):
        items = _completed(catalog, base.documents() if base else {}, _echoes(old, around.handouts))
        documents = documents_of(items)
        revision, shelf = revise(
            remembering(settings, "catalog", source), items, base, documents, rescales=True
        )
        is_placeholder = old is None or (not is_used and len(old.ids) == 1)
        doubts = [
            *doubts_of_catalog(None if is_placeholder else old, shelf),
            *_other_currency(catalog, settings),
        ]
        warnings = options.weigh(doubts)

    stock: dict[str, int | None] = dict.fromkeys(old.row_of.keys() - shelf.row_of.keys() if old else ())
    stock |= {item.id: item.stock for item in catalog.items if "stock" in item.model_fields_set}
    for name in catalog.feature_keys.keys() - shelf.feature_fields.keys():
        catalog.table.use(catalog.feature_keys[name], IGNORE, "it is not among the shelf's features")
    catalog.table.notes += _feature_changes(old, shelf) if old and is_used else []
    answer = {
        "items": len(items),
        **changes_between(old, shelf),
        **catalog.table.account(),
        "currency": next(iter(catalog.currencies)) if len(catalog.currencies) == 1 else None,
        "with_cost": sum(item.cost is not None for item in items),
        "warnings": [*warnings, *(f"{each}." for each in far_features(shelf)), *shelf.warnings],
        "dry_run": options.dry_run,
    }
    digest = digest_of("catalog", source.data, options)
    revision = undoable("catalog", revision._replace(stock=stock), documents, base, around, digest)
    return Edited(revision, json.encode(answer))


def put_orders(body: Body, options: UploadOptions, around: Surroundings, base: Stored) -> Edited:
    settings, items = base.edits().settings, items_of(base)
    source = options.source(body, settings, "orders")
    units, table = read_orders(source, {item.id: item.title for item in items})
    items = [item.model_copy(update={"recent_sales": units[item.id]}) for item in items]
    documents = documents_of(items)
    revision, _ = revise(remembering(settings, "orders", source), items, base, documents)
    answer = {
        "units": sum(units.values()),
        "items_sold": sum(map(bool, units.values())),
        "items": len(items),
        **table.account(),
        "dry_run": options.dry_run,
    }
    digest = digest_of("orders", source.data, options)
    return Edited(undoable("orders", revision, documents, base, around, digest), json.encode(answer))


def digest_of(kind: Kind, file: bytes, hints: Hints) -> str:
    """Of the file, and then of whatever was said about reading it."""
    said = (hints.encoding, hints.decimal, sorted(hints.mapping.items()))
    parts = (file, json.encode(said)) if any(said) else (file,)
    return "-".join([kind, *(hashlib.sha256(part).hexdigest()[:16] for part in parts)])


def _read(source: Source, settings: Settings, old: Shelf | None, is_used: bool) -> Catalog:
    named = [*(settings.features or ()), *(settings.price_features or ())]
    features = old.encoder.features if old else ()
    # Until a shelf has learned something, the file and the user may decide afresh what each feature is.
    known = [each for each in features if is_used or each.levels is not None]
    wanted = [*named, *(each.name for each in features)]
    if not is_used and {FEATURE, CATEGORY} & {*source.hints.mapping.values()}:
        known = []
    catalog = read_catalog(source, known, known_words(old) if old else (), wanted)
    for name in [name for name in named if name not in catalog.feature_keys][:1]:
        raise Invalid(
            f"the header has no column for the shelf's feature {quoted(name)}; add one, even a blank one, "
            "or take the feature out of the shelf's settings"
        )
    return catalog


@contextmanager
def _explained(table: Table) -> Iterator[None]:
    """A refusal says how the file was read, since that may be what is wrong."""
    try:
        yield
    except Invalid as error:
        raise Invalid(str(error), **{**error.details, **table.account()}) from None


def _echoes(old: Shelf | None, handouts: Sequence[Handout]) -> set[tuple[str, float]]:
    """Each id and price that was downloaded for a shop, while the item had its present list price."""
    found = set[tuple[str, float]]()
    for keys, prices, list_prices in handouts if old else ():
        assert old is not None
        rows = find(keys, old.keys)
        places = np.flatnonzero(picked(old.table[LIST_PRICE], rows, np.nan) == list_prices)
        found.update(zip((old.ids[row] for row in rows[places]), prices[places].tolist(), strict=True))
    return found


def _completed(catalog: Catalog, documents: Mapping[str, Raw], echoes: set[tuple[str, float]]) -> list[Item]:
    """With what the file is silent on. It must not put an item back on sale, for one."""
    table, is_export = catalog.table, catalog.table.format in _RETURNING_FORMATS
    optional = (*_KEPT_WITHOUT_A_COLUMN, *(_KEPT_BY_EXPORTS if is_export else ()))
    names = [*_ALWAYS_KEPT, "origin", *(name for name in optional if name not in table.roles)]
    items, echoed = [], []
    for item in catalog.items:
        had: dict[str, Any] = json.decode(documents[item.id]) if item.id in documents else {}
        kept = {name: had[name] for name in names if name in had and name not in item.model_fields_set}
        # Or else each round through the shop would move the range, and the price would run away.
        if is_export and had and (item.id, item.price) in echoes:
            kept["price"] = had["price"]
            echoed.append(item.id)
        items.append(_within_range(item.model_copy(update=kept)) if kept else item)
    if echoed:
        table.notes.append(
            f"{first_few('Item', echoed)}: its price was downloaded from here, so the list price stays."
        )
    return items


def _within_range(item: Item) -> Item:
    """A range that was kept gives way to a new list price outside it."""
    if item.min_price is not None and item.min_price > item.price:
        return item.model_copy(update={"min_price": item.price})
    if item.max_price is not None and item.max_price < item.price:
        return item.model_copy(update={"max_price": item.price})
    return item


def _other_currency(catalog: Catalog, settings: Settings) -> Iterator[str]:
    if settings.currency and settings.currency not in catalog.currencies:
        yield f"its prices are not in {settings.currency}, which is the shelf's currency"


def _feature_changes(old: Shelf, new: Shelf) -> list[str]:
    before, after = old.feature_fields.keys(), new.feature_fields.keys()
    changes = {"added": after - before, "dropped": before - after}
    return [
        f"The feature {quoted(name)} was {verb}." for verb, names in changes.items() for name in sorted(names)
    ]
