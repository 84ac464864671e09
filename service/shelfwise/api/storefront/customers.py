"""Converting a /decide request to the `Customer` that a policy reads."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from hashlib import blake2b
from itertools import chain, filterfalse
from typing import Any, NamedTuple

import numpy as np

from shelfwise.api.storefront.schemas import Candidates, DecideRequest
from shelfwise.catalog.encoding.attributes import Value
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import Flags, Floats, Indices
from shelfwise.errors import Invalid, first_few, quoted
from shelfwise.policies.decider import Customer, Decider, first_that_fit
from shelfwise.validation import parse

MAX_UNKNOWN_REPORTED = 20


class Remarks(NamedTuple):
    """These are the parts of a request that were not used as given. Each is a field of the answer."""

    unknown_items: list[str]
    unknown_context: list[str]
    clamped_features: list[str]


def customer_for(decider: Decider, request: DecideRequest) -> tuple[Customer, Remarks]:
    """Return the customer, and what the answer must say about the request.

    Unknown ids and context values are not an error, because a storefront may be ahead of the shelf.
    """
    shelf = decider.shelf
    unknown: list[str] = []
    undeclared: list[str] = []
    clamped: list[str] = []
    rows, table, context, max_items, _ = customer = decider.anonymous
    if request.candidates is not None or request.exclude or request.where:
        rows = _eligible(shelf, request, unknown)
    for ids in (request.item_features, request.baseline):
        if ids:
            unknown += filterfalse(shelf.row_of.__contains__, ids)
    if request.item_features:
        table = _with_features(shelf, request.item_features, clamped)
    if request.context:
        context, undeclared = shelf.raw_context(request.context)
    if request.max_items and request.max_items < max_items:
        max_items = request.max_items
        if (pinned := shelf.pinned[rows].sum()) > max_items:
            raise Invalid(f"max_items: {max_items} leaves no room for the {pinned} pinned items")
    if (
        rows is not customer.rows
        or request.context
        or request.max_items
        or request.item_features
        or request.fill
    ):
        customer = Customer(rows, table, context, max_items, request.fill)
    unknown = unknown and list(dict.fromkeys(unknown))[:MAX_UNKNOWN_REPORTED]
    return customer, Remarks(unknown, undeclared[:MAX_UNKNOWN_REPORTED], clamped)


def customer_hash(shelf: Shelf, customer_id: str | None) -> int:
    """Return the salted hash that is stored in place of a customer's id, or 0 if there is no id."""
    if not customer_id:
        return 0
    return int.from_bytes(
        blake2b(customer_id.encode(), salt=shelf.salt.encode()[:16], digest_size=4).digest()
    )


def baseline_rows(shelf: Shelf, customer: Customer, request: DecideRequest) -> list[int]:
    """Return the baseline offer.

    Pinned items come first. They are followed by the items that the request or the shelf names, or else by
    the first eligible items. Those also take any slots that must be filled.
    """
    named = next(
        (ids for ids in (request.baseline, shelf.settings.baseline, request.candidates) if ids is not None),
        None,
    )
    rows = customer.rows if named is None else rows_of(shelf, named, [])
    pinned = customer.rows[shelf.pinned[customer.rows]]
    eligible = rows if named is None else rows[np.isin(rows, customer.rows)]
    return first_that_fit(
        shelf, chain(pinned, eligible, customer.rows if request.fill else ()), customer.max_items
    )


def rows_of(shelf: Shelf, ids: Sequence[str], unknown: list[str]) -> Indices:
    """Return the rows of the known ids, and append the others to `unknown`."""
    try:
        return np.fromiter(map(shelf.row_of.__getitem__, ids), np.int64, len(ids))
    except KeyError:
        unknown += filterfalse(shelf.row_of.__contains__, ids)
        return rows_of(shelf, [*filter(shelf.row_of.__contains__, ids)], unknown)


def _eligible(shelf: Shelf, request: DecideRequest, unknown: list[str]) -> Indices:
    if request.candidates is None:
        wanted = shelf.available.copy()
    else:
        wanted = np.zeros(len(shelf.ids), np.bool_)
        wanted[rows_of(shelf, request.candidates, unknown)] = True
        wanted &= shelf.available
        if unknown:
            parse(Candidates, {"candidates": request.candidates})
    for item_id in request.exclude or ():
        if item_id in shelf.row_of:
            wanted[shelf.row_of[item_id]] = False
        else:
            unknown.append(item_id)
    for name, values in (request.where or {}).items():
        wanted &= _has_any_value(shelf, name, values if isinstance(values, list) else [values])
    return wanted.nonzero()[0]


def _has_any_value(shelf: Shelf, name: str, values: Sequence[Value]) -> Flags:
    """Flag the items whose feature has one of these values. A category that no item has matches none."""
    if name not in shelf.feature_fields:
        known = first_few("feature", [*shelf.feature_fields]) if shelf.feature_fields else "none"
        raise Invalid(f"where: the shelf has no feature {quoted(name)}; it has {known}")
    field, attribute = shelf.feature_fields[name]
    is_category = attribute.categories is not None
    for value in values:
        if isinstance(value, str) != is_category:
            kind = "text" if is_category else "a number"
            raise Invalid(f"where: {quoted(name)} is {kind}, and {quoted(value)} is not")
    raw = [attribute.codes.get(value, np.nan) if isinstance(value, str) else float(value) for value in values]
    flags: Flags = shelf.table[field] == raw[0] if len(raw) == 1 else np.isin(shelf.table[field], raw)
    return flags


def _with_features(shelf: Shelf, overrides: Mapping[str, Mapping[str, Value]], clamped: list[str]) -> Floats:
    """Return a table with the request's features.

    It sets a feature at a time, since there may be hundreds of values.
    """
    alike: defaultdict[tuple[str, ...], list[tuple[Any, ...]]] = defaultdict(list)
    for row, values in zip(map(shelf.row_of.get, overrides), overrides.values(), strict=True):
        if row is not None:
            alike[tuple(values)].append((row, *values.values()))
    table = shelf.table.copy()
    try:
        for names, entries in alike.items():
            rows, *columns = zip(*entries, strict=True)
            for name, column in zip(names, columns, strict=True):
                if name not in shelf.feature_fields:
                    raise Invalid(f"the shelf has no feature {quoted(name)}")
                field, attribute = shelf.feature_fields[name]
                raw, was_far = attribute.all_raw(column)
                table[field].put(rows, raw)
                if was_far and name not in clamped:
                    clamped.append(name)
    except Invalid as error:
        raise Invalid(f"item_features: {error}") from None
    return table
