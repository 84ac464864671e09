"""The entries of a shelf's log: decisions with their outcomes, refunds, blocks of history, and amendments."""

import math
import struct
import zlib
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from shelfwise.catalog.encoding import Encoder
from shelfwise.catalog.labels import item_keys
from shelfwise.catalog.outcomes import FIRST_FEATURE, UNKNOWN_SLOT, UNTIMED, Outcomes
from shelfwise.choice.arrays import Indices
from shelfwise.choice.likelihood import NO_PURCHASE
from shelfwise.errors import Corrupt
from shelfwise.store.codec import pack, unpack
from shelfwise.store.records import Record, unpack_record

# An entry's first byte. The scripts write the first three kinds.
_DECISION, _BASKET, _REFUND, _HISTORY = b"d", b"k", b"f", b"h"
_TAKINGS, _REFUNDED = struct.Struct("<dd"), struct.Struct("<BBIdd")
UPLOAD, UNLEARN, ROLLBACK = b"b", b"u", b"r"
_BLOCK_OUTCOMES, BLOCKS_A_LESSON = 2_000, 100


class Served(NamedTuple):
    record: Record
    chosen: int  # of a basket, the one unit that stands for it
    takings: tuple[float, float] | None = None  # revenue and cost, unless they are that unit's


class Refunded(NamedTuple):
    """Only where a holdout counted the sale."""

    arm: int
    bucket: int
    experiment: int
    amount: float
    cost: float


class Block(NamedTuple):
    outcomes: Outcomes
    ids: list[str]


class Upload(NamedTuple):
    """It comes just before its blocks."""

    import_id: str
    blocks: int


class Unlearn(NamedTuple):
    import_id: str


class Rollback(NamedTuple):
    checkpoint: bytes  # a copy, since the original may be pruned before the learner gets here


Entry = Served | Refunded | Block | Upload | Unlearn | Rollback


def one_lesson(entries: Sequence[bytes]) -> list[bytes]:
    """The first entries, as far as they can be learned at once, and in bounded memory.

    An upload may only come first, and an amendment that takes learning back only alone.
    """
    lesson, blocks = [*entries[:1]], 0
    for entry in entries[1:] if lesson and not lesson[0].startswith((UNLEARN, ROLLBACK)) else ():
        blocks += entry.startswith(_HISTORY)
        if entry.startswith((UPLOAD, UNLEARN, ROLLBACK)) or blocks > BLOCKS_A_LESSON:
            break
        lesson.append(entry)
    return lesson


def upload_entry(upload: Upload) -> bytes:
    return UPLOAD + f"{upload.import_id} {upload.blocks}".encode()


def history_entries(outcomes: Outcomes, ids_of: Callable[[Indices], list[str]]) -> Iterator[bytes]:
    for first in range(0, len(outcomes), _BLOCK_OUTCOMES):
        block = outcomes[first : first + _BLOCK_OUTCOMES]
        yield _HISTORY + zlib.compress(pack([block, ids_of(block.items)]), 1)


def unpack_entry(entry: bytes, encoder: Encoder) -> Entry:
    kind = entry[:1]
    try:
        if kind == _DECISION:
            return _served(entry[1:2], entry[2:], encoder)
        if kind == _BASKET:
            served = _served(entry[1:2], entry[2 + _TAKINGS.size :], encoder)
            return served._replace(takings=_TAKINGS.unpack_from(entry, 2))
        if kind == _REFUND:
            return Refunded(*_REFUNDED.unpack(entry[1:]))
        if kind == _HISTORY:
            return _block(entry[1:], encoder)
        if kind == UPLOAD:
            import_id, blocks = entry[1:].decode().split()
            return Upload(import_id, int(blocks))
        if kind == UNLEARN:
            return Unlearn(entry[1:].decode())
    except (zlib.error, struct.error, ValueError, TypeError, LookupError, AttributeError) as error:
        raise Corrupt(f"a log entry cannot be read: {type(error).__name__}") from None
    if kind == ROLLBACK:
        return Rollback(entry[1:])
    raise Corrupt("a log entry is of no known kind")


def _served(choice: bytes, stored: bytes, encoder: Encoder) -> Served:
    record, chosen = unpack_record(stored, encoder), int.from_bytes(choice, signed=True)
    if not NO_PURCHASE <= chosen < len(record.ids):
        raise Corrupt("a stored choice is none of the items that were shown")
    return Served(record, chosen)


def _block(data: bytes, encoder: Encoder) -> Block:
    fields, ids = unpack(zlib.decompress(data))
    if "layout" not in fields:  # format 1
        count = len(fields["chosen"])
        fields |= {"items": item_keys(ids), "slots": np.full(len(ids), UNKNOWN_SLOT), "layout": 0}
        fields |= {"times": np.full(count, math.nan), "marks": np.full(count, UNTIMED)}
    outcomes = Outcomes(**fields)
    layout = encoder.layouts[outcomes.layout]
    shapes = (FIRST_FEATURE + len(layout.features), len(ids)), (len(layout.context), len(outcomes))
    if (outcomes.shown.shape, outcomes.context.shape) != shapes or outcomes.offsets[-1] != len(ids):
        raise Corrupt("a block of history does not fit the shelf")
    return Block(outcomes, ids)
