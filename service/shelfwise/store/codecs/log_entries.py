"""The entries of a shelf's log: outcomes, refunds, history chunks, and requests to undo learning."""

import math
import struct
import zlib
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from shelfwise.catalog.encoding.encoder import Encoder
from shelfwise.catalog.encoding.labels import item_keys
from shelfwise.catalog.outcomes import FIRST_FEATURE, UNKNOWN_SLOT, UNTIMED, Outcomes
from shelfwise.choice.arrays import Indices
from shelfwise.choice.likelihood import NO_PURCHASE
from shelfwise.errors import Corrupt
from shelfwise.store.codecs.decisions import DecisionRecord, unpack_record
from shelfwise.store.codecs.values import from_fields, pack, unpack

# An entry's first byte. The scripts write the first three kinds.
_DECISION, _BASKET, _REFUND, _HISTORY = b"d", b"k", b"f", b"h"
_AMOUNTS = struct.Struct("<dd")
_REFUNDED = struct.Struct("<BBIdd")
UPLOAD, UNLEARN, ROLLBACK = b"b", b"u", b"r"
_CHUNK_OUTCOMES = 2_000
CHUNKS_PER_BATCH = 100


class Served(NamedTuple):
    """This is a decision with its outcome."""

    record: DecisionRecord
    chosen: int  # for a basket, the one unit that is learned from
    amounts: tuple[float, float] | None = None  # revenue and cost, unless they are that unit's


class Refunded(NamedTuple):
    """This is a refund, or if negative a further sale. It is logged only if a holdout counted the first."""

    arm: int
    bucket: int
    experiment: int
    amount: float
    cost: float


class HistoryChunk(NamedTuple):
    """This is part of an uploaded history."""

    outcomes: Outcomes
    ids: list[str]


class Upload(NamedTuple):
    """This marks the start of an uploaded history, whose chunks follow it."""

    import_id: str
    chunks: int


class Unlearn(NamedTuple):
    """This asks the learner to remove an upload from the model."""

    import_id: str


class Rollback(NamedTuple):
    """This asks the learner to return to a checkpoint."""

    checkpoint: bytes  # a copy, since the original may be pruned before the learner gets here


LogEntry = Served | Refunded | HistoryChunk | Upload | Unlearn | Rollback


def first_batch(entries: Sequence[bytes]) -> list[bytes]:
    """Return the first entries that can be learned in one refit, in bounded memory.

    An upload can only start a batch, and an unlearning or a rollback is a batch by itself.
    """
    batch = [*entries[:1]]
    chunks = 0
    for entry in entries[1:] if batch and not batch[0].startswith((UNLEARN, ROLLBACK)) else ():
        chunks += entry.startswith(_HISTORY)
        if entry.startswith((UPLOAD, UNLEARN, ROLLBACK)) or chunks > CHUNKS_PER_BATCH:
            break
        batch.append(entry)
    return batch


def request_in(entry: bytes) -> str | None:
    """Name the user's request that an entry belongs to. An outcome or a refund belongs to none."""
    return {UPLOAD: "upload", _HISTORY: "upload", UNLEARN: "unlearn", ROLLBACK: "rollback"}.get(entry[:1])


def upload_entry(upload: Upload) -> bytes:
    return UPLOAD + f"{upload.import_id} {upload.chunks}".encode()


def history_entries(outcomes: Outcomes, ids_of: Callable[[Indices], list[str]]) -> Iterator[bytes]:
    """Pack a history as chunks."""
    for first in range(0, len(outcomes), _CHUNK_OUTCOMES):
        chunk = outcomes[first : first + _CHUNK_OUTCOMES]
        yield _HISTORY + zlib.compress(pack([chunk, ids_of(chunk.items)]), 1)


def unpack_entry(entry: bytes, encoder: Encoder) -> LogEntry:
    """Decode an entry, or raise `Corrupt`."""
    kind = entry[:1]
    try:
        if kind == _DECISION:
            return _served(entry[1:2], entry[2:], encoder)
        if kind == _BASKET:
            served = _served(entry[1:2], entry[2 + _AMOUNTS.size :], encoder)
            return served._replace(amounts=_AMOUNTS.unpack_from(entry, 2))
        if kind == _REFUND:
            return Refunded(*_REFUNDED.unpack(entry[1:]))
        if kind == _HISTORY:
            return _chunk(entry[1:], encoder)
        if kind == UPLOAD:
            import_id, chunks = entry[1:].decode().split()
            return Upload(import_id, int(chunks))
        if kind == UNLEARN:
            return Unlearn(entry[1:].decode())
    except (zlib.error, struct.error, ValueError, TypeError, LookupError, AttributeError) as error:
        raise Corrupt(f"a log entry cannot be read: {type(error).__name__}") from None
    if kind == ROLLBACK:
        return Rollback(entry[1:])
    raise Corrupt("a log entry is of no known kind")


def _served(choice: bytes, stored: bytes, encoder: Encoder) -> Served:
    record = unpack_record(stored, encoder)
    chosen = int.from_bytes(choice, signed=True)
    if not NO_PURCHASE <= chosen < len(record.ids):
        raise Corrupt("a stored choice is none of the items that were shown")
    return Served(record, chosen)


def _chunk(data: bytes, encoder: Encoder) -> HistoryChunk:
    fields, ids = unpack(zlib.decompress(data))
    if "layout" not in fields:  # format 1
        count = len(fields["chosen"])
        fields |= {"items": item_keys(ids), "slots": np.full(len(ids), UNKNOWN_SLOT), "layout": 0}
        fields |= {"times": np.full(count, math.nan), "marks": np.full(count, UNTIMED)}
    outcomes = from_fields(Outcomes, fields)
    layout = encoder.layouts[outcomes.layout]
    shapes = (FIRST_FEATURE + len(layout.features), len(ids)), (len(layout.context), len(outcomes))
    if (outcomes.shown.shape, outcomes.context.shape) != shapes or outcomes.offsets[-1] != len(ids):
        raise Corrupt("a block of history does not fit the shelf")
    return HistoryChunk(outcomes, ids)
