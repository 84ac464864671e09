"""Stored values as MessagePack. Field names here are part of the storage format."""

import zlib
from dataclasses import replace
from typing import Any

import numpy as np
from msgspec import msgpack
from scipy import sparse

from shelfwise.catalog.attributes import Attribute
from shelfwise.catalog.belief import Belief
from shelfwise.catalog.edits import Edits, Entry
from shelfwise.catalog.encoding import Encoder, Layout
from shelfwise.catalog.settings import Settings
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.evidence import Evidence
from shelfwise.choice.factor import Factor
from shelfwise.learning.periods import Calendar
from shelfwise.learning.recollection import Recollection
from shelfwise.learning.summary import Summary
from shelfwise.policies.snapshot import Audience, Level, Pool, Snapshot
from shelfwise.pricing.lists import Board, PriceList

_ARRAY, _SPARSE, _DEFLATED, _HALVED = 1, 2, 3, 4
_HALF, _LARGEST_HALF = "<f2", 65_504
_WORTH_DEFLATING = 4_096  # bytes


def _pack_array(value: Any) -> msgpack.Ext:
    if isinstance(value, sparse.csr_array):
        return msgpack.Ext(_SPARSE, pack([value.shape, value.data, value.indices, value.indptr]))
    if not isinstance(value, np.ndarray):
        raise NotImplementedError(type(value))
    if value.dtype == np.float32:  # a factor's links, which only shape draws and errors
        code, raw = _HALVED, np.clip(value, -_LARGEST_HALF, _LARGEST_HALF).astype(_HALF).tobytes()
    elif value.dtype.kind == "i" and value.nbytes > _WORTH_DEFLATING:  # indices repeat from item to item
        code, raw = _DEFLATED, zlib.compress(value.tobytes(), 1)
    else:
        code, raw = _ARRAY, value.tobytes()
    return msgpack.Ext(code, msgpack.encode([value.dtype.str, value.shape, raw]))


def _unpack_array(code: int, data: memoryview) -> Any:
    if code == _SPARSE:
        shape, *arrays = unpack(data)
        return sparse.csr_array(tuple(arrays), tuple(shape))
    dtype, shape, raw = msgpack.decode(data)
    stored = np.frombuffer(
        zlib.decompress(raw) if code == _DEFLATED else raw, _HALF if code == _HALVED else dtype
    )
    # Always a copy, because numba compiles again for read-only arrays.
    return stored.reshape(shape).astype(dtype)


def pack(value: Any) -> bytes:
    """Dataclasses become maps of their fields, and arrays keep their type and shape."""
    return msgpack.encode(value, enc_hook=_pack_array)


def unpack(data: bytes | memoryview) -> Any:
    return msgpack.decode(data, ext_hook=_unpack_array)


def pack_shelf(shelf: Shelf) -> bytes:
    return _pack_with_settings(shelf)


def unpack_shelf(data: bytes) -> Shelf:
    return Shelf(**_unpack_with_settings(data))


def pack_edits(edits: Edits) -> bytes:
    return _pack_with_settings(edits)


def unpack_edits(data: bytes) -> Edits:
    fields = _unpack_with_settings(data)
    return Edits(
        **{**fields, "entries": {item_id: Entry(*entry) for item_id, entry in fields["entries"].items()}}
    )


def _pack_with_settings(value: Shelf | Edits) -> bytes:
    fields = {name: getattr(value, name) for name in value.__dataclass_fields__}
    return pack({**fields, "settings": value.settings.model_dump()})


def _unpack_with_settings(data: bytes) -> dict[str, Any]:
    fields = unpack(data)
    stored = fields["encoder"]
    encoder = Encoder(
        tuple(map(attribute_from, stored["features"])),
        tuple(map(attribute_from, stored["context"])),
        tuple(stored["taste_features"]),
        tuple(stored["price_features"]),
        stored["price_unit"],
        tuple(Layout(*map(tuple, layout)) for layout in stored["layouts"]),
    )
    return {**fields, "settings": Settings.model_validate(fields["settings"]), "encoder": encoder}


def pack_fit(snapshot: Snapshot) -> bytes:
    """A snapshot without its levels, which are parts of their own."""
    return pack(replace(snapshot, levels=()))


def unpack_fit(data: bytes) -> Snapshot:
    fields = unpack(data)
    pool = fields["pool"] and Pool(**fields["pool"])
    audience = fields["audience"] and Audience(**fields["audience"])
    return Snapshot(
        **{**fields, "fit": _belief(fields["fit"]), "levels": (), "pool": pool, "audience": audience}
    )


def unpack_level(data: bytes) -> Level:
    fields = unpack(data)
    return Level(
        **{**fields, "guide": _belief(fields["guide"]), "own": fields["own"] and _belief(fields["own"])}
    )


def unpack_board(data: bytes) -> Board:
    return Board(*(fields and PriceList(**fields) for fields in unpack(data)))


def unpack_summary(data: bytes) -> Summary:
    return _summary(unpack(data))


def unpack_recollection(fields: dict[str, Any]) -> Recollection:
    fit, summary, calendar = (
        _belief(fields["fit"]),
        _summary(fields["summary"]),
        calendar_from(fields["calendar"]),
    )
    return Recollection(**{**fields, "fit": fit, "summary": summary, "calendar": calendar})


def calendar_from(fields: dict[str, Any]) -> Calendar:
    return Calendar(tuple(fields["starts"]), fields["last_mark"])


def _summary(fields: dict[str, Any]) -> Summary:
    return Summary(**{**fields, "evidence": Evidence(**fields["evidence"])})


def attribute_from(fields: dict[str, Any]) -> Attribute:
    return Attribute(**{**fields, "levels": None if fields["levels"] is None else tuple(fields["levels"])})


def _belief(fields: dict[str, Any]) -> Belief:
    return Belief(**{**fields, "factor": Factor(*fields["factor"])})
