"""Stored values as MessagePack.

A dataclass becomes a map of its fields, whose names are part of the format.
"""

import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields as fields_of
from dataclasses import is_dataclass, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
from msgspec import msgpack
from numpy.typing import NDArray
from scipy import sparse

from shelfwise.catalog.edits import EditedItem, Edits
from shelfwise.catalog.encoding.attributes import Attribute
from shelfwise.catalog.encoding.encoder import Encoder, Layout
from shelfwise.catalog.outcomes import COST
from shelfwise.catalog.settings import Settings
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import ABSENT
from shelfwise.choice.covariance_factor import CovarianceFactor
from shelfwise.choice.quadratic_likelihood import QuadraticLikelihood
from shelfwise.learning.checkpoint import Checkpoint
from shelfwise.learning.summary import Summary
from shelfwise.learning.time_blocks import TimeBlocks
from shelfwise.model.posterior import Posterior
from shelfwise.policies.snapshot import Level, McmcDraws, RecentVisits, Snapshot
from shelfwise.pricing.lists import PostedLists, PriceList
from shelfwise.pricing.rounds import Round
from shelfwise.store.codecs import format3

Value = TypeVar("Value")
Fields = Mapping[str, Any]

# MessagePack extension types.
_ARRAY, _SPARSE, _DEFLATED, _HALVED = 1, 2, 3, 4
_HALF = "<f2"
_LARGEST_HALF = 65_504
_WORTH_DEFLATING = 4_096  # bytes

# For each class, the fields that are stored under another name than they have in Python.
_STORED_NAMES = {
    "Attribute": {"scale": "spread", "categories": "levels", "imputed": "blank", "extent": "reach"},
    "Checkpoint": {"model_digest": "basis", "time_blocks": "calendar"},
    "Edits": {"bins_generation": "ladder"},
    "Level": {
        "lower_fit": "guide",
        "bin_fit": "own",
        "lower_count": "below",
        "bin_count": "inside",
        "model_digest": "basis",
    },
    "OutageDetector": {"mean_gap": "usual_gap", "run_length": "silence"},
    "Outcomes": {"time_tags": "marks"},
    "Posterior": {"prior_scales": "spreads"},
    "Report": {"bucket_totals": "tally", "set_aside": "unlearned"},
    "Shelf": {"is_new_item": "is_newcomer", "bins_generation": "ladder"},
    "Snapshot": {"mcmc_draws": "pool", "recent_visits": "audience"},
    "Summary": {
        "likelihood": "evidence",
        "time_label": "period",
        "time_effect": "level",
        "removed": "departed",
        "removed_at": "departed_at",
    },
    "TimeBlocks": {"last_tag": "last_mark"},
}


def pack(value: Any) -> bytes:
    """Encode a value.

    Arrays keep their type and shape, and only a covariance factor's weights are rounded.
    """
    return msgpack.encode(_as_stored(value), enc_hook=_pack_array)


def unpack(data: bytes | memoryview) -> Any:
    """Decode a value, leaving each dataclass as a map of its stored fields."""
    return msgpack.decode(data, ext_hook=_unpack_array)


def from_fields(kind: type[Value], stored: Fields, **decoders: Callable[[Any], Any]) -> Value:
    """Build a dataclass from its stored fields. `decoders` convert the fields that they name, unless None."""
    python_names = {old: new for new, old in _STORED_NAMES.get(kind.__name__, {}).items()}
    fields = {python_names.get(name, name): value for name, value in stored.items()}
    for name, decode in decoders.items():
        if fields.get(name) is not None:
            fields[name] = decode(fields[name])
    return kind(**fields)


def _as_stored(value: Any) -> Any:
    if isinstance(value, CovarianceFactor):
        # Its weights are most of a large model, and they affect only draws and standard errors.
        return [_half_precision(each) if each is value.weights else each for each in value]
    if isinstance(value, Settings):
        return value.model_dump()
    if is_dataclass(value):
        names = _STORED_NAMES.get(type(value).__name__, {})
        fields = [field.name for field in fields_of(value)]
        if isinstance(value, Posterior) and value.fitted_scales is None:
            fields.remove("fitted_scales")  # so that a posterior of format 2 is written back as it was
        return {names.get(name, name): _as_stored(getattr(value, name)) for name in fields}
    if isinstance(value, dict):
        return {key: _as_stored(each) for key, each in value.items()}
    if isinstance(value, list | tuple) and not all(type(each) is str for each in value):
        return [_as_stored(each) for each in value]
    return value


def _extension(code: int, array: NDArray[Any], raw: bytes) -> msgpack.Ext:
    return msgpack.Ext(code, msgpack.encode([array.dtype.str, array.shape, raw]))


def _half_precision(array: NDArray[Any]) -> msgpack.Ext:
    return _extension(_HALVED, array, np.clip(array, -_LARGEST_HALF, _LARGEST_HALF).astype(_HALF).tobytes())


