"""Converting a /decide request to the `Customer` that a policy reads."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import chain, filterfalse
from typing import Any, NamedTuple

import numpy as np

from shelfwise.api.storefront.schemas import Candidates, DecideRequest
from shelfwise.catalog.encoding.attributes import Value
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import Floats, Indices
from shelfwise.errors import Invalid, quoted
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
    rows, table, context, max_items = customer = decider.anonymous
    if request.candidates is not None or request.exclude:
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
    if rows is not customer.rows or request.context or request.max_items or request.item_features:
        customer = Customer(rows, table, context, max_items)
    unknown = unknown and list(dict.fromkeys(unknown))[:MAX_UNKNOWN_REPORTED]
    return customer, Remarks(unknown, undeclared[:MAX_UNKNOWN_REPORTED], clamped)


def baseline_rows(shelf: Shelf, customer: Customer, request: DecideRequest) -> list[int]:
    """Return the baseline offer.

    Pinned items come first. They are followed by the items that the request or the shelf names, or else by
    the first eligible items.
    """
    named = next(
        (ids for ids in (request.baseline, shelf.settings.baseline, request.candidates) if ids is not None),
        None,
    )
    rows = customer.rows if named is None else rows_of(shelf, named, [])
    pinned = customer.rows[shelf.pinned[customer.rows]]
    eligible = rows if named is None else rows[np.isin(rows, customer.rows)]
    return first_that_fit(shelf, chain(pinned, eligible), customer.max_items)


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
    return wanted.nonzero()[0]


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
