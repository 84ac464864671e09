"""A shelf's large values, stored as named and stamped parts so that only changed ones travel."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from string import digits
from typing import Any, NamedTuple

from shelfwise.policies.snapshot import Snapshot
from shelfwise.store.codec import unpack, unpack_edits, unpack_fit, unpack_level, unpack_shelf, unpack_summary
from shelfwise.store.definition import ARRAYS, EDITS
from shelfwise.store.keys import FORMAT
from shelfwise.store.link import Link
from shelfwise.store.meta import Meta
from shelfwise.store.migration import migrate

SHELF = EDITS  # decoded, it is the shelf with its edits applied
FIT = "serve:fit"
LEVEL = "serve:level:"
STATE = "learn:state"
OUTCOMES = "learn:outcomes:"
OFFERS = "learn:offers:"
ARCHIVE = "learn:archive"  # the index of the next
PAST = "past:"
REPORT = "report"
DEFINING = (ARRAYS,)
SERVING = ("serve:",)
LEARNING = ("serve:", "learn:", REPORT)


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


def snapshot_in(parts: Parts) -> Snapshot:
    levels = (part.value for name, part in parts.items() if name.startswith(LEVEL))
    snapshot: Snapshot = parts[FIT].value if FIT in parts else Snapshot()
    return replace(snapshot, levels=tuple(sorted(levels, key=lambda level: level.bin)))


def _decoder(name: str) -> Callable[[bytes], Any]:
    decoders = {
        ARRAYS: unpack_shelf,
        EDITS: unpack_edits,
        FIT: unpack_fit,
        LEVEL: unpack_level,
        OUTCOMES: unpack_summary,
        OFFERS: unpack_summary,
    }
    return decoders.get(name.rstrip(digits), unpack)
