"""Writing CSV files. In a file that is meant for a spreadsheet, no cell starts like a formula."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from shelfwise.catalog.encoding.attributes import Attribute
from shelfwise.catalog.encoding.encoder import Encoder
from shelfwise.catalog.outcomes import COST, FIRST_FEATURE, LIST_PRICE, PRICE, UNKNOWN_SLOT, Outcomes
from shelfwise.choice.arrays import Floats
from shelfwise.files.histories.position_and_time import POSITION, TIME
from shelfwise.files.histories.reading import CONTEXT_PREFIX, NOT_FEATURES
from shelfwise.files.tables.table import FORMULA, column_key

_EMPTY = b"decision_id,item_id,price,chosen\n"


def write_table(columns: Mapping[str, Sequence[Any]]) -> bytes:
    """Write columns as CSV for a spreadsheet."""
    series = (pl.Series(name, values) for name, values in columns.items())
    return (
        pl.DataFrame([_escaped(each) if each.dtype == pl.String else each for each in series])
        .write_csv()
        .encode()
    )


def write_import_file(columns: Mapping[str, Sequence[str | None]]) -> bytes:
    """Write text as CSV for a shop's importer, which would take an added apostrophe for part of the value."""
    return pl.DataFrame(columns, dict.fromkeys(columns, pl.String)).write_csv().encode()


def write_history(outcomes: Outcomes | None, ids: Sequence[str], encoder: Encoder) -> bytes:
    """Write outcomes as a history file that can be uploaded again."""
    if outcomes is None:
        return _EMPTY
    decisions = np.repeat(np.arange(len(outcomes)), np.diff(outcomes.offsets))
    positions = np.arange(len(ids)) - outcomes.offsets[decisions]
    columns = {
        "decision_id": pl.Series(decisions + 1),
        "item_id": _escaped(pl.Series(ids)),
        "price": pl.Series(outcomes.shown[PRICE]),
        "chosen": pl.Series(positions == outcomes.chosen[decisions]).cast(pl.Int8),
        "list_price": pl.Series(outcomes.shown[LIST_PRICE]),
        "cost": pl.Series(outcomes.shown[COST]),
    }
    for attribute, values in zip(encoder.features, outcomes.shown[FIRST_FEATURE:], strict=True):
        prefix = "feature " if column_key(attribute.name) in (*NOT_FEATURES, POSITION, TIME) else ""
        columns[_escaped(pl.Series([prefix + attribute.name])).item()] = _cells(attribute, values)
    for attribute, values in zip(encoder.context, outcomes.context, strict=True):
        columns[CONTEXT_PREFIX + attribute.name] = _cells(attribute, values[decisions])
    slots = pl.Series(outcomes.slots + 1).replace(UNKNOWN_SLOT + 1, None)
    milliseconds = pl.Series(outcomes.times[decisions] * 1000, nan_to_null=True).round().cast(pl.Int64)
    times = pl.from_epoch(milliseconds, "ms").dt.to_string("%Y-%m-%dT%H:%M:%S%.3fZ")
    columns |= {
        name: cells for name, cells in ((POSITION, slots), (TIME, times)) if cells.is_not_null().any()
    }
    return pl.DataFrame(columns).write_csv().encode()


def _cells(attribute: Attribute, raw: Floats) -> pl.Series:
    values = pl.Series(raw, nan_to_null=True)
    return (
        values
        if not attribute.categories
        else _escaped(pl.Series(attribute.categories)).gather(values.cast(pl.Int64))
    )


def _escaped(text: pl.Series) -> pl.Series:
    return text.str.replace(f"^({FORMULA})", "'${1}")
