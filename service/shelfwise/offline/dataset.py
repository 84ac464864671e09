"""Building a shelf to match a history file, for the commands that run without a server."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np
import polars as pl

from shelfwise.catalog.building import build_shelf
from shelfwise.catalog.items import Item
from shelfwise.catalog.outcomes import Outcomes
from shelfwise.catalog.settings import Range, Settings
from shelfwise.catalog.shelf import Shelf
from shelfwise.errors import Invalid, quoted
from shelfwise.files.histories.matching import match_history
from shelfwise.files.histories.position_and_time import POSITION, TIME
from shelfwise.files.histories.reading import CONTEXT_PREFIX, NOT_FEATURES, History
from shelfwise.files.histories.validation import price_suspicions
from shelfwise.files.tables.feature_columns import feature_name, new_feature, usable_feature
from shelfwise.files.tables.table import IGNORE, column_key
from shelfwise.learning.design_rows import DesignRows
from shelfwise.learning.time_blocks import TimeBlocks
from shelfwise.validation import parse

FEW_CATEGORIES = 50
FEW_ITEMS = 200


@dataclass(frozen=True)
class ModelOptions:
    """These are the user's choices about the model."""

    features: Sequence[str] | None = None
    price_features: Sequence[str] = ()
    item_effects: bool | None = None
    item_sensitivities: bool = False
    price_scale: Literal["relative", "absolute"] = "absolute"


class Dataset(NamedTuple):
    """A dataset is a history coded for a shelf that was built for it."""

    shelf: Shelf
    outcomes: Outcomes
    rows: DesignRows
    history: History
    item_ids: list[str]  # of the catalogue and the history together
    notes: list[str]


def build_dataset(
    history: History, catalog: Sequence[Item] | None, options: ModelOptions, **settings: Any
) -> Dataset:
    """Build the dataset.

    By default each item has a constant, other columns are features, and one sensitivity is shared.
    """
    notes: list[str] = []
    named = [*(options.features or ()), *options.price_features]
    logged, context = _columns(history, named, options.features is None, notes)
    items = list(catalog or _items_of(history))
    listed = {column_key(name): name for item in items for name in item.features}
    names = {**{column_key(name): name for name in logged}, **listed}

    others = [feature_name(history.table.name_of(key)) for key in history.table.headers.keys() - NOT_FEATURES]
    for name in [name for name in named if column_key(name) not in names][:1]:
        there_are = ", ".join(sorted({*names.values(), *others})) or "none"
        raise Invalid(f"no file has the feature {quoted(name)}; there are: {there_are}")
    taste = (
        [names[column_key(name)] for name in options.features]
        if options.features is not None
        else _usable(names, logged, items, notes)
    )
    price = [names[column_key(name)] for name in options.price_features]
    ranges = {}
    for name in dict.fromkeys(taste + price):
        column = next(
            (values for other, values in logged.items() if column_key(other) == column_key(name)), None
        )
        if column_key(name) not in listed and column is not None:
            items = _with_usual_values(items, name, column, history)
            if catalog:
                notes.append(
                    f"The catalogue does not give {quoted(name)}, so each item takes its most usual value."
                )
        if column is not None and (span := _span(column, [item.features.get(name) for item in items])):
            ranges[name] = span

    item_ids = sorted({*history.item_ids, *(item.id for item in items)})
    fields = {
        "max_items": 1,
        "features": taste,
        "price_features": price,
        "item_effects": options.item_effects,
        "item_sensitivities": options.item_sensitivities,
        "feature_ranges": ranges,
        "context": context,
        "price_scale": options.price_scale,
    }
    outcomes, shelf, *_ = match_history(history, build_shelf(parse(Settings, {**fields, **settings}), items))
    if (history.prices >= 0).all():  # or they are differences, with no list price to stray from
        notes += [f"In the history, {suspicion}" for suspicion in price_suspicions(history, shelf)]
    effects = {
        "position_effects": (outcomes.slots > 0).any(),
        "period_effects": np.ptp(outcomes.time_tags) > 0,
    }
    shelf = replace(
        shelf, settings=shelf.settings.model_copy(update={name: bool(on) for name, on in effects.items()})
    )
    time_labels = TimeBlocks().extended(outcomes.time_tags, 0).labels(0, len(outcomes))
    rows = DesignRows.of(outcomes, time_labels, shelf.encoder)
    return Dataset(shelf, outcomes, rows, history, item_ids, history.table.notes + notes)


