"""Turning an uploaded catalogue into a revision of its shelf."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from msgspec import Raw, json

from shelfwise.catalog.comparison import (
    catalog_suspicions,
    changes_between,
    clamping_warnings,
    precision_warnings,
    removal_suspicions,
)
from shelfwise.catalog.items import Item
from shelfwise.catalog.settings import Settings
from shelfwise.catalog.shelf import Shelf
from shelfwise.editing.body import Body
from shelfwise.editing.requests import SettingsEdit
from shelfwise.editing.returned_prices import ReturnedPrices
from shelfwise.editing.upload_options import CatalogOptions, Kind, remembering
from shelfwise.editing.upload_undo import undoable
from shelfwise.editing.whole_shelf import EditResult, documents_of, revise, with_first_ids
from shelfwise.errors import Invalid, first_few, quoted
from shelfwise.files.catalogs.reading import Catalog, read_catalog
from shelfwise.files.histories.matching import known_words
from shelfwise.files.tables.feature_columns import CATEGORY, FEATURE
from shelfwise.files.tables.options import Hints, Source
from shelfwise.files.tables.table import IGNORE, BadRows, Table
from shelfwise.store.codecs.definition import StoredDefinition
from shelfwise.store.repositories.catalog_uploads import UploadContext
from shelfwise.validation import parse

_ALWAYS_KEPT = ("available", "stock")
_KEPT_WITHOUT_A_COLUMN = ("recent_sales", "title", "tax_rate", "tax_class")
# A shop's own export has no place for these, so it must not wipe what was set here.
_KEPT_BY_EXPORTS = ("min_price", "max_price", "cost", "pinned")


def put_catalog(
    body: Body, options: CatalogOptions, context: UploadContext, base: StoredDefinition | None
) -> EditResult:
    """Replace the shelf's items by those of a file, creating the shelf if `base` is None."""
    old = base.shelf() if base else None
    given = parse(SettingsEdit, (options.settings or "{}").encode()).model_dump(exclude_unset=True)
    settings = parse(Settings, {**(old.settings.model_dump() if old else {}), **given})
    if settings.catalog_from:
        raise Invalid("settings: a placement has no catalogue of its own, so catalog_from takes no file")
    source = options.source(body, settings, "catalog")
    is_used = bool(base and base.is_used)
    catalog = _read(source, settings, old, is_used)
    with _explained(catalog.table):
        items = _completed(catalog, base, ReturnedPrices(old, context.downloads))
        documents = documents_of(items)
        revision, shelf = revise(
            remembering(settings, "catalog", source), items, base, documents, rescales=True
        )
        is_placeholder = old is None or (not is_used and len(old.ids) == 1)
        suspicions = [
            *catalog.table.suspicions,
            *(removal_suspicions(old, shelf) if old and (is_used or context.downloads) else ()),
            *catalog_suspicions(None if is_placeholder else old, shelf),
            *_other_currency(catalog, settings),
        ]
        warnings = options.accept_or_refuse(suspicions)

    stock: dict[str, int | None] = dict.fromkeys({*old.stored_ids} - {*shelf.stored_ids} if old else ())
    stock |= {
        shelf.stored_id(item.id): item.stock for item in catalog.items if "stock" in item.model_fields_set
    }
    for name in catalog.feature_keys.keys() - shelf.feature_fields.keys():
        catalog.table.use(catalog.feature_keys[name], IGNORE, "it is not among the shelf's features")
    catalog.table.notes += _feature_changes(old, shelf) if old and is_used else []
    answer = {
        "items": len(items),
        **changes_between(old, shelf),
        **catalog.table.report(),
        "currency": next(iter(catalog.currencies)) if len(catalog.currencies) == 1 else None,
        "with_cost": sum(item.cost is not None for item in items),
        "tax_classes": shelf.tax_class_names,
        "warnings": [
            *warnings,
            *_unknown_tax_classes(shelf.tax_class_names, settings),
            *catalog.table.warnings,
            *(f"{each}." for each in clamping_warnings(shelf)),
            *precision_warnings(shelf),
            *shelf.warnings,
        ],
        "dry_run": options.dry_run,
    }
    digest = digest_of("catalog", source.data, options)
    revision = undoable("catalog", revision._replace(stock=stock), documents, base, context, digest)
    return EditResult(revision, json.encode(answer))


def digest_of(kind: Kind, file: bytes, hints: Hints) -> str:
    """Hash a file, followed by the options for reading it if any were given."""
    said = (hints.encoding, hints.decimal, sorted(hints.mapping.items()))
    parts = (file, json.encode(said)) if any(said) else (file,)
    return "-".join([kind, *(hashlib.sha256(part).hexdigest()[:16] for part in parts)])


