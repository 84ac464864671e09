"""A /decide request in the terms that the policies use."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import chain, filterfalse, repeat
from typing import Any

import numpy as np

from shelfwise.api.storefront.schemas import DecideRequest
from shelfwise.catalog.attributes import Value
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import ABSENT, Floats, Indices
from shelfwise.errors import Invalid, quoted
from shelfwise.policies.decider import Customer, Decider

_MAX_UNKNOWN_REPORTED = 20


def is_anonymous(request: DecideRequest) -> bool:
    described = request.context or request.exclude or request.max_items or request.item_features
    return not described and request.candidates is None


def customer_for(decider: Decider, request: DecideRequest) -> Customer:
    if is_anonymous(request):
        return decider.anyone
    shelf = decider.shelf
    rows, table, context, max_items = decider.anyone
    if request.candidates is not None or request.exclude:
        rows = _eligible(shelf, request)
    if request.item_features:
        table = _with_features(shelf, request.item_features)
    if request.context:
        context = shelf.raw_context(request.context)
    if request.max_items and request.max_items < max_items:
        max_items = request.max_items
        if (pinned := shelf.pinned[rows].sum()) > max_items:
            raise Invalid(f"max_items: {max_items} leaves no room for the {pinned} pinned items")
    return Customer(rows, table, context, max_items)


def unknown_items(shelf: Shelf, request: DecideRequest) -> list[str]:
    """A storefront's catalogue may be ahead of the shelf's, which must not break its page."""
    lists = (request.candidates, request.item_features, request.baseline)
    unknown = list(filterfalse(shelf.row_of.__contains__, chain.from_iterable(filter(None, lists))))
    return list(dict.fromkeys(unknown))[:_MAX_UNKNOWN_REPORTED] if unknown else unknown


def baseline_rows(shelf: Shelf, customer: Customer, request: DecideRequest) -> list[int]:
    """Pinned items, then those that the request or the shelf names, or else the first eligible ones."""
    named = next(
        (ids for ids in (request.baseline, shelf.settings.baseline, request.candidates) if ids is not None),
        None,
    )
    rows = customer.rows[: customer.max_items] if named is None else _rows_of(shelf, named)
    pinned = customer.rows[shelf.pinned[customer.rows]]
    eligible = rows[np.isin(rows, customer.rows)]
    return list(dict.fromkeys([*pinned.tolist(), *eligible.tolist()]))[: customer.max_items]


def _rows_of(shelf: Shelf, ids: Sequence[str]) -> Indices:
    rows = np.fromiter(map(shelf.row_of.get, ids, repeat(ABSENT)), np.int64, len(ids))
    return rows.compress(rows != ABSENT)


def _eligible(shelf: Shelf, request: DecideRequest) -> Indices:
    if request.candidates is None:
        wanted = shelf.available.copy()
    else:
        wanted, named = np.zeros(len(shelf.ids), np.bool_), _rows_of(shelf, request.candidates)
        wanted[named] = shelf.available[named]
    if request.exclude:
        wanted[_rows_of(shelf, request.exclude)] = False
    return wanted.nonzero()[0]


def _with_features(shelf: Shelf, overrides: Mapping[str, Mapping[str, Value]]) -> Floats:
    """A feature at a time, because a search page may override hundreds of values."""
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
                table[field].put(rows, attribute.all_raw(column))
    except Invalid as error:
        raise Invalid(f"item_features: {error}") from None
    return table
