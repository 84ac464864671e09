"""Choosing a shelf's features and context attributes. One that the shelf keeps also keeps its meaning."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from shelfwise.catalog.encoding.attributes import Attribute
from shelfwise.catalog.encoding.encoder import Encoder
from shelfwise.catalog.items import Item
from shelfwise.catalog.settings import Range, Settings
from shelfwise.catalog.shelf import Shelf
from shelfwise.errors import Conflict, Invalid, quoted

_NO_UNIT = 1.0  # the price unit of an `absolute` shelf that has had no items


def feature_lists(settings: Settings, items: Sequence[Item]) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Return the settings `features` and `price_features`, with their defaults filled in."""
    if not items:  # nothing yet says what kind each is
        return (), ()
    taste = settings.features
    if taste is None:
        taste = sorted({name for item in items for name, value in item.features.items() if value is not None})
    price = taste if settings.price_features is None else settings.price_features
    return tuple(dict.fromkeys(taste)), tuple(dict.fromkeys(price))


def encoder_for(settings: Settings, items: Sequence[Item], previous: Shelf | None) -> Encoder:
    """Return the encoder for these settings and items, keeping the scales of the previous shelf."""
    taste, price = feature_lists(settings, items)
    old = _empty_encoder(settings, items) if previous is None else previous.encoder
    if previous is not None and previous.settings.price_scale != settings.price_scale:
        raise Conflict(
            f"price_scale would change from {quoted(previous.settings.price_scale)} to "
            f"{quoted(settings.price_scale)}, and with it what every learned sensitivity means; "
            "state the present price_scale, or create a new shelf"
        )
    if previous is not None and not previous.ids and old.price_unit == _NO_UNIT:
        old = replace(old, price_unit=_empty_encoder(settings, items).price_unit)
    ranges = settings.feature_ranges
    old_ranges = previous.settings.feature_ranges if previous else {}
    for name in ranges.keys() - {*taste, *price} - old_ranges.keys() if items else ():
        raise Invalid(f"feature_ranges: {quoted(name)} is not a feature of the shelf")

    # A feature that is given another range is scaled afresh, and so starts again.
    kept = {
        each.name: each
        for each in old.features
        if each.name in taste + price and ranges.get(each.name) in (None, old_ranges.get(each.name))
    }
    features = [
        _extended_to(kept.get(name) or _new_feature(name, items, ranges.get(name)), items)
        for name in dict.fromkeys((*kept, *taste, *price))
    ]
    context = [_context(name, kind, old) for name, kind in sorted((settings.context or {}).items())]
    return replace(old, taste_features=taste, price_features=price).with_attributes(features, context)


def _extended_to(attribute: Attribute, items: Sequence[Item]) -> Attribute:
    values = [item.features.get(attribute.name) for item in items]
    numbers = np.array([value for value in values if not isinstance(value, str)], float)
    return attribute.with_categories(values).with_extent_of(numbers)


def _empty_encoder(settings: Settings, items: Sequence[Item]) -> Encoder:
    unit = float(np.median([item.price for item in items] or _NO_UNIT))
    return Encoder((), (), (), (), unit if settings.price_scale == "absolute" else None)


def _new_feature(name: str, items: Sequence[Item], declared: Range | None) -> Attribute:
    values = [value for item in items if (value := item.features.get(name)) is not None]
    if not values:
        raise Invalid(f"features: no item has the feature {quoted(name)}")
    if declared is None and isinstance(values[0], str):
        return Attribute(name, categories=())
    numbers = [float(value) for value in values if not isinstance(value, str)] or [0.0]
    low, high = (declared.min, declared.max) if declared else (min(numbers), max(numbers))
    attribute = Attribute.spanning(name, low, high)
    return replace(attribute, imputed=(float(np.median(numbers)) - attribute.centre) / attribute.scale)


def _context(name: str, kind: Range | list[str], old: Encoder) -> Attribute:
    is_number = isinstance(kind, Range)
    same = next(
        (each for each in old.context if (each.name, each.categories is None) == (name, is_number)), None
    )
    if isinstance(kind, Range):
        return same or Attribute.spanning(name, kind.min, kind.max)
    return (same or Attribute(name, categories=())).with_categories(kind)
