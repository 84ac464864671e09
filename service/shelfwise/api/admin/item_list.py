"""A shelf's items with what has been learned of each, searched, sorted and paged."""

from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, Field

from shelfwise.catalog.outcomes import LIST_PRICE
from shelfwise.catalog.settings import MAX_ITEMS, MAX_TEXT
from shelfwise.choice.arrays import ABSENT
from shelfwise.choice.model import expected_demand
from shelfwise.choice.widths import utility_variances
from shelfwise.policies.decider import Decider

Order = Literal[
    "id",
    "-id",
    "price",
    "-price",
    "appeal",
    "-appeal",
    "sensitivity",
    "-sensitivity",
    "eliminated",
    "-eliminated",
]


class ItemQuery(BaseModel):
    limit: Annotated[int, Field(ge=0, le=10_000)] = 100
    offset: Annotated[int, Field(ge=0, le=MAX_ITEMS)] = 0
    sort: Order | None = Field(None, description="A leading '-' reverses it. Default: the catalogue's order.")
    q: str = Field("", max_length=MAX_TEXT, description="Part of an id, in any letter case.")


def list_items(decider: Decider, query: ItemQuery) -> dict[str, Any]:
    columns, ids, sought = _columns(decider), decider.shelf.ids, query.q.casefold()
    rows = np.flatnonzero([sought in item_id.casefold() for item_id in ids])
    if query.sort:
        ranks = np.unique(columns[query.sort.lstrip("-")][rows], return_inverse=True)[1]
        rows = rows[np.argsort(-ranks if query.sort.startswith("-") else ranks, kind="stable")]
    page = rows[query.offset : query.offset + query.limit]
    values = zip(*(column[page].tolist() for column in columns.values()), strict=True)
    return {"total": len(rows), "items": [dict(zip(columns, each, strict=True)) for each in values]}


def _columns(decider: Decider) -> dict[str, NDArray[Any]]:
    shelf, count = decider.shelf, len(decider.shelf.ids)
    items = decider.items(decider.anyone)._replace(rows=np.arange(count), min_sensitivity=-np.inf)
    appeal, sensitivity, _ = expected_demand(items, decider.model)
    least, curvature, centre = utility_variances(items, decider.model)
    list_price, unit = shelf.table[LIST_PRICE], shelf.encoder.price_unit or 1.0

    dropped_by, left = np.full(count, ABSENT), shelf.in_stock
    for bin_, rows in decider.siftings:
        dropped_by[np.setdiff1d(left, rows, assume_unique=True)], left = bin_, rows
    return {
        "id": np.array(shelf.ids, object),
        "price": list_price,
        "min_price": shelf.low,
        "max_price": shelf.high,
        "available": shelf.available,
        "pinned": shelf.pinned,
        "appeal": appeal - sensitivity * list_price,
        "appeal_error": np.sqrt(least + curvature * (list_price - centre) ** 2),
        "sensitivity": sensitivity * items.scale / unit,
        "sensitivity_error": np.sqrt(curvature) * items.scale / unit,
        "eliminated": dropped_by != ABSENT,
        "eliminated_by_bin": np.where(dropped_by == ABSENT, np.array(None), dropped_by),
    }
