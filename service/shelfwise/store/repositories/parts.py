"""A shelf's large values, stored as named parts with versions so that only changed parts are fetched."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from string import digits
from typing import Any, NamedTuple

from msgspec import msgpack

from shelfwise.catalog.shelf import Shelf
from shelfwise.policies.snapshot import Snapshot
from shelfwise.pricing.lists import PostedLists, with_popularity
from shelfwise.store.codecs.connection import Connection
from shelfwise.store.codecs.definition import ARRAYS, CONNECTION, EDITS, PLACEMENTS
from shelfwise.store.codecs.metadata import Metadata
from shelfwise.store.codecs.values import (
    unpack,
    unpack_edits,
    unpack_fit,
    unpack_level,
    unpack_posted_lists,
    unpack_shelf,
    unpack_summary,
)
from shelfwise.store.connection.client import LONG_TIMEOUT, RedisClient
from shelfwise.store.keys import FORMAT
from shelfwise.store.repositories.migration import migrate

SHELF = EDITS  # decoded, it is the shelf with its edits applied
FIT = "serve:fit"
LEVEL = "serve:level:"
SOLD_OUT = "serve:sold_out"  # the items that have sold out, or come back, since their stock was last given
POSTED_LISTS = "serve:prices"
STATE = "learn:state"
OUTCOMES = "learn:outcomes:"
OFFERS = "learn:offers:"
ARCHIVE = "learn:archive"  # the index of the checkpoints and undo points
PAST = "past:"
REPORT = "report"
# These are the prefixes of the parts that each kind of reader needs.
DEFINING = (ARRAYS, POSTED_LISTS)
PRICING = (ARRAYS, SOLD_OUT, POSTED_LISTS)
SERVING = ("serve:",)
LEARNING = (ARRAYS, FIT, LEVEL, "learn:", REPORT)
_NAMES_A_PAGE = 500


class Part(NamedTuple):
    """A part is a decoded value with its version."""

    version: bytes
    value: Any


Parts = dict[str, Part]


class Reading(NamedTuple):
    """This is the reply to `read`: the counters, and the changed parts, which are still packed."""

    meta: Metadata
    fetched: list[list[bytes]]
    known: Parts

    @property
    def is_unchanged(self) -> bool:
        return len(self.fetched) == len(self.known) and all(len(each) == 2 for each in self.fetched)

    def value_of(self, name: str) -> Any:
        """Decode one fetched part, or return None if there is none of that name."""
        return next((_decoder(name)(each[2]) for each in self.fetched if each[0] == name.encode()), None)

    def parts(self) -> Parts:
        """Decode the parts that changed. For a large shelf this is slow, so call it on a thread."""
        found = {}
        for raw_name, version, *data in self.fetched:
            name = raw_name.decode()
            found[name] = Part(version, _decoder(name)(data[0])) if data else self.known[name]
        if SHELF not in found:
            return found
        known: Any = self.known[SHELF].value if SHELF in self.known else None
        shelf = known
        if found[SHELF] is not self.known.get(SHELF):
            shelf = found[SHELF].value.applied_to(found[ARRAYS].value)
        if shelf is not known or found.get(POSTED_LISTS) is not self.known.get(POSTED_LISTS):
            shelf = with_popularity(shelf, posted_lists_in(found).later)
        if shelf is not known:
            if known:
                shelf.reuse_caches_of(known)
            found[SHELF] = Part(found[SHELF].version, shelf)
        return found


async def read(
    redis: RedisClient,
    shelf: str,
    prefixes: Sequence[str],
    known: Parts | None = None,
    timeout: float | None = None,
) -> Reading:
    """Read the counters, and the parts whose names start with any of the prefixes.

    An old shelf is migrated first.
    """
    known = known or {}
    versions = [field for name, part in known.items() for field in (name.encode(), part.version)]
    while True:
        _, now, flat, log_length, fetched = await redis.run(
            "read_parts", shelf, (" ".join(prefixes), *versions), timeout=timeout
        )
        if (meta := Metadata.of(flat, now, log_length)).number("format") == FORMAT:
            return Reading(meta, fetched, known)
        await migrate(redis, shelf)


async def values(redis: RedisClient, shelf: str, names: Sequence[str]) -> list[bytes | None]:
    """Read parts that have no versions, in pages."""
    found: list[bytes | None] = []
    while wanted := names[len(found) : len(found) + _NAMES_A_PAGE]:
        _, page = await redis.run("read_page", shelf, ("parts", *wanted), timeout=LONG_TIMEOUT)
        found += [value for value, _ in page]
    return found


def serving_version(parts: Parts) -> bytes:
    """Return a version that changes with anything that a decision must obey at once."""
    return b"".join(
        parts[name].version for name in (SHELF, SOLD_OUT, POSTED_LISTS, PLACEMENTS) if name in parts
    )


def shelf_in(parts: Parts) -> Shelf:
    """Return the shelf, with only the items that are in stock on offer."""
    shelf: Shelf = parts[SHELF].value
    return shelf.with_stock(parts[SOLD_OUT].value) if SOLD_OUT in parts else shelf


def placements_in(parts: Parts) -> list[str]:
    """Name the shelves that share this one's catalogue."""
    return parts[PLACEMENTS].value if PLACEMENTS in parts else []


def connection_in(parts: Parts) -> Connection | None:
    """Return the shelf's connection to a shop, if it has one."""
    return parts[CONNECTION].value if CONNECTION in parts else None


def posted_lists_in(parts: Parts) -> PostedLists:
    """Return the last two price lists."""
    return parts[POSTED_LISTS].value if POSTED_LISTS in parts else PostedLists()


def snapshot_in(parts: Parts) -> Snapshot:
    """Return the snapshot with its levels."""
    levels = (part.value for name, part in parts.items() if name.startswith(LEVEL))
    snapshot: Snapshot = parts[FIT].value if FIT in parts else Snapshot()
    return replace(snapshot, levels=tuple(sorted(levels, key=lambda level: level.bin)))


def _stock_changes(data: bytes) -> dict[str, bool]:
    """Decode a line for each item. It starts with a tab if the item is back in stock."""
    return {line.removeprefix("\t"): line.startswith("\t") for line in data.decode().split("\n") if line}


def _decoder(name: str) -> Callable[[bytes], Any]:
    decoders: dict[str, Callable[[bytes], Any]] = {
        ARRAYS: unpack_shelf,
        CONNECTION: msgpack.Decoder(Connection).decode,
        EDITS: unpack_edits,
        FIT: unpack_fit,
        LEVEL: unpack_level,
        SOLD_OUT: _stock_changes,
        PLACEMENTS: lambda data: data.decode().split(),
        POSTED_LISTS: unpack_posted_lists,
        OUTCOMES: unpack_summary,
        OFFERS: unpack_summary,
    }
    return decoders.get(name.rstrip(digits), unpack)