def _read(source: Source, settings: Settings, old: Shelf | None, is_used: bool) -> Catalog:
    named = [*(settings.features or ()), *(settings.price_features or ())]
    features = old.encoder.features if old else ()
    # Until a shelf has learned something, the file and the user may decide afresh what each feature is.
    known = [each for each in features if is_used or each.categories is not None]
    wanted = [*named, *(each.name for each in features)]
    if not is_used and {FEATURE, CATEGORY} & {*source.hints.mapping.values()}:
        known = []
    try:
        catalog = read_catalog(source, known, known_words(old) if old else (), wanted)
    except BadRows as fault:
        doubt = f"{fault}. If the file is used anyway, such rows are left out."
        raise Invalid(f"{fault}. To leave such rows out, send it with force=true", doubts=[doubt]) from None
    for name in [name for name in named if name not in catalog.feature_keys][:1]:
        raise Invalid(
            f"the header has no column for the shelf's feature {quoted(name)}; add one, even a blank one, "
            "or take the feature out of the shelf's settings"
        )
    return catalog


@contextmanager
def _explained(table: Table) -> Iterator[None]:
    """Add the report on how the file was read to any error, since a misread column may be the cause."""
    try:
        yield
    except Invalid as error:
        raise Invalid(str(error), **{**error.details, **table.report()}) from None


def _completed(catalog: Catalog, base: StoredDefinition | None, downloaded: ReturnedPrices) -> Sequence[Item]:
    """Fill in what the file does not say from the stored items.

    An upload then cannot make an item available by omission.
    """
    table = catalog.table
    is_export = catalog.shop_format.is_export
    optional = (*_KEPT_WITHOUT_A_COLUMN, *(_KEPT_BY_EXPORTS if is_export else ()))
    names = [*_ALWAYS_KEPT, "origin", *(name for name in optional if name not in table.roles)]
    documents = base.documents() if base else {}
    first_ids = dict(base.edits().first_ids if base else {})
    renamed = _renamed(catalog, documents)
    for item_id, old_id in renamed.items():
        documents[item_id] = documents[old_id]
        first_ids[item_id] = first_ids.pop(old_id, old_id)
    if renamed:
        table.notes.append(f"{first_few('Item', [*renamed])}: the id has changed, and all else carries over.")
    items = []
    returned = []
    for item in catalog.items:
        had: dict[str, Any] = json.decode(documents[item.id]) if item.id in documents else {}
        kept = {name: had[name] for name in names if name in had and name not in item.model_fields_set}
        if kept.get("tax_rate") == 0 and {"taxable", "tax_class"} & table.roles.keys():  # no longer exempt
            del kept["tax_rate"]
        if had and (originals := downloaded.originals(item, had, "sale_price" in table.roles)):
            kept |= originals
            returned.append(item.id)
        items.append(item.model_copy(update=kept).with_price_in_range() if kept else item)
    if returned:
        table.notes.append(
            f"{first_few('Item', returned)}: its price was downloaded from here, so the list price stays."
        )
    return with_first_ids(items, {item_id: first for item_id, first in first_ids.items() if first != item_id})


def _renamed(catalog: Catalog, documents: Mapping[str, Raw]) -> dict[str, str]:
    """Map each new id to the id that it replaces, where the shop's own id says that the item is the same."""
    identity_of = catalog.shop_format.identity
    gone = documents.keys() - {item.id for item in catalog.items}
    old_ids = {identity_of(json.decode(documents[item_id]).get("origin") or {}): item_id for item_id in gone}
    old_ids.pop(None, None)
    added = (item for item in catalog.items if item.id not in documents) if old_ids else ()
    return {item.id: old for item in added if (old := old_ids.pop(identity_of(item.origin or {}), None))}


def _unknown_tax_classes(classes: Sequence[str], settings: Settings) -> Iterator[str]:
    if settings.tax_rate and (unknown := [name for name in classes if name not in settings.tax_classes]):
        yield (
            f"{first_few('Tax class name', unknown)}: the file gives no rate, so the shelf's tax_rate "
            "applies. If it should not, give the rate in tax_classes."
        )


def _other_currency(catalog: Catalog, settings: Settings) -> Iterator[str]:
    if settings.currency and settings.currency not in catalog.currencies:
        yield f"its prices are not in {settings.currency}, which is the shelf's currency"


def _feature_changes(old: Shelf, new: Shelf) -> list[str]:
    before, after = old.feature_fields.keys(), new.feature_fields.keys()
    changes = {"added": after - before, "dropped": before - after}
    return [
        f"The feature {quoted(name)} was {verb}." for verb, names in changes.items() for name in sorted(names)
    ]
