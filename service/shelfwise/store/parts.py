"""A shelf's large values, stored as named and stamped parts so that only changed ones travel."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from string import digits
from typing import Any, NamedTuple

from shelfwise.catalog.shelf import Shelf
from shelfwise.policies.snapshot import Snapshot
from shelfwise.pricing.lists import Board
from shelfwise.store.codec import (
    unpack,
    unpack_board,
    unpack_edits,
    unpack_fit,
    unpack_level,
    unpack_shelf,
    unpack_summary,
)
from shelfwise.store.definition import ARRAYS, EDITS
from shelfwise.store.keys import FORMAT
from shelfwise.store.link import PATIENT_SECONDS, Link
from shelfwise.store.meta import Meta
from shelfwise.store.migration import migrate

SHELF = EDITS  # decoded, it is the shelf with its edits applied
FIT = "serve:fit"
LEVEL = "serve:level:"
SOLD_OUT = "serve:sold_out"  # by purchases, since their stock was last given
BOARD = "serve:prices"
STATE = "learn:state"
OUTCOMES = "learn:outcomes:"
OFFERS = "learn:offers:"
ARCHIVE = "learn:archive"  # the index of the next
PAST = "past:"
REPORT = "report"
DEFINING = (ARRAYS,)
SERVING = ("serve:",)
LEARNING = (ARRAYS, FIT, LEVEL, "learn:", REPORT)
_NAMES_A_PAGE = 500


class Part(NamedTuple):
    stamp: bytes
    value: Any


Parts = dict[str, Part]


class Reading(NamedTuple):
    meta: Meta
    fetched: list[list[bytes]]
    known: Parts

    @property
    def is_unchanged(self) -> bool:
        return len(self.fetched) == len(self.known) and all(len(each) == 2 for each in self.fetched)

    def value_of(self, name: str) -> Any:
        """Of one part that was fetched, or None."""
        return next((_decoder(name)(each[2]) for each in self.fetched if each[0] == name.encode()), None)

    def parts(self) -> Parts:
        """Decode what changed. For a large shelf this is slow enough to belong on a thread."""
        found = {}
        for raw_name, stamp, *data in self.fetched:
            name = raw_name.decode()
            found[name] = Part(stamp, _decoder(name)(data[0])) if data else self.known[name]
        if SHELF in found and found[SHELF] is not self.known.get(SHELF):
            shelf = found[SHELF].value.applied_to(found[ARRAYS].value)
            if SHELF in self.known:
                shelf.succeed(self.known[SHELF].value)
            found[SHELF] = Part(found[SHELF].stamp, shelf)
        return found


async def read(
    link: Link, shelf: str, prefixes: Sequence[str], known: Parts | None = None, timeout: float | None = None
) -> Reading:
    """The counters, and the parts whose names start with any of the prefixes. An old shelf is migrated."""
    known = known or {}
    stamps = [field for name, part in known.items() for field in (name.encode(), part.stamp)]
    while True:
        _, now, flat, log_length, fetched = await link.run(
            "read_parts", shelf, (" ".join(prefixes), *stamps), timeout=timeout
        )
        if (meta := Meta.of(flat, now, log_length)).number("format") == FORMAT:
            return Reading(meta, fetched, known)
        await migrate(link, shelf)


async def values(link: Link, shelf: str, names: Sequence[str]) -> list[bytes | None]:
    """Of parts that have no stamps, in pages."""
    found: list[bytes | None] = []
    while wanted := names[len(found) : len(found) + _NAMES_A_PAGE]:
        _, page = await link.run("read_page", shelf, ("parts", *wanted), timeout=PATIENT_SECONDS)
        found += [value for value, _ in page]
    return found


def serving_stamp(parts: Parts) -> bytes:
    """It changes with whatever a decision must obey at once."""
    return b"".join(parts[name].stamp for name in (SHELF, SOLD_OUT, BOARD) if name in parts)


def shelf_in(parts: Parts) -> Shelf:
    shelf: Shelf = parts[SHELF].value
    return shelf.without(parts[SOLD_OUT].value) if SOLD_OUT in parts else shelf


def board_in(parts: Parts) -> Board:
    return parts[BOARD].value if BOARD in parts else Board()


def snapshot_in(parts: Parts) -> Snapshot:
    levels = (part.value for name, part in parts.items() if name.startswith(LEVEL))
    snapshot: Snapshot = parts[FIT].value if FIT in parts else Snapshot()
    return replace(snapshot, levels=tuple(sorted(levels, key=lambda level: level.bin)))


def _decoder(name: str) -> Callable[[bytes], Any]:
    decoders: dict[str, Callable[[bytes], Any]] = {
        ARRAYS: unpack_shelf,
        EDITS: unpack_edits,
        FIT: unpack_fit,
        LEVEL: unpack_level,
        SOLD_OUT: lambda data: data.decode().split("\n"),
        BOARD: unpack_board,
        OUTCOMES: unpack_summary,
        OFFERS: unpack_summary,
    }
    return decoders.get(name.rstrip(digits), unpack)
