"""A shelf's definition as stored parts: its arrays, the edits since they were written, and each item's JSON.

The items' JSON is divided among buckets by a hash of the id, so an edit reads and writes only the buckets
that it touches.
"""

import zlib
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from msgspec import Raw, json

from shelfwise.catalog.edits import Edits
from shelfwise.catalog.settings import Settings
from shelfwise.catalog.shelf import Shelf
from shelfwise.pricing.history import Repricing
from shelfwise.store.codecs.values import pack, unpack_edits, unpack_shelf

ARRAYS = "serve:shelf"
EDITS = "serve:shelf:edits"  # written with every change, so its version is that of the whole definition
PLACEMENTS = "serve:placements"  # the names of the shelves that share this one's catalogue
CONNECTION = "serve:connection"  # how to reach the shop that the items come from
LAST_UPLOAD = "past:upload"
BUCKET = "items:"
_BUCKETS = 1024
EVERY_BUCKET = tuple(f"{BUCKET}{number}" for number in range(_BUCKETS))

_decode_bucket = json.Decoder(dict[str, Raw]).decode


def bucket_of(item_id: str) -> str:
    """Name the part that holds this item's JSON."""
    return EVERY_BUCKET[zlib.crc32(item_id.encode(errors="replace")) % _BUCKETS]


def arrays_version_of(arrays_version: bytes) -> bytes:
    """Return a version that survives small edits, none of which changes what a stored outcome means."""
    return b"arrays:" + arrays_version


class StoredDefinition(NamedTuple):
    """This is some or all of a definition. It is still packed, so that it can be sent to another process."""

    version: bytes
    arrays_version: bytes
    parts: dict[str, bytes]
    is_used: bool

    @property
    def size(self) -> int:
        return sum(map(len, self.parts.values()))

    @property
    def placements(self) -> list[str]:
        """Name the shelf's placements. One whose creation or deletion was cut short may be among them."""
        return self.parts.get(PLACEMENTS, b"").decode().split()

    @property
    def is_connected(self) -> bool:
        """Tell whether the shelf takes its items from a connected shop."""
        return CONNECTION in self.parts

    def edits(self) -> Edits:
        return unpack_edits(self.parts[EDITS])

    def shelf(self) -> Shelf:
        """Return the shelf with its edits applied."""
        return self.edits().applied_to(unpack_shelf(self.parts[ARRAYS]))

    def documents(self) -> dict[str, Raw]:
        """Return the JSON of each item in the buckets that were read."""
        buckets = (_decode_bucket(value) for name, value in self.parts.items() if name.startswith(BUCKET))
        return {item_id: document for bucket in buckets for item_id, document in bucket.items()}


class Revision(NamedTuple):
    """A revision is all that one edit of a shelf writes."""

    settings: Settings
    parts: dict[str, bytes]  # an empty value deletes one
    needs_unused_shelf: bool = False
    stock: Mapping[str, int | None] = {}  # the counts that were given, by stored id; None stops tracking
    forgets_stock: bool = False  # stop tracking every other item
    repricing: Repricing | None = None
    is_pause: bool = False  # it must be saved even if Redis is full
    counted_at: Mapping[str, int] = {}  # the times of those counts that have one
    # For the shelf's placements, this has each changed item's JSON, or None if it was removed. If it is None
    # itself, anything may have changed.
    changed_items: Mapping[str, bytes | None] | None = None
    withdrawn: Sequence[str] = ()  # the stored ids of the items that it makes unavailable


def arrays_of(shelf: Shelf) -> dict[str, bytes]:
    """Return the parts that store this shelf with no pending edits."""
    return {ARRAYS: pack(shelf), EDITS: pack(Edits.none_since(shelf))}


def buckets_of(documents: Mapping[str, Raw], replaced: Iterable[str] = ()) -> dict[str, bytes]:
    """Return the buckets for these items. Any bucket among `replaced` that gets no item is deleted."""
    buckets = defaultdict[str, dict[str, Raw]](dict)
    for item_id, document in documents.items():
        buckets[bucket_of(item_id)][item_id] = document
    emptied = {name: b"" for name in replaced if name.startswith(BUCKET)}
    return emptied | {name: json.encode(bucket) for name, bucket in buckets.items()}
