"""A history file as outcomes of one shelf."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from shelfwise.catalog.attributes import MAX_SPREADS, Attribute
from shelfwise.catalog.outcomes import COST, FIRST_FEATURE, LIST_PRICE, PRICE, Outcomes
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import Floats
from shelfwise.errors import Invalid, quoted
from shelfwise.files import cells
from shelfwise.files import history as columns
from shelfwise.files.history import History
from shelfwise.files.table import Table, key_of


class Matched(NamedTuple):
    outcomes: Outcomes
    shelf: Shelf  # with parameters for the categories and items that only the history has
    ignored_columns: list[str]


def known_words(shelf: Shelf) -> list[str]:
    attributes = (*shelf.encoder.features, *shelf.encoder.context)
    return [*shelf.ids, *(word for each in attributes for word in (each.name, *(each.levels or ())))]


def match_history(history: History, shelf: Shelf) -> Matched:
    """A feature comes from the file where the file gives it, and otherwise from the catalogue."""
    table, encoder = history.table, shelf.encoder
    rows = np.array([shelf.row_of.get(item_id, -1) for item_id in history.item_ids])
    per_item = np.where(rows >= 0, shelf.table[:, rows], np.nan)
    if (rows < 0).any():
        per_item[LIST_PRICE, rows < 0], per_item[COST, rows < 0] = history.typical_prices()[rows < 0], 0.0
    features, used = list(encoder.features), set(columns.NOT_FEATURES)
    if encoder.item_effects:
        features[-1] = features[-1].with_levels(history.item_ids)
        per_item[-1] = [features[-1].codes[item_id] for item_id in history.item_ids]
    shown = per_item.take(history.items, axis=1)
    _set_prices(history, shelf, shown)

    for position, attribute in enumerate(encoder.named_features):
        values, key = shown[FIRST_FEATURE + position], key_of(attribute.name)
        key = "feature" + key if key in columns.NOT_FEATURES else key
        if key in table.headers:
            used.add(key)
            features[position], given = _raw_values(table, key, attribute)
            np.copyto(values, given, where=~np.isnan(given))
        cause = (
            f"{{}} is not in the catalogue, and the file does not give its feature {quoted(attribute.name)}"
        )
        table.refuse(columns.ITEM, pl.Series(np.isnan(values)), cause)

    attributes, context = list(encoder.context), np.full((len(encoder.context), len(history.chosen)), np.nan)
    for position, attribute in enumerate(encoder.context):
        keys = (key_of(columns.CONTEXT_PREFIX + attribute.name), key_of(attribute.name))
        for key in [key for key in keys if key in table.headers and key not in used][:1]:
            used.add(key)
            attributes[position], given = _raw_values(table, key, attribute)
            context[position] = _per_decision(history, key, given)

    grown = encoder.grown(features, attributes)
    return Matched(
        Outcomes(shown, context, history.offsets, history.chosen, np.zeros(len(history.chosen), np.int64)),
        shelf if grown == encoder else replace(shelf, encoder=grown),
        [header for key, header in table.headers.items() if key not in used],
    )


def _set_prices(history: History, shelf: Shelf, shown: Floats) -> None:
    table = history.table
    shown[PRICE] = history.prices
    for key, field in ((columns.LIST_PRICE, LIST_PRICE), (columns.COST, COST)):
        if key in table.headers:
            given = cells.numbers(table, key).to_numpy()
            np.copyto(shown[field], given, where=~np.isnan(given))
    scales = shelf.encoder.scales(shown[LIST_PRICE])
    table.refuse(columns.ITEM, pl.Series(scales <= 0), "{} has no list price above zero")
    cause = f"{{}} is more than {MAX_SPREADS:,} times the list price"
    table.refuse(columns.PRICE, pl.Series(np.abs(history.prices) > MAX_SPREADS * scales), cause)


def _raw_values(table: Table, key: str, attribute: Attribute) -> tuple[Attribute, Floats]:
    column = cells.feature(table, key, attribute)
    if attribute.levels is not None:
        attribute = attribute.with_levels(column.drop_nulls().unique())
        return attribute, column.replace_strict(
            attribute.codes, default=None, return_dtype=pl.Float64
        ).to_numpy()
    values = column.to_numpy()
    farthest = int(np.nan_to_num(np.abs(values - attribute.centre)).argmax())
    try:
        attribute.raw(float(values[farthest]))
    except Invalid as error:
        raise table.error(farthest, key, str(error)) from None
    return attribute, values


def _per_decision(history: History, key: str, values: Floats) -> Floats:
    stated: Floats = np.fmax.reduceat(values, history.offsets[:-1])
    differs = values < np.repeat(stated, np.diff(history.offsets))
    history.table.refuse(key, pl.Series(differs), "{} differs from another row of the same decision")
    return stated
