"""Matching a history to a shelf's items and features, to give outcomes."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from shelfwise.catalog.encoding.attributes import MAX_STANDARDISED, Attribute
from shelfwise.catalog.outcomes import COST, FIRST_FEATURE, LIST_PRICE, PRICE, UNKNOWN_SLOT, UNTIMED, Outcomes
from shelfwise.catalog.settings import Range
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import Flags, Floats
from shelfwise.errors import Invalid, quoted
from shelfwise.files.histories import reading as columns
from shelfwise.files.histories.position_and_time import POSITION, TIME, time_tags_of
from shelfwise.files.histories.reading import History
from shelfwise.files.histories.validation import RARE, price_suspicions, rows_named, visit_suspicions
from shelfwise.files.tables import cells
from shelfwise.files.tables.feature_columns import FEATURE, known_feature
from shelfwise.files.tables.table import IGNORE, Table, column_key


class Matched(NamedTuple):
    """These are a history's outcomes, coded for a shelf."""

    outcomes: Outcomes
    shelf: Shelf  # with the categories that only the history has
    suspicions: list[str]  # what looks wrong


def known_words(shelf: Shelf) -> list[str]:
    """List the shelf's ids and names, which help to detect a file's encoding."""
    attributes = (*shelf.encoder.features, *shelf.encoder.context)
    return [*shelf.ids, *(word for each in attributes for word in (each.name, *(each.categories or ())))]


def match_history(history: History, shelf: Shelf) -> Matched:
    """Code a history for a shelf.

    A feature comes from the file if the file gives it, and otherwise from the catalogue.
    """
    table = history.table
    encoder = shelf.encoder
    keys = history.keys
    per_item = shelf.columns_of(keys)
    has_left = np.isnan(per_item[PRICE])
    per_item[COST, has_left] = 0.0
    shown = per_item.take(history.items, axis=1)
    _set_prices(history, shelf, shown)
    suspicions = [*table.suspicions, *visit_suspicions(history), *price_suspicions(history, shelf)]

    features = list(encoder.features)
    used = set(columns.NOT_FEATURES)
    for position, attribute in enumerate(encoder.features):
        key = column_key(attribute.name)
        if key in columns.NOT_FEATURES or (key in (POSITION, TIME) and "feature" + key in table.headers):
            key = "feature" + key
        if key in table.headers:
            used.add(key)
            table.use(key, FEATURE, attribute.name)
            features[position], given = _raw_values(table, key, attribute)
            given = _within_bounds(history, given, attribute, suspicions)
            np.copyto(shown[FIRST_FEATURE + position], given, where=~np.isnan(given))
    _report_unknown_items(history, has_left, shown)
    if has_left.all() and not encoder.features:
        suspicions.append(f"none of its items, such as {quoted(history.item_ids[0])}, is in the catalogue")

    attributes = list(encoder.context)
    context = np.full((len(encoder.context), len(history.chosen)), np.nan)
    for position, attribute in enumerate(encoder.context):
        names = (column_key(columns.CONTEXT_PREFIX + attribute.name), column_key(attribute.name))
        for key in [key for key in names if key in table.headers and key not in used][:1]:
            used.add(key)
            table.use(key, columns.CONTEXT_PREFIX + attribute.name)
            attributes[position], given = _raw_values(table, key, attribute)
            context[position] = _per_decision(history, key, given)
            if isinstance(declared := (shelf.settings.context or {}).get(attribute.name), Range):
                np.clip(context[position], declared.min, declared.max, out=context[position])

    unused = table.headers.keys() - used
    count = len(history.chosen)
    slots = history.slots if POSITION in unused else None
    times = history.times if TIME in unused else None
    _report_columns(table, unused, {POSITION: slots is not None, TIME: times is not None})
    outcomes = Outcomes(
        shown,
        keys[history.items],
        np.full(len(history.items), UNKNOWN_SLOT) if slots is None else slots,
        context,
        history.offsets,
        history.chosen,
        np.zeros(count, np.int64),
        np.full(count, np.nan) if times is None else times,
        np.full(count, UNTIMED),
        encoder.layout,
    )
    if times is not None:
        outcomes = outcomes.in_order(np.argsort(np.nan_to_num(times, nan=-np.inf), kind="stable"))
        outcomes = replace(outcomes, time_tags=time_tags_of(outcomes.times))
    grown = encoder.with_attributes(features, attributes)
    return Matched(
        outcomes,
        shelf if grown == encoder else replace(shelf, encoder=grown),
        suspicions,
    )


def _report_columns(table: Table, unused: set[str], is_read: dict[str, bool]) -> None:
    for key, role in ((columns.LIST_PRICE, "list_price"), (columns.COST, "cost")):
        if key in table.headers:
            table.use(key, role)
    for key in unused:
        if is_read.get(key):
            table.use(key, key)
        elif (use := table.use_of(key)) is None or use.read_as != IGNORE:
            table.use(
                key, IGNORE, "it holds something else" if key in is_read else "it is no feature of the shelf"
            )


def _report_unknown_items(history: History, has_left: Flags, shown: Floats) -> None:
    """Note the items that the catalogue lacks.

    That is common, but if no row is usable, the ids are probably wrong.
    """
    is_blank = np.isnan(shown[FIRST_FEATURE:]).any(axis=0) & has_left[history.items]
    if is_blank.all():
        cause = "{} is not in the catalogue, nor is any other id, and the file does not give their features"
        history.table.refuse(columns.ITEM, pl.Series(is_blank), cause)
    if is_blank.any():
        unknown = np.unique(history.items[is_blank])
        history.table.notes.append(
            f"{len(unknown):,} of the items, such as {quoted(history.item_ids[unknown[0]])}, are "
            "not in the catalogue, and lack features. Those were taken as unknown."
        )


def _set_prices(history: History, shelf: Shelf, shown: Floats) -> None:
    table = history.table
    shown[PRICE] = history.prices
    shown[LIST_PRICE] = history.list_prices(shelf)
    if columns.COST in table.headers:
        given = cells.money(table, columns.COST).to_numpy()
        np.copyto(shown[COST], given, where=~np.isnan(given))
    scales = shelf.encoder.scales(shown[LIST_PRICE])
    table.refuse(columns.ITEM, pl.Series(scales <= 0), "{} has no list price above zero")
    cause = f"{{}} is more than {MAX_STANDARDISED:,} times the list price"
    table.refuse(columns.PRICE, pl.Series(np.abs(history.prices) > MAX_STANDARDISED * scales), cause)


def _raw_values(table: Table, key: str, attribute: Attribute) -> tuple[Attribute, Floats]:
    column = known_feature(table, key, attribute)
    if attribute.categories is not None:
        attribute = attribute.with_categories(column.drop_nulls().unique())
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


def _within_bounds(history: History, values: Floats, attribute: Attribute, suspicions: list[str]) -> Floats:
    """Treat a few far values as mistakes, and so as unknown. If there are many, clamp them."""
    low, high = attribute.bounds
    if not (is_far := (values < low) | (values > high)).any():
        return values
    suspicions.append(f"{rows_named(history, is_far)}: {attribute.clamping_note}")
    return np.where(is_far, np.nan, values) if is_far.mean() < RARE else np.clip(values, low, high)


def _per_decision(history: History, key: str, values: Floats) -> Floats:
    stated: Floats = np.fmax.reduceat(values, history.offsets[:-1])
    differs = values < np.repeat(stated, np.diff(history.offsets))
    history.table.refuse(key, pl.Series(differs), "{} differs from another row of the same decision")
    return stated
