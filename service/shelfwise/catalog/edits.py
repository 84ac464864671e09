"""Small changes to a shelf, kept beside its arrays so that making one need not read them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from shelfwise.catalog.building import counters_after, item_arrays, pinned_among
from shelfwise.catalog.encoding import Encoder
from shelfwise.catalog.rules import check_costs, check_pinned
from shelfwise.catalog.settings import MAX_ITEMS, Item, Settings
from shelfwise.catalog.shelf import Shelf
from shelfwise.errors import Invalid

# A change to one of these touches every item, or what its features mean.
_OF_FEATURES = {"features", "price_features", "feature_ranges", "context"}
_OF_PRICES = {"price_step", "price_ending", "price_range", "min_margin", "currency", "objective"}
WHOLESALE_SETTINGS = _OF_FEATURES | _OF_PRICES | {"price_scale", "search"}


class Entry(NamedTuple):
    document: bytes | None  # the item's JSON, or None if it has been removed
    has_joined: bool  # a shelf that was in use


class Change(NamedTuple):
    before: Item | None
    after: Item | None


@dataclass(frozen=True)
class Edits:
    """The present settings and counts, and each item that has changed since the arrays were written."""

    settings: Settings
    encoder: Encoder
    salt: str
    ladder: int
    experiment: int
    item_count: int
    pinned: dict[str, int]  # the group of each pinned item that is on sale
    entries: dict[str, Entry] = field(default_factory=dict)

    @staticmethod
    def none_since(shelf: Shelf) -> "Edits":
        rows = np.flatnonzero(shelf.pinned & shelf.available)
        pinned = {shelf.ids[row]: int(shelf.groups[row]) for row in rows}
        return Edits(
            shelf.settings, shelf.encoder, shelf.salt, shelf.ladder, shelf.experiment, len(shelf.ids), pinned
        )

    def with_settings(self, settings: Settings) -> "Edits":
        """None of WHOLESALE_SETTINGS may differ."""
        check_pinned(settings, self.pinned)
        ladder, experiment = counters_after(self.settings, settings, self.ladder, self.experiment)
        return replace(self, settings=settings, ladder=ladder, experiment=experiment)

    def with_items(self, changes: Mapping[str, Change], is_used: bool) -> "Edits":
        """Refuses whatever a whole catalogue would be refused for."""
        before, after = ([item for item in side if item] for side in zip(*changes.values(), strict=True))
        count = self.item_count + len(after) - len(before)
        if not 0 < count <= MAX_ITEMS:
            raise Invalid(f"items: that would leave {count:,}, and a shelf has 1 to {MAX_ITEMS:,}")
        pinned = {name: group for name, group in self.pinned.items() if name not in changes}
        pinned |= pinned_among(after)
        check_pinned(self.settings, pinned)
        check_costs(self.settings, after)
        features = [
            each.with_levels(item.features.get(each.name) for item in after) for each in self.encoder.features
        ]
        encoder = self.encoder.over(features, self.encoder.context)
        item_arrays(after, encoder, self.settings)  # for its refusals alone

        entries = self.entries.copy()
        for item_id, (old, new) in changes.items():
            has_joined = is_used if old is None else item_id in entries and entries[item_id].has_joined
            entries[item_id] = Entry(new.model_dump_json().encode() if new else None, has_joined)
        return replace(self, encoder=encoder, item_count=count, pinned=pinned, entries=entries)

    def applied_to(self, base: Shelf) -> Shelf:
        """Added items go to the end."""
        shelf = replace(
            base, settings=self.settings, encoder=self.encoder, ladder=self.ladder, experiment=self.experiment
        )
        if not self.entries:
            return shelf
        items = [Item.model_validate_json(each.document) for each in self.entries.values() if each.document]
        added = [item.id for item in items if item.id not in base.row_of]
        added_rows = {item_id: row for row, item_id in enumerate(added, len(base.ids))}
        rows = np.array([base.row_of.get(item.id, added_rows.get(item.id)) for item in items], np.int64)
        removed = [
            base.row_of[item_id]
            for item_id, entry in self.entries.items()
            if entry.document is None and item_id in base.row_of
        ]

        columns = item_arrays(items, self.encoder, self.settings)
        has_joined = np.array([self.entries[item.id].has_joined for item in items], np.bool_)
        columns["is_newcomer"] = has_joined | np.pad(base.is_newcomer, (0, len(added)))[rows]
        for name, values in columns.items():
            whole = np.concatenate([getattr(base, name), values[..., : len(added)]], axis=-1)
            whole[..., rows] = values
            columns[name] = np.ascontiguousarray(np.delete(whole, removed, axis=-1)) if removed else whole
        ids = [*base.ids, *added] if added or removed else base.ids
        titles = []
        if base.titles or any(item.title for item in items):
            titles = [*base.titles, *[None] * (len(ids) - len(base.titles))]
            for row, item in zip(rows.tolist(), items, strict=True):
                titles[row] = item.title
        for row in sorted(removed, reverse=True):
            del ids[row], titles[row : row + 1]
        return replace(shelf, ids=ids, titles=titles, **columns)
