"""Labels: the permanent integer name of each parameter. These values are part of the storage format.

A label keeps its meaning whatever joins or leaves the shelf, so a model or a summary stores only the
parameters that its outcomes touched. From the top, the bits are: kind (3), variant (2), feature's serial
(14), context attribute's serial (14), the feature's category (18), and the context's category (12).
"""

from collections.abc import Iterable
from hashlib import blake2b

import numpy as np

from shelfwise.choice.arrays import Flags, Indices

_KIND_SHIFT = 60
# Parameters are fitted in this order, and the core is drawn in the reverse order.
AUXILIARY, TASTE, PRICE, TIME_EFFECT, SLOT, ITEM_PRICE, ITEM_TASTE = [
    kind << _KIND_SHIFT for kind in range(7)
]
_VARIANT = 1 << 58
_FEATURE_SHIFT, _CONTEXT_SHIFT, _CATEGORY_SHIFT = 44, 30, 12
_PAYLOAD = (1 << _KIND_SHIFT) - 1

MAX_SERIAL = 2**14 - 1
MAX_CATEGORIES = 2**18
MAX_CONTEXT_CATEGORIES = 2**12

# In these two, serial 0 stands for the constant.
INTERCEPT = TASTE
SENSITIVITY = PRICE
PRICE_FROM_ZERO = PRICE | _VARIANT  # a price feature that is no taste has no effect at price zero
SALES = TASTE | _VARIANT  # how much recent sales say of an item's appeal
SLOT_TREND = SLOT  # SLOT + k is the effect of the slot that has k before it
ZERO = SLOT | _VARIANT  # always zero: the first slot, and whatever is unknown


def term_label(kind: int, feature_serial: int, context_serial: int) -> int:
    """Return the label of a term's first column."""
    return kind | feature_serial << _FEATURE_SHIFT | context_serial << _CONTEXT_SHIFT


def category_labels(term: int, categories: int, context_categories: int) -> Indices:
    """Return the labels of all of a term's columns."""
    return np.ravel(
        term + np.add.outer(np.arange(categories) << _CATEGORY_SHIFT, np.arange(context_categories))
    )


def terms_of(labels: Indices) -> Indices:
    """Return the label of the term that each parameter belongs to."""
    return labels >> _CONTEXT_SHIFT << _CONTEXT_SHIFT


def kinds_of(labels: Indices) -> Indices:
    """Return the kind of each parameter."""
    return labels & ~_PAYLOAD


def payloads_of(labels: Indices) -> Indices:
    """Return each label without its kind: an item's key, a slot's index, or the start of a time block."""
    return labels & _PAYLOAD


def are_shared(labels: Indices) -> Flags:
    """Flag the coefficients of features and context, which all items share."""
    return (labels >= TASTE) & (labels < TIME_EFFECT) & np.not_equal(labels, SALES)


def belong_to_visit(labels: Indices) -> Flags:
    """Flag the constants and the context's own coefficients, which affect all of an offer's items alike."""
    has_feature = ((labels >> _FEATURE_SHIFT) & MAX_SERIAL) > 0
    return are_shared(labels) & ~has_feature


def auxiliaries_of(labels: Indices) -> Indices:
    """Return the labels of these coefficients' auxiliary parameters (see `choice/sparse_hessian.py`)."""
    return np.where(kinds_of(labels) == PRICE, AUXILIARY | _VARIANT, AUXILIARY) | payloads_of(labels)


def item_keys(ids: Iterable[str]) -> Indices:
    """Hash item ids to keys.

    An item therefore needs no number of its own, and is recognised if it returns.
    """
    digests = b"".join(blake2b(item_id.encode(), digest_size=8).digest() for item_id in ids)
    return payloads_of(np.frombuffer(digests, "<i8"))
