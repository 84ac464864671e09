"""A shelf's large values, stored as named and stamped parts so that only changed ones travel."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, NamedTuple

from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.gaussian import Gaussian
from shelfwise.policies.snapshot import Snapshot
from shelfwise.store.codec import unpack, unpack_level, unpack_shelf
from shelfwise.store.link import Link

SHELF = "serve:shelf"
FIT = "serve:fit"
LEVEL = "serve:level:"
ITEMS = "items"
REPORT = "report"
SERVING = ("serve:",)
LEARNING = ("serve:", "learn:", REPORT)


@dataclass(frozen=True)
class Meta:
    """A shelf's counters, as read at one instant."""

    fields: Mapping[str, str]
    now_ms: int
    log_length: int

    def number(self, field: str) -> int:
        return int(self.fields.get(field, 0))

    def by_label(self, counter: str) -> dict[str, int]:
        """Labels are modes, and "holdout"."""
        prefix = f"{counter}:"
        return {
            name[len(prefix) :]: int(value) for name, value in self.fields.items() if name.startswith(prefix)
        }

    def total(self, counter: str) -> int:
        return sum(self.by_label(counter).values())

    def money(self, counter: str, label: str | None = None) -> Decimal:
        units, micros = (
            self.total(name) if label is None else self.number(f"{name}:{label}")
            for name in (f"{counter}_units", f"{counter}_micros")
        )
        return units + Decimal(micros).scaleb(-6)

    @property
    def pending(self) -> int:
        return self.total("decisions") - sum(map(self.total, ("purchases", "no_purchases", "unanswered")))

    @property
    def learned_position(self) -> int:
        return self.number("dropped") + self.number("learned")

    @property
    def unlearned(self) -> int:
        return self.log_length - self.number("learned")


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

    def parts(self) -> Parts:
        """Decode what changed. For a large shelf this is slow enough to belong on a thread."""
        found = {}
        for raw_name, stamp, *data in self.fetched:
            name = raw_name.decode()
            found[name] = Part(stamp, _decoder(name)(data[0])) if data else self.known[name]
        return found


async def read(
    link: Link, shelf: str, prefixes: Sequence[str], known: Parts | None = None, timeout: float | None = None
) -> Reading:
    """The counters, and the parts whose names start with any of the prefixes."""
    known = known or {}
    stamps = [field for name, part in known.items() for field in (name.encode(), part.stamp)]
    _, now, flat, log_length, fetched = await link.run(
        "read_parts", shelf, (" ".join(prefixes), *stamps), timeout=timeout
    )
    fields = {name.decode(): value.decode() for name, value in zip(flat[::2], flat[1::2], strict=True)}
    return Reading(Meta(fields, now, log_length), fetched, known)


def fit_part(snapshot: Snapshot) -> dict[str, Any]:
    names = ("fit", "version", "observations", "bin_counts", "deviations")
    return {name: getattr(snapshot, name) for name in names}


def snapshot_in(parts: Parts) -> Snapshot:
    shelf: Shelf = parts[SHELF].value
    if FIT not in parts:
        return Snapshot(shelf.encoder.prior)
    fields = parts[FIT].value
    count = sum(name.startswith(LEVEL) for name in parts)
    levels = tuple(parts[f"{LEVEL}{bin_}"].value for bin_ in range(1, count + 1))
    return Snapshot(**{**fields, "fit": Gaussian(**fields["fit"])}, levels=levels)


def _decoder(name: str) -> Callable[[bytes], Any]:
    if name == SHELF:
        return unpack_shelf
    return unpack_level if name.startswith(LEVEL) else unpack
