"""Products, which the model learns about. A product is a group of variants, or an item in no group."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from shelfwise.choice.arrays import ABSENT, Floats, Indices, find, take_or


def no_former_groups() -> Indices:
    return np.empty((2, 0), np.int64)


@dataclass(frozen=True, eq=False)
class Products:
    """This maps a shelf's items to their products."""

    item_keys: Indices
    groups: Indices
    # This has two rows: the key of each group that is gone, and that of an item which was in it.
    former_groups: Indices

    @cached_property
    def keys(self) -> Indices:
        """Return the key of each item's product."""
        return np.where(self.groups == ABSENT, self.item_keys, self.groups)

    @cached_property
    def aliases(self) -> Indices:
        """Return two rows: the sorted keys that now stand for another product, and those products' keys."""
        gone, members = self.former_groups
        is_variant = self.groups != ABSENT
        sources = np.append(self.item_keys[is_variant], gone)
        targets = np.append(
            self.groups[is_variant], take_or(self.keys, find(members, self.item_keys), ABSENT)
        )
        kept = (targets != ABSENT) & (find(sources, self.keys) == ABSENT)
        return np.array([sources[kept], targets[kept]])[:, np.argsort(sources[kept])]

    def of(self, keys: Indices) -> Indices:
        """Return the present product of each key, which may be an item's or a product's."""
        sources, targets = self.aliases
        if not len(sources):
            return keys
        found = find(keys, sources)
        return np.where(found == ABSENT, keys, targets[found])

    @cached_property
    def indices(self) -> Indices:
        """Return the number of each item's product. Products are numbered from 0 without gaps."""
        if (self.groups == ABSENT).all():
            return np.arange(len(self.groups))
        return np.unique(self.keys, return_inverse=True)[1]

    @cached_property
    def first_rows(self) -> Indices:
        """Return the row of each product's first item."""
        return np.unique(self.indices, return_index=True)[1]

    @property
    def count(self) -> int:
        return len(self.first_rows)

    def sums(self, values: Floats) -> Floats:
        """Return each product's sum of its items' values, or NaN if all of them are NaN."""
        is_known = np.bincount(self.indices, ~np.isnan(values)) > 0
        return np.where(is_known, np.bincount(self.indices, np.nan_to_num(values)), np.nan)

    def former_groups_after(
        self, item_keys: Indices, groups: Indices, meanwhile: Mapping[int, int] = {}
    ) -> Indices:
        """Return `former_groups` for a later catalogue, so that a renamed group keeps what was learned.

        `meanwhile` has an item's key for each group that there was between the two catalogues.
        """
        is_variant = self.groups != ABSENT
        between = np.array([[*meanwhile], [*meanwhile.values()]], np.int64)
        known = np.hstack(
            [between, [self.groups[is_variant], self.item_keys[is_variant]], self.former_groups]
        )
        gone = known[:, find(known[0], groups) == ABSENT]
        gone = gone[:, find(gone[1], item_keys) != ABSENT]
        return gone[:, np.unique(gone[0], return_index=True)[1]]
