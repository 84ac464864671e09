"""What defines a shelf, as stored parts: its arrays, the edits since, and each item's document.

Documents lie in buckets by a hash of the id, so that an edit reads and writes only those that it touches.
"""

import zlib
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from msgspec import Raw, json

from shelfwise.catalog.edits import Edits
from shelfwise.catalog.settings import Settings
from shelfwise.catalog.shelf import Shelf
from shelfwise.pricing.history import Repricing
from shelfwise.store.codec import pack_edits, pack_shelf, unpack_edits, unpack_shelf

ARRAYS = "serve:shelf"
EDITS = "serve:shelf:edits"  # written with every change, so its stamp is the whole definition's
LAST_UPLOAD = "past:upload"
BUCKET = "items:"
_BUCKETS = 1024
EVERY_BUCKET = tuple(f"{BUCKET}{number}" for number in range(_BUCKETS))

_decode_bucket = json.Decoder(dict[str, Raw]).decode


def bucket_of(item_id: str) -> str:
    return EVERY_BUCKET[zlib.crc32(item_id.encode(errors="replace")) % _BUCKETS]


def loose(arrays_stamp: bytes) -> bytes:
    """A stamp that stays good through small edits, none of which changes what a stored outcome means."""
    return b"arrays:" + arrays_stamp


class Stored(NamedTuple):
    """Some or all of a definition, still packed, so that another process can work on it."""

    stamp: bytes
    loose_stamp: bytes
    parts: dict[str, bytes]
    is_used: bool

    @property
    def size(self) -> int:
        return sum(map(len, self.parts.values()))

    def edits(self) -> Edits:
        return unpack_edits(self.parts[EDITS])

    def shelf(self) -> Shelf:
        return self.edits().applied_to(unpack_shelf(self.parts[ARRAYS]))

    def documents(self) -> dict[str, Raw]:
        """The JSON of each item in the buckets that were read."""
        buckets = (_decode_bucket(value) for name, value in self.parts.items() if name.startswith(BUCKET))
        return {item_id: document for bucket in buckets for item_id, document in bucket.items()}


class Revision(NamedTuple):
    settings: Settings
    parts: dict[str, bytes]  # an empty value deletes one
    needs_unused_shelf: bool = False
    stock: Mapping[str, int | None] = {}  # the counts that were given; None ends an item's
    forgets_stock: bool = False  # of every other item
    repricing: Repricing | None = None


def arrays_of(shelf: Shelf) -> dict[str, bytes]:
    return {ARRAYS: pack_shelf(shelf), EDITS: pack_edits(Edits.none_since(shelf))}


def buckets_of(documents: Mapping[str, Raw], replaced: Iterable[str] = ()) -> dict[str, bytes]:
    """Any bucket among the `replaced` parts that gets no document is deleted."""
    buckets = defaultdict[str, dict[str, Raw]](dict)
    for item_id, document in documents.items():
        buckets[bucket_of(item_id)][item_id] = document
    emptied = {name: b"" for name in replaced if name.startswith(BUCKET)}
    return emptied | {name: json.encode(bucket) for name, bucket in buckets.items()}
