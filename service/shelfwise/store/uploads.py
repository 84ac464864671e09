"""What is kept of a shelf's catalogue files: how to undo the last, and the prices that were handed out."""

import zlib
from typing import Any, NamedTuple

import numpy as np
from msgspec import Raw, Struct, json

from shelfwise.choice.arrays import Floats, Indices
from shelfwise.store import books, parts
from shelfwise.store.codec import pack, unpack
from shelfwise.store.definition import LAST_UPLOAD
from shelfwise.store.keys import key_of
from shelfwise.store.link import PATIENT_SECONDS, Link

_UNDO, _HANDOUTS = "past:upload:undo", "past:handouts"
_DIGESTS_KEPT, _HANDOUTS_KEPT = 50, 7


class About(Struct, frozen=True):
    kind: str  # catalog, orders or undo
    at_ms: int
    digests: list[str]  # of the latest files

    @staticmethod
    def of(stored: bytes | None) -> "About | None":
        return json.decode(stored, type=About) if stored else None


class Undo(Struct, frozen=True):
    """Each pair is what a thing was before the upload, and after it. Only those that differ are here."""

    order: list[str]  # of the ids before
    items: dict[str, tuple[Raw, Raw]]  # null while the item is off the shelf
    stock: dict[str, tuple[int | None, int | None]]
    settings: dict[str, tuple[Any, Any]]

    @staticmethod
    def of(stored: bytes) -> "Undo":
        return json.decode(zlib.decompress(stored), type=Undo)


class Handout(NamedTuple):
    """The prices in one download that were not list prices."""

    keys: Indices
    prices: Floats
    list_prices: Floats


class Surroundings(NamedTuple):
    """What an upload must know of a shelf besides its definition."""

    stock: dict[str, int] = {}  # noqa: RUF012 (it is never changed)
    handouts: tuple[Handout, ...] = ()


def upload_parts(
    kind: str, at_ms: int, undo: Undo, digest: str | None, last: About | None
) -> dict[str, bytes]:
    digests = [*(last.digests if last else ()), *([digest] if digest else ())][-_DIGESTS_KEPT:]
    return {LAST_UPLOAD: json.encode(About(kind, at_ms, digests)), _UNDO: zlib.compress(json.encode(undo), 1)}


async def read_last_upload(link: Link, shelf: str) -> About | None:
    return About.of(*await parts.values(link, shelf, [LAST_UPLOAD]))


async def read_undo(link: Link, shelf: str) -> tuple[bytes | None, bytes | None]:
    """The last upload's `About` and `Undo`, still packed."""
    about, undo = await parts.values(link, shelf, [LAST_UPLOAD, _UNDO])
    return about, undo


async def read_surroundings(link: Link, shelf: str) -> Surroundings:
    if not await link.command("EXISTS", key_of(shelf, "meta")):
        return Surroundings()
    return Surroundings(await books.all_stock(link, shelf), await _read_handouts(link, shelf))


async def note_handout(link: Link, shelf: str, handout: Handout) -> None:
    earlier = await _read_handouts(link, shelf)
    if len(handout.keys) and not (earlier and all(map(np.array_equal, earlier[-1], handout))):
        kept = pack([*earlier, handout][-_HANDOUTS_KEPT:])
        await link.run("keep_part", shelf, (_HANDOUTS, kept), replicated=True, timeout=PATIENT_SECONDS)


async def _read_handouts(link: Link, shelf: str) -> tuple[Handout, ...]:
    (stored,) = await parts.values(link, shelf, [_HANDOUTS])
    return tuple(Handout(*each) for each in unpack(stored)) if stored else ()
