"""Small changes to a shelf.

They are stored beside its arrays, so that making one need not read the arrays.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import compress, pairwise
from typing import NamedTuple

import numpy as np

from shelfwise.catalog.building import check_first_ids, counters_after, groups_of, item_arrays, pinned_among
from shelfwise.catalog.encoding.encoder import Encoder
from shelfwise.catalog.encoding.labels import item_keys
from shelfwise.catalog.fields import MAX_ITEMS
from shelfwise.catalog.items import Item
from shelfwise.catalog.price_rules import check_pinned, check_prices, price_bounds
from shelfwise.catalog.settings import Settings
from shelfwise.catalog.shelf import Shelf
from shelfwise.errors import Invalid


class EditedItem(NamedTuple):
    """This is the present state of an item that has changed since the arrays were written."""

    document: bytes | None  # the item's JSON, or None if it has been removed
    is_new_item: bool  # it was added to a shelf that was already in use


class ItemDiff(NamedTuple):
    """This is one item before and after an edit. None means that it is not on the shelf."""

    before: Item | None
    after: Item | None


@dataclass(frozen=True)
class Edits:
    """These are the current settings and counts, and the items changed since the arrays were written."""

    settings: Settings
    encoder: Encoder
    salt: str
    bins_generation: int
    experiment: int
    item_count: int
    pinned: dict[str, int]  # the group of each pinned item that can be sold
    entries: dict[str, EditedItem] = field(default_factory=dict)
    first_ids: dict[str, str] = field(default_factory=dict)
    source_version: bytes = b""
    left_groups: dict[int, int] = field(default_factory=dict)  # for each, the key of an item that left it

    @staticmethod
    def none_since(shelf: Shelf) -> "Edits":
        """Return the edits of a shelf whose arrays are up to date."""
        rows = np.flatnonzero(shelf.pinned & shelf.available)
        pinned = {shelf.ids[row]: int(shelf.groups[row]) for row in rows}
        return Edits(
            shelf.settings,
            shelf.encoder,
            shelf.salt,
            shelf.bins_generation,
            shelf.experiment,
            len(shelf.ids),
            pinned,
            first_ids=shelf.first_ids,
            source_version=shelf.source_version,
        )

    def with_settings(self, settings: Settings) -> "Edits":
        """Apply settings that do not require the arrays to be rebuilt."""
        check_pinned(settings, self.pinned)
        bins_generation, experiment = counters_after(
            self.settings, settings, self.bins_generation, self.experiment
        )
        return replace(self, settings=settings, bins_generation=bins_generation, experiment=experiment)

    def with_items(
        self, changes: Mapping[str, ItemDiff], is_used: bool, checks_prices: bool = True
    ) -> "Edits":
        """Apply changes to items, refusing whatever a whole catalogue would be refused for.

        Without `checks_prices`, an item that the rules allow no price keeps its list price.
        """
        before, after = ([item for item in side if item] for side in zip(*changes.values(), strict=True))
        count = self.item_count + len(after) - len(before)
        if not 0 < count <= MAX_ITEMS:
            raise Invalid(f"items: that would leave {count:,}, and a shelf has 1 to {MAX_ITEMS:,}")
        pinned = {name: group for name, group in self.pinned.items() if name not in changes}
        pinned |= pinned_among(after)
        check_pinned(self.settings, pinned)
        first_ids = {name: first for name, first in self.first_ids.items() if name not in changes}
        first_ids |= {item.id: item.first_id for item in after if item.first_id}
        check_first_ids(first_ids, (item.id for item in after))
        if checks_prices:
            had_conflict = price_bounds(before, self.settings).has_conflict
            check_prices(self.settings, after, {item.id for item in compress(before, had_conflict)})
        features = [
            each.with_categories(item.features.get(each.name) for item in after)
            for each in self.encoder.features
        ]
        encoder = self.encoder.with_attributes(features, self.encoder.context)
        item_arrays(after, encoder, self.settings)  # called only to validate the items

        entries = self.entries.copy()
        for item_id, (old, new) in changes.items():
            is_new_item = is_used if old is None else item_id in entries and entries[item_id].is_new_item
            entries[item_id] = EditedItem(new.model_dump_json().encode() if new else None, is_new_item)
        leavers = [old for old, new in changes.values() if old and new and old.group not in (None, new.group)]
        keys = item_keys(item.stored_id for item in leavers).tolist()
        return replace(
            self,
            encoder=encoder,
            item_count=count,
            pinned=pinned,
            entries=entries,
            first_ids=first_ids,
            left_groups=self.left_groups | dict(zip(groups_of(leavers).tolist(), keys, strict=True)),
        )

    def applied_to(self, base: Shelf) -> Shelf:
        """Return the shelf with these edits. Added items go to the end."""
        shelf = replace(
            base,
            settings=self.settings,
            encoder=self.encoder,
            bins_generation=self.bins_generation,
            experiment=self.experiment,
            first_ids=self.first_ids,
            source_version=self.source_version,
        )
        if not self.entries:
            return shelf
        items = [Item.model_validate_json(each.document) for each in self.entries.values() if each.document]
        added = [item.id for item in items if item.id not in base.row_of]
        added_rows = {item_id: row for row, item_id in enumerate(added, len(base.ids))}
        rows = np.array([base.row_of.get(item.id, added_rows.get(item.id)) for item in items], np.int64)
        removed = sorted(
            base.row_of[item_id]
            for item_id, entry in self.entries.items()
            if entry.document is None and item_id in base.row_of
        )

        columns = item_arrays(items, self.encoder, self.settings)
        is_new_item = np.array([self.entries[item.id].is_new_item for item in items], np.bool_)
        columns["is_new_item"] = is_new_item | np.pad(base.is_new_item, (0, len(added)))[rows]
        kept = [slice(gap + 1, end) for gap, end in pairwise([-1, *removed, len(base.ids)])]
        new_rows = rows - np.searchsorted(removed, rows)
        for name, values in columns.items():
            pieces = [getattr(base, name)[..., each] for each in kept]
            columns[name] = np.concatenate([*pieces, values[..., : len(added)]], axis=-1)
            columns[name][..., new_rows] = values
        ids = [*base.ids, *added] if added or removed else base.ids
        titles = []
        if base.titles or any(item.title for item in items):
            titles = [*base.titles, *[None] * (len(ids) - len(base.titles))]
            for row, item in zip(rows.tolist(), items, strict=True):
                titles[row] = item.title
        for row in reversed(removed):
            del ids[row], titles[row : row + 1]
        former_groups = base.products.former_groups_after(
            columns["keys"], columns["groups"], self.left_groups
        )
        return replace(shelf, ids=ids, titles=titles, former_groups=former_groups, **columns)
