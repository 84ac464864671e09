"""The binary layout of a stored decision."""

import math
import struct
from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from shelfwise.catalog.encoding.encoder import Encoder
from shelfwise.catalog.modes import MODES, Mode
from shelfwise.catalog.outcomes import FIRST_FEATURE
from shelfwise.choice.arrays import Floats
from shelfwise.errors import Corrupt
from shelfwise.holdout.uplift import HELD_OUT, NO_EXPERIMENT
from shelfwise.policies.decider import Decision
from shelfwise.policies.protocol import STEP_NAMES

NO_REQUEST = bytes(24)

_MODE_OF_CODE = {spec.storage_code: mode for mode, spec in MODES.items()}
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
_TAIL_FIELDS = {
    "bin": "I",
    "layout": "H",
    "customer": "I",
    "ids_overflow": "B",  # what `ids_length` has no room for, in units of 2¹⁶
    "step": "B",  # of SupCB
    "flags": "B",
}
_FLAGS = {"eliminated": 1, "deferred": 2, "clamped": 4, "unknown_context": 8}
_ELIMINATED, _DEFERRED, _CLAMPED, _UNKNOWN_CONTEXT = _FLAGS.values()
_TIME = struct.calcsize(_FIELDS["created"])
_HEAD = struct.Struct("<" + "".join(_FIELDS.values())[1:])
_TAIL = struct.Struct("<" + "".join(_TAIL_FIELDS.values()))
_IN_TAIL = 255
# States of an outcome, as in prelude.lua, and the size of each of its layers.
SEEN = b"v"
WITHDRAWN = b"w"
_OUTCOME = struct.Struct("<2xd")
_REQUEST_ID = slice(_TIME + 8, _TIME + 24)


class Envelope(NamedTuple):
    """This is what a stored decision holds besides the offer."""

    token: bytes
    request: bytes
    mode: Mode
    arm: int
    bucket: int
    experiment: int
    model_version: int
    layout: int  # the encoder's layout
    customer: int = 0  # a salted hash of the customer_id, if there was one
    is_deferred: bool = False
    is_clamped: bool = False  # the request gave a feature that was far out of range
    has_unknown_context: bool = False  # the request gave a context value that the shelf has not declared


class DecisionRecord(NamedTuple):
    """This is a stored decision, decoded."""

    envelope: Envelope
    bin: int
    expected_revenue: float
    lower_bound: float | None
    ids: list[str]
    table: Floats
    context: Floats
    created_ms: float

    def decision(self) -> Decision:
        """Return the decision without its rows, which may have moved since."""
        rows = np.empty(0, np.int64)
        figures = (self.bin, self.expected_revenue)
        return Decision(rows, self.table, self.context, *figures, lower_bound=self.lower_bound)


def lua_declarations() -> str:
    """Declare the layout for the scripts.

    FIELD_AT counts from 1, and TAIL_FIELD_AT counts back from the end.
    """
    starts = accumulate(map(struct.calcsize, _FIELDS.values()), initial=1)
    in_tail = accumulate(map(struct.calcsize, _TAIL_FIELDS.values()), initial=-_TAIL.size)
    names: dict[str, object] = {
        **{f"{name}_at": at for name, at in zip([*_FIELDS, "ids"], starts, strict=True)},
        **{f"tail_{name}_at": at for name, at in zip(_TAIL_FIELDS, in_tail, strict=False)},
        **_FLAGS,
        "steps": f"{{{', '.join(map(repr, STEP_NAMES))}}}",
        "modes": "{" + ", ".join(f"[{code}] = {mode!r}" for code, mode in _MODE_OF_CODE.items()) + "}",
        "in_tail": _IN_TAIL,
        "held_out": HELD_OUT,
        "no_experiment": NO_EXPERIMENT,
    }
    return "\n".join(f"local {name.upper()} = {value}" for name, value in names.items())


def request_of(stored: bytes) -> bytes | None:
    """Return the hash of a stored decision's request_id, if it had one."""
    return None if stored[_REQUEST_ID] in NO_REQUEST else stored[_REQUEST_ID]


def outcome_as_of(outcome: bytes, last_round: int) -> bytes:
    """Return an outcome as it stood after a write round, or b"" if there was none yet.

    Format 1 names no round.
    """
    while len(outcome) >= _OUTCOME.size and _OUTCOME.unpack_from(outcome)[0] > last_round:
        outcome = outcome[_OUTCOME.size :]
    return outcome


def pack_record(envelope: Envelope, decision: Decision, ids: Sequence[str]) -> bytes:
    """Pack a decision. The script adds the time of creation."""
    token, request, mode, arm, bucket, experiment, version, layout, customer = envelope[:9]
    names = "\n".join(ids).encode()
    overflow, length = divmod(len(names), 2**16)
    figures = decision.expected_revenue, math.nan if decision.lower_bound is None else decision.lower_bound
    small = MODES[mode].storage_code, _IN_TAIL, arm, len(ids), bucket
    flags = _ELIMINATED * decision.has_eliminated + _DEFERRED * envelope.is_deferred
    flags += _CLAMPED * envelope.is_clamped + _UNKNOWN_CONTEXT * envelope.has_unknown_context
    head = _HEAD.pack(token, request, *small, experiment, version % 2**32, *figures, length)
    tail = _TAIL.pack(decision.bin, layout, customer, overflow, decision.step, flags)
    return b"".join((head, names, decision.table.tobytes(), decision.context.tobytes(), tail))


def unpack_record(stored: bytes, encoder: Encoder) -> DecisionRecord:
    """Decode a decision, or raise `Corrupt`."""
    try:
        return _record(stored, encoder)
    except (struct.error, ValueError, LookupError) as error:
        raise Corrupt(f"a stored decision cannot be read: {type(error).__name__}") from None


def _record(stored: bytes, encoder: Encoder) -> DecisionRecord:
    token, request, mode, bin_, arm, size, bucket, experiment, version, expected, bound, length = (
        _HEAD.unpack_from(stored, _TIME)
    )
    start = _TIME + _HEAD.size
    end = len(stored)
    layout = 0
    customer = 0
    flags = 0
    if bin_ == _IN_TAIL:
        end -= _TAIL.size
        bin_, layout, customer, overflow, _, flags = _TAIL.unpack_from(stored, end)
        length += overflow * 2**16
    features, context = map(len, encoder.layouts[layout])
    ids = stored[start : start + length].decode().split("\n") if size else []
    numbers = np.frombuffer(stored[start + length : end])
    split = size * (FIRST_FEATURE + features)
    (created,) = struct.unpack_from("<d", stored)
    if len(ids) != size or not 0 <= created < 1e15 or not 0 <= expected < 1e15:
        raise ValueError
    extras = customer, bool(flags & _DEFERRED), bool(flags & _CLAMPED), bool(flags & _UNKNOWN_CONTEXT)
    return DecisionRecord(
        Envelope(token, request, _MODE_OF_CODE[mode], arm, bucket, experiment, version, layout, *extras),
        bin_,
        expected,
        None if math.isnan(bound) else bound,
        ids,
        numbers[:split].reshape(FIRST_FEATURE + features, size),
        numbers[split:].reshape(context, 1),
        created,
    )