def _columns(
    history: History, named: Sequence[str], takes_others: bool, notes: list[str]
) -> tuple[dict[str, pl.Series], dict[str, Range | list[str]]]:
    table = history.table
    taken = set(NOT_FEATURES)
    wanted = set(map(column_key, named))
    unnamed = {POSITION, TIME} - wanted
    if POSITION in unnamed and history.slots is not None:
        taken.add(POSITION)
    if TIME in unnamed and history.times is not None:
        taken.add(TIME)
    features: dict[str, pl.Series] = {}
    context: dict[str, Range | list[str]] = {}
    for key in [key for key in table.headers if key not in taken and table.cells[key].is_not_null().any()]:
        header = table.name_of(key)
        use = table.use_of(key)
        if header.casefold().startswith(CONTEXT_PREFIX):
            name = header[len(CONTEXT_PREFIX) :]
            column = new_feature(table, key)
            if (
                kind := sorted(column.drop_nulls().unique())
                if column.dtype == pl.String
                else _span(column, [])
            ):
                context[name] = kind
        elif key in wanted or (takes_others and use and use.read_as != IGNORE):
            features[feature_name(header)] = new_feature(table, key)
        elif takes_others and not use:
            if (found := usable_feature(table, key)) is not None:
                features[feature_name(header)] = found
            elif use := table.use_of(key):
                notes.append(f"{quoted(header)} was left out: {use.detail}. --features can name it.")
    return features, context


def _items_of(history: History) -> list[Item]:
    prices = np.abs(history.typical_prices())
    prices[prices < 1e-6] = prices.max() or 1.0
    return [
        Item(id=item_id, price=price)
        for item_id, price in zip(history.item_ids, prices.tolist(), strict=True)
    ]


def _usable(
    names: dict[str, str], logged: dict[str, pl.Series], items: Sequence[Item], notes: list[str]
) -> list[str]:
    """Leave out text with very many values, such as dates and customer ids.

    Brands stay, because they recur among items.
    """
    usable = []
    for name in names.values():
        labels = {value for item in items if isinstance(value := item.features.get(name), str)}
        count = logged[name].n_unique() if name in logged and logged[name].dtype == pl.String else len(labels)
        if count > FEW_CATEGORIES and not 0 < len(labels) <= len(items) / 2:
            notes.append(
                f"{quoted(name)} has {count:,} different texts and was left out; --features can name it."
            )
        else:
            usable.append(name)
    return usable


def _with_usual_values(items: Sequence[Item], name: str, column: pl.Series, history: History) -> list[Item]:
    values = pl.col("value")
    frame = pl.DataFrame({"item": history.items, "value": column}).drop_nulls()
    usual = values.mode().min() if column.dtype == pl.String else values.median()
    by_item = dict(frame.group_by("item").agg(usual).iter_rows())
    by_id = {history.item_ids[item]: value for item, value in by_item.items()}
    overall = frame.select(usual).item()
    return [
        item.model_copy(update={"features": {**item.features, name: by_id.get(item.id, overall)}})
        for item in items
    ]


def _span(column: pl.Series, others: Sequence[object]) -> Range | None:
    if column.dtype == pl.String:
        return None
    numbers = [value for value in (column.min(), column.max(), *others) if isinstance(value, float)]
    return Range(min=min(numbers), max=max(numbers)) if min(numbers) < max(numbers) else None