def _pack_array(value: Any) -> msgpack.Ext:
    if isinstance(value, sparse.csr_array):
        return msgpack.Ext(_SPARSE, pack([value.shape, value.data, value.indices, value.indptr]))
    if not isinstance(value, np.ndarray):
        raise NotImplementedError(type(value))
    if value.dtype.kind == "i" and value.nbytes > _WORTH_DEFLATING:  # indices repeat from item to item
        return _extension(_DEFLATED, value, zlib.compress(value.tobytes(), 1))
    return _extension(_ARRAY, value, value.tobytes())


def _unpack_array(code: int, data: memoryview) -> Any:
    if code == _SPARSE:
        shape, *arrays = unpack(data)
        return sparse.csr_array(tuple(arrays), tuple(shape))
    dtype, shape, raw = msgpack.decode(data)
    stored = np.frombuffer(
        zlib.decompress(raw) if code == _DEFLATED else raw, _HALF if code == _HALVED else dtype
    )
    # This always copies, because numba compiles a kernel again for read-only arrays.
    return stored.reshape(shape).astype(dtype)


def unpack_shelf(data: bytes) -> Shelf:
    """Decode a shelf's arrays."""
    stored = with_later_arrays(unpack(data))
    return from_fields(Shelf, stored, settings=Settings.model_validate, encoder=_encoder_from)


def with_later_arrays(stored: Fields) -> dict[str, Any]:
    """Add to a shelf's stored fields the arrays that earlier formats did not have."""
    count = len(stored["ids"])
    defaults = {
        "has_conflict": np.zeros(count, np.bool_),
        "is_out_of_stock": np.zeros(count, np.bool_),
        "has_cost": stored["table"][COST] > 0,
        "categories": np.full(count, ABSENT),
        "event_bits": np.zeros((0, count), np.uint8),
        "tax_rates": np.zeros(count),
        "sale_changes": np.full(count, np.inf),
    }
    return {**defaults, **stored}


def unpack_edits(data: bytes) -> Edits:
    """Decode the edits since a shelf's arrays were written."""
    return from_fields(
        Edits,
        unpack(data),
        settings=Settings.model_validate,
        encoder=_encoder_from,
        entries=lambda entries: {item_id: EditedItem(*entry) for item_id, entry in entries.items()},
    )


def pack_fit(snapshot: Snapshot) -> bytes:
    """Encode a snapshot without its levels, which are parts of their own."""
    return pack(replace(snapshot, levels=()))


def unpack_fit(data: bytes) -> Snapshot:
    """Decode a snapshot that has no levels."""
    return from_fields(
        Snapshot,
        unpack(data),
        fit=_posterior_from,
        levels=tuple,
        mcmc_draws=partial(from_fields, McmcDraws),
        recent_visits=partial(from_fields, RecentVisits),
    )


def unpack_level(data: bytes) -> Level:
    """Decode one of SupCB's levels."""
    return from_fields(Level, unpack(data), lower_fit=_posterior_from, bin_fit=_posterior_from)


def unpack_posted_lists(data: bytes) -> PostedLists:
    """Decode the last two price lists."""
    return PostedLists(*(fields and price_list_from(fields) for fields in unpack(data)))


def price_list_from(fields: Fields) -> PriceList:
    """Build a price list from its stored fields."""
    return from_fields(PriceList, format3.price_list(fields), round=partial(from_fields, Round))


def unpack_summary(data: bytes) -> Summary:
    """Decode the summary of one bin."""
    return _summary_from(unpack(data))


def checkpoint_from(fields: Fields) -> Checkpoint:
    """Build a checkpoint from its stored fields."""
    return from_fields(
        Checkpoint, fields, fit=_posterior_from, summary=_summary_from, time_blocks=time_blocks_from
    )


def time_blocks_from(fields: Fields) -> TimeBlocks:
    """Build time blocks from their stored fields."""
    return from_fields(TimeBlocks, fields, starts=tuple)


def attributes_from(stored: Sequence[Fields]) -> tuple[Attribute, ...]:
    """Build attributes from their stored fields."""
    return tuple(from_fields(Attribute, fields, categories=tuple) for fields in stored)


def _encoder_from(fields: Fields) -> Encoder:
    return from_fields(
        Encoder,
        fields,
        features=attributes_from,
        context=attributes_from,
        taste_features=tuple,
        price_features=tuple,
        layouts=lambda layouts: tuple(Layout(*map(tuple, layout)) for layout in layouts),
    )


def _summary_from(fields: Fields) -> Summary:
    return from_fields(Summary, fields, likelihood=partial(from_fields, QuadraticLikelihood))


def _posterior_from(fields: Fields) -> Posterior:
    return from_fields(Posterior, fields, factor=lambda arrays: CovarianceFactor(*arrays))
