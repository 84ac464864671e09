"""Each parameter's lasting name, as one integer. These values are part of the storage format.

A label keeps its meaning whatever else joins or leaves the shelf, so a model or a summary stores only the
parameters that its outcomes touched. From the top, the bits are: kind (3), variant (2), feature's serial
(14), context attribute's serial (14), the feature's category (18), and the context's category (12).
"""

from collections.abc import Iterable
from hashlib import blake2b

import numpy as np

from shelfwise.choice.arrays import Flags, Indices
from shelfwise.choice.model import KIND_SHIFT

# In this order they are fitted, and in the reverse order the core is drawn.
TWIN, TASTE, PRICE, PERIOD, SLOT, ITEM_PRICE, ITEM_TASTE = KINDS = [kind << KIND_SHIFT for kind in range(7)]
_VARIANT = 1 << 58
_FEATURE_SHIFT, _CONTEXT_SHIFT, _LEVEL_SHIFT = 44, 30, 12
_PAYLOAD = (1 << KIND_SHIFT) - 1

MAX_SERIAL = 2**14 - 1
MAX_CATEGORIES = 2**18
MAX_CONTEXT_CATEGORIES = 2**12

INTERCEPT, SENSITIVITY = TASTE, PRICE  # serial 0 stands for the constant
PRICE_FROM_ZERO = PRICE | _VARIANT  # a price feature that is no taste has no effect at price zero
SALES = TASTE | _VARIANT  # how much recent sales say of an item's appeal
SLOT_TREND = SLOT  # SLOT + k is the effect of the slot that has k before it
ZERO = SLOT | _VARIANT  # always zero: the first slot, and whatever is unknown


def term_label(kind: int, feature_serial: int, context_serial: int) -> int:
    return kind | feature_serial << _FEATURE_SHIFT | context_serial << _CONTEXT_SHIFT


def category_labels(term: int, levels: int, context_levels: int) -> Indices:
    return np.ravel(term + np.add.outer(np.arange(levels) << _LEVEL_SHIFT, np.arange(context_levels)))


def terms_of(labels: Indices) -> Indices:
    return labels >> _CONTEXT_SHIFT << _CONTEXT_SHIFT


def kinds_of(labels: Indices) -> Indices:
    return labels & ~_PAYLOAD


def payloads_of(labels: Indices) -> Indices:
    """An item's key, a slot's index, or the observation at which a period began."""
    return labels & _PAYLOAD


def are_shared(labels: Indices) -> Flags:
    """Coefficients of features and context."""
    return (labels >= TASTE) & (labels < PERIOD) & np.not_equal(labels, SALES)


def belong_to_visit(labels: Indices) -> Flags:
    """The constants and the context's own coefficients, which move all of an offer's items alike."""
    has_feature = ((labels >> _FEATURE_SHIFT) & MAX_SERIAL) > 0
    return are_shared(labels) & ~has_feature


def twins_of(labels: Indices) -> Indices:
    return np.where(kinds_of(labels) == PRICE, TWIN | _VARIANT, TWIN) | payloads_of(labels)


def item_keys(ids: Iterable[str]) -> Indices:
    """A hash, so that an item needs no number of its own and is known again when it returns."""
    digests = b"".join(blake2b(item_id.encode(), digest_size=8).digest() for item_id in ids)
    return payloads_of(np.frombuffer(digests, "<i8"))
