"""A shelf made to fit a history file, for the commands that run without a server."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
import polars as pl

from shelfwise.catalog.building import build_shelf
from shelfwise.catalog.outcomes import Outcomes
from shelfwise.catalog.settings import Item, Range, Settings, parse
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.likelihood import Sample
from shelfwise.errors import Invalid, quoted
from shelfwise.files import cells
from shelfwise.files.history import CONTEXT_PREFIX, NOT_FEATURES, History
from shelfwise.files.matching import match_history
from shelfwise.files.table import key_of

_MAX_CATEGORIES = 50
_MAX_ITEM_EFFECTS = 200


@dataclass(frozen=True)
class ModelOptions:
    features: Sequence[str] | None = None
    price_features: Sequence[str] = ()
    item_effects: bool | None = None
    price_scale: Literal["relative", "absolute"] = "absolute"


class Study(NamedTuple):
    shelf: Shelf
    outcomes: Outcomes
    sample: Sample
    history: History
    notes: list[str]


def study(history: History, catalog: Sequence[Item] | None, options: ModelOptions, **settings: Any) -> Study:
    """By default: a constant for each item, every other column as a feature, and one price sensitivity."""
    notes = list(history.table.notes)
    logged, context = _columns(history)
    items = list(catalog or _items_of(history))
    listed = {key_of(name): name for item in items for name in item.features}
    names = {**{key_of(name): name for name in logged}, **listed}

    taste = (
        _named(options.features, names)
        if options.features is not None
        else _usable(names, logged, items, notes)
    )
    price = _named(options.price_features, names)
    ranges = {}
    for name in dict.fromkeys(taste + price):
        column = next((values for other, values in logged.items() if key_of(other) == key_of(name)), None)
        if key_of(name) not in listed and column is not None:
            history.table.required(key_of(name))
            items = _with_usual_values(items, name, column, history)
            if catalog:
                notes.append(
                    f"The catalogue does not give {quoted(name)}, so each item takes its most usual value."
                )
        if column is not None and (span := _span(column, [item.features.get(name) for item in items])):
            ranges[name] = span

    item_effects = options.item_effects
    if item_effects is None:
        item_effects = len({*history.item_ids, *(item.id for item in items)}) <= _MAX_ITEM_EFFECTS
        if not item_effects:
            notes.append(f"With more than {_MAX_ITEM_EFFECTS} items, no item has a constant of its own.")
    fields = {
        "max_items": 1,
        "features": taste,
        "price_features": price,
        "item_effects": item_effects,
        "feature_ranges": ranges,
        "context": context,
        "price_scale": options.price_scale,
    }
    outcomes, shelf, _ = match_history(history, build_shelf(parse(Settings, {**fields, **settings}), items))
    return Study(shelf, outcomes, Sample.whole(outcomes.encoded(shelf.encoder)), history, notes)


def _columns(history: History) -> tuple[dict[str, pl.Series], dict[str, Range | list[str]]]:
    table = history.table
    features: dict[str, pl.Series] = {}
    context: dict[str, Range | list[str]] = {}
    for key, header in table.headers.items():
        if key in NOT_FEATURES or table.cells[key].is_null().all():
            continue
        column = cells.feature(table, key)
        if not header.casefold().startswith(CONTEXT_PREFIX):
            features[cells.feature_name(header)] = column
        elif column.dtype == pl.String:
            context[header[len(CONTEXT_PREFIX) :]] = sorted(column.drop_nulls().unique())
        elif span := _span(column, []):
            context[header[len(CONTEXT_PREFIX) :]] = span
    return features, context


def _items_of(history: History) -> list[Item]:
    prices = np.abs(history.typical_prices())
    prices[prices < 1e-6] = prices.max() or 1.0
    return [
        Item(id=item_id, price=price)
        for item_id, price in zip(history.item_ids, prices.tolist(), strict=True)
    ]


def _named(wanted: Sequence[str], names: dict[str, str]) -> list[str]:
    for name in wanted:
        if key_of(name) not in names:
            raise Invalid(
                f"no file has the feature {quoted(name)}; there are: {', '.join(names.values()) or 'none'}"
            )
    return [names[key_of(name)] for name in wanted]


def _usable(
    names: dict[str, str], logged: dict[str, pl.Series], items: Sequence[Item], notes: list[str]
) -> list[str]:
    """Dates, descriptions and customer ids are text with a great many values."""
    usable = []
    for name in names.values():
        labels = {value for item in items if isinstance(value := item.features.get(name), str)}
        count = logged[name].n_unique() if name in logged and logged[name].dtype == pl.String else len(labels)
        if count > _MAX_CATEGORIES:
            notes.append(
                f"{quoted(name)} has {count:,} different texts and was left out; --features can name it."
            )
        else:
            usable.append(name)
    return usable


def _with_usual_values(items: Sequence[Item], name: str, column: pl.Series, history: History) -> list[Item]:
    values = pl.col("value")
    frame = pl.DataFrame({"item": history.items, "value": column})
    usual = values.mode().min() if column.dtype == pl.String else values.median()
    by_item = dict(frame.group_by("item").agg(usual).iter_rows())
    by_id, overall = (
        {history.item_ids[item]: value for item, value in by_item.items()},
        frame.select(usual).item(),
    )
    return [
        item.model_copy(update={"features": {**item.features, name: by_id.get(item.id, overall)}})
        for item in items
    ]


def _span(column: pl.Series, others: Sequence[object]) -> Range | None:
    if column.dtype == pl.String:
        return None
    numbers = [value for value in (column.min(), column.max(), *others) if isinstance(value, float)]
    return Range(min=min(numbers), max=max(numbers)) if min(numbers) < max(numbers) else None
