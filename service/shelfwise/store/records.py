"""The bytes of one decision, and of the entries in a shelf's log."""

import math
import struct
import zlib
from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import NamedTuple, get_args

import numpy as np

from shelfwise.catalog.encoding import Encoder
from shelfwise.catalog.labels import item_keys
from shelfwise.catalog.outcomes import UNKNOWN_SLOT, UNTIMED, Outcomes
from shelfwise.catalog.settings import Mode
from shelfwise.choice.arrays import Floats
from shelfwise.policies.decider import Decision
from shelfwise.policies.protocol import STEP_NAMES
from shelfwise.store.codec import pack, unpack

NO_EXPERIMENT, TREATED, HELD_OUT = range(3)
NO_REQUEST = bytes(24)

_MODES: tuple[Mode, ...] = get_args(Mode)
# The ids follow the head, one a line, then the table of shown items and the context, as doubles.
# Then comes the tail, which a record of format 1 lacks.
_FIELDS = {
    "created": "d",  # Redis adds it
    "token": "8s",
    "request": "24s",  # a hash of the request_id, then 8 bytes of one of the body
    "mode": "B",
    "bin": "B",  # in format 1; now _IN_TAIL
    "arm": "B",
    "size": "B",
    "bucket": "B",
    "experiment": "I",
    "model_version": "I",
    "expected_revenue": "d",
    "lower_bound": "d",
    "ids_length": "H",
}
_TIME = struct.calcsize(_FIELDS["created"])
_HEAD = struct.Struct("<" + "".join(_FIELDS.values())[1:])
_TAIL = struct.Struct("<IHBB?")  # bin, layout, length of the context, SupCB's step, whether it eliminated
_IN_TAIL = 255
_DECISION, _HISTORY = b"dh"
_BLOCK_OUTCOMES = 2_000


class Envelope(NamedTuple):
    """What a record holds besides the offer."""

    token: bytes
    request: bytes
    mode: Mode
    arm: int
    bucket: int
    experiment: int
    model_version: int
    layout: int  # the encoder's


class Record(NamedTuple):
    envelope: Envelope
    bin: int
    expected_revenue: float
    lower_bound: float | None
    ids: list[str]
    table: Floats
    context: Floats
    created_ms: float

    def decision(self) -> Decision:
        """Without its rows, which may since have moved."""
        rows, figures = np.empty(0, np.int64), (self.bin, self.expected_revenue)
        return Decision(rows, self.table, self.context, *figures, lower_bound=self.lower_bound)


class Block(NamedTuple):
    """The outcomes of one log entry."""

    outcomes: Outcomes
    ids: list[str]


def lua_declarations() -> str:
    """The layout for the scripts: FIELD_AT is where a field starts, counting from 1."""
    starts = accumulate(map(struct.calcsize, _FIELDS.values()), initial=1)
    lines = [f"local {name.upper()}_AT = {at}" for name, at in zip([*_FIELDS, "ids"], starts, strict=True)]
    modes = ", ".join(map(repr, _MODES))
    lines.append(f"local STEPS = {{{', '.join(map(repr, STEP_NAMES))}}}")
    lines.append(f"local IN_TAIL, TAIL_LENGTH = {_IN_TAIL}, {_TAIL.size}")
    return "\n".join([*lines, f"local HELD_OUT, MODES = {HELD_OUT}, {{[0] = {modes}}}"])


def pack_record(envelope: Envelope, decision: Decision, ids: Sequence[str]) -> bytes:
    token, request, mode, arm, bucket, experiment, version, layout = envelope
    names = "\n".join(ids).encode()
    figures = decision.expected_revenue, math.nan if decision.lower_bound is None else decision.lower_bound
    small = _MODES.index(mode), _IN_TAIL, arm, len(ids), bucket
    head = _HEAD.pack(token, request, *small, experiment, version % 2**32, *figures, len(names))
    tail = _TAIL.pack(decision.bin, layout, len(decision.context), decision.step, decision.has_eliminated)
    return b"".join((head, names, decision.table.tobytes(), decision.context.tobytes(), tail))


def unpack_record(stored: bytes, encoder: Encoder) -> Record:
    token, request, mode, bin_, arm, size, bucket, experiment, version, expected, bound, length = (
        _HEAD.unpack_from(stored, _TIME)
    )
    start, end, layout, context_size = _TIME + _HEAD.size, len(stored), 0, len(encoder.layouts[0].context)
    if bin_ == _IN_TAIL:
        end -= _TAIL.size
        bin_, layout, context_size, _, _ = _TAIL.unpack_from(stored, end)
    numbers = np.frombuffer(stored[start + length : end])
    split = len(numbers) - context_size
    return Record(
        Envelope(token, request, _MODES[mode], arm, bucket, experiment, version, layout),
        bin_,
        expected,
        None if math.isnan(bound) else bound,
        stored[start : start + length].decode().split("\n") if size else [],
        numbers[:split].reshape(-1, size) if size else np.empty((0, 0)),
        numbers[split:].reshape(context_size, 1),
        *struct.unpack_from("<d", stored),
    )


def history_entries(outcomes: Outcomes, ids: Sequence[str]) -> Iterator[bytes]:
    for first in range(0, len(outcomes), _BLOCK_OUTCOMES):
        block = outcomes[first : first + _BLOCK_OUTCOMES]
        start = outcomes.offsets[first]
        yield bytes([_HISTORY]) + zlib.compress(pack([block, ids[start : start + block.offsets[-1]]]), 1)


def unpack_entry(entry: bytes, encoder: Encoder) -> Block | tuple[Record, int]:
    """A block of imported history, or one decision with the position that was chosen."""
    if entry[0] == _DECISION:
        return unpack_record(entry[2:], encoder), int.from_bytes(entry[1:2], signed=True)
    fields, ids = unpack(zlib.decompress(entry[1:]))
    if "layout" not in fields:  # format 1
        count = len(fields["chosen"])
        fields |= {"items": item_keys(ids), "slots": np.full(len(ids), UNKNOWN_SLOT), "layout": 0}
        fields |= {"times": np.full(count, math.nan), "marks": np.full(count, UNTIMED)}
    return Block(Outcomes(**fields), ids)
