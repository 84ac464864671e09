"""Stored values as MessagePack. Field names here are part of the storage format."""

from typing import Any

import numpy as np
from msgspec import msgpack

from shelfwise.catalog.attributes import Attribute
from shelfwise.catalog.encoding import Encoder, Parameter
from shelfwise.catalog.settings import Settings
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.gaussian import Gaussian
from shelfwise.policies.snapshot import Level

_ARRAY = 1


def _pack_array(value: Any) -> msgpack.Ext:
    if not isinstance(value, np.ndarray):
        raise NotImplementedError(type(value))
    return msgpack.Ext(_ARRAY, msgpack.encode([value.dtype.str, value.shape, value.tobytes()]))


def _unpack_array(code: int, data: memoryview) -> Any:
    dtype, shape, raw = msgpack.decode(data)
    # A copy, because numba compiles again for read-only arrays.
    return np.frombuffer(raw, dtype).reshape(shape).copy()


def pack(value: Any) -> bytes:
    """Dataclasses become maps of their fields, and arrays keep their type and shape."""
    return msgpack.encode(value, enc_hook=_pack_array)


def unpack(data: bytes) -> Any:
    return msgpack.decode(data, ext_hook=_unpack_array)


def pack_shelf(shelf: Shelf) -> bytes:
    fields = {name: getattr(shelf, name) for name in Shelf.__dataclass_fields__}
    return pack({**fields, "settings": shelf.settings.model_dump()})


def unpack_shelf(data: bytes) -> Shelf:
    fields = unpack(data)
    stored = fields["encoder"]
    encoder = Encoder(
        tuple(map(_attribute, stored["features"])),
        tuple(map(_attribute, stored["context"])),
        tuple(stored["taste_features"]),
        tuple(stored["price_features"]),
        stored["item_effects"],
        stored["price_unit"],
        tuple(Parameter(*parameter) for parameter in stored["parameters"]),
    )
    return Shelf(**{**fields, "settings": Settings.model_validate(fields["settings"]), "encoder": encoder})


def unpack_level(data: bytes) -> Level:
    fields = unpack(data)
    return Level(Gaussian(**fields["guide"]), Gaussian(**fields["own"]), fields["below"], fields["inside"])


def _attribute(fields: dict[str, Any]) -> Attribute:
    levels = fields["levels"]
    return Attribute(
        fields["name"], fields["centre"], fields["spread"], None if levels is None else tuple(levels)
    )
