"""From what a user sends to a `Shelf`, keeping the meaning of everything already learned."""

import secrets
from collections import Counter
from collections.abc import Sequence

import numpy as np

from shelfwise.catalog.attributes import Attribute
from shelfwise.catalog.encoding import Encoder
from shelfwise.catalog.outcomes import COST, FIRST_FEATURE, LIST_PRICE, PRICE
from shelfwise.catalog.settings import MONEY_DECIMALS, Item, Range, Settings
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import Floats
from shelfwise.errors import Conflict, Invalid, quoted

ITEM_ATTRIBUTE = "item"
MAX_EXHAUSTIVE_OFFERS = 50_000


def build_shelf(settings: Settings, items: Sequence[Item], previous: Shelf | None = None) -> Shelf:
    _check_items(settings, items)
    encoder = _encoder_for(settings, items, previous)
    low, high = _price_steps(items, settings.price_step)
    if settings.search == "exhaustive":
        _check_offer_count(np.rint((high - low) / settings.price_step) + 1, settings.max_items)
    return Shelf(
        settings,
        encoder,
        [item.id for item in items],
        _table(encoder, items),
        low,
        high,
        np.array([item.pinned for item in items]),
        np.array([item.available for item in items]),
        *_counters(settings, previous),
    )


def feature_lists(settings: Settings, items: Sequence[Item]) -> tuple[tuple[str, ...], tuple[str, ...], bool]:
    """`features`, `price_features` and `item_effects`, with their defaults filled in."""
    taste = settings.features
    if taste is None:
        taste = sorted({name for item in items for name in item.features})
    price = taste if settings.price_features is None else settings.price_features
    item_effects = not taste if settings.item_effects is None else settings.item_effects
    return tuple(dict.fromkeys(taste)), tuple(dict.fromkeys(price)), item_effects


def _counters(settings: Settings, previous: Shelf | None) -> tuple[str, int, int]:
    if previous is None:
        return secrets.token_hex(16) if settings.seed is None else f"{settings.seed:x}", 0, 0
    old = previous.settings
    new_ladder = (settings.mode, settings.search, settings.width) != (old.mode, old.search, old.width)
    # Pooling periods with different shares would mistake a change of season for an uplift.
    new_experiment = settings.holdout not in (0, old.holdout)
    return previous.salt, previous.ladder + new_ladder, previous.experiment + new_experiment


def _check_items(settings: Settings, items: Sequence[Item]) -> None:
    item_id, uses = Counter(item.id for item in items).most_common(1)[0]
    if uses > 1:
        raise Invalid(f"items: the id {quoted(item_id)} is used {uses} times")
    pinned = sum(item.pinned and item.available for item in items)
    if pinned > settings.max_items:
        raise Invalid(f"items: {pinned} are pinned, and max_items is {settings.max_items}")
    for item in items:
        if item.cost is None and settings.objective == "profit":
            raise Invalid(f"item {quoted(item.id)} has no cost, which the objective 'profit' needs")


def _check_offer_count(prices_per_item: Floats, max_items: int) -> None:
    offers_of_size = np.zeros(max_items + 1)
    offers_of_size[0] = 1
    for prices in prices_per_item:
        offers_of_size[1:] += prices * offers_of_size[:-1]
        if offers_of_size[1:].sum() > MAX_EXHAUSTIVE_OFFERS:
            raise Invalid(
                f"search: 'exhaustive' takes at most {MAX_EXHAUSTIVE_OFFERS:,} offers, and this shelf has "
                "more; use a larger price_step, fewer items, a smaller max_items, or 'sampled'"
            )


def _price_steps(items: Sequence[Item], step: float) -> tuple[Floats, Floats]:
    least = np.array([item.price if item.min_price is None else item.min_price for item in items], float)
    most = np.array([item.price if item.max_price is None else item.max_price for item in items], float)
    # 0.07 / 0.01 is a hair above 7, so round first and then see whether that left the range.
    first, last = np.rint(least / step), np.rint(most / step)
    first += np.round(first * step, MONEY_DECIMALS) < least
    last -= np.round(last * step, MONEY_DECIMALS) > most
    fixed = least == most
    for row in np.flatnonzero(~fixed & (first > last))[:1]:
        raise Invalid(
            f"item {quoted(items[row].id)}: no multiple of price_step {step:g} lies between "
            f"min_price {least[row]:g} and max_price {most[row]:g}"
        )
    return (
        np.where(fixed, least, np.round(first * step, MONEY_DECIMALS)),
        np.where(fixed, most, np.round(last * step, MONEY_DECIMALS)),
    )


def _table(encoder: Encoder, items: Sequence[Item]) -> Floats:
    table = np.empty((FIRST_FEATURE + len(encoder.features), len(items)))
    table[PRICE] = table[LIST_PRICE] = [item.price for item in items]
    table[COST] = [item.cost or 0.0 for item in items]
    for position, attribute in enumerate(encoder.named_features, FIRST_FEATURE):
        for row, item in enumerate(items):
            if attribute.name not in item.features:
                raise Invalid(f"item {quoted(item.id)} lacks the feature {quoted(attribute.name)}")
            try:
                table[position, row] = attribute.raw(item.features[attribute.name])
            except Invalid as error:
                raise Invalid(f"item {quoted(item.id)}: {error}") from None
    if encoder.item_effects:
        table[-1] = [encoder.features[-1].codes[item.id] for item in items]
    return table


def _encoder_for(settings: Settings, items: Sequence[Item], previous: Shelf | None) -> Encoder:
    if previous is None:
        encoder = _new_encoder(settings, items)
    else:
        _check_same_meaning(previous, settings, items)
        encoder = previous.encoder
    features = [
        attribute.with_levels(item.features.get(attribute.name) for item in items)
        for attribute in encoder.named_features
    ]
    if encoder.item_effects:
        features.append(encoder.features[-1].with_levels(item.id for item in items))
    declared = settings.context or {}
    context = [attribute.with_levels(declared[attribute.name]) for attribute in encoder.context]
    return encoder.grown(features, context)


def _new_encoder(settings: Settings, items: Sequence[Item]) -> Encoder:
    taste, price, item_effects = feature_lists(settings, items)
    names = dict.fromkeys(taste + price)
    for name in settings.feature_ranges.keys() - names.keys():
        raise Invalid(f"feature_ranges: {quoted(name)} is not a feature of the shelf")
    features = [_new_attribute(name, items, settings.feature_ranges.get(name)) for name in names]
    if item_effects:
        features.append(Attribute(ITEM_ATTRIBUTE, levels=()))
    context = tuple(
        Attribute.spanning(name, kind.min, kind.max)
        if isinstance(kind, Range)
        else Attribute(name, levels=())
        for name, kind in sorted((settings.context or {}).items())
    )
    unit = float(np.median([item.price for item in items])) if settings.price_scale == "absolute" else None
    return Encoder(tuple(features), context, taste, price, item_effects, unit)


def _new_attribute(name: str, items: Sequence[Item], declared: Range | None) -> Attribute:
    values = [item.features[name] for item in items if name in item.features]
    if not values:
        raise Invalid(f"features: no item has the feature {quoted(name)}")
    if declared is not None:
        return Attribute.spanning(name, declared.min, declared.max)
    if isinstance(values[0], str):
        return Attribute(name, levels=())
    numbers = [float(value) for value in values if not isinstance(value, str)]
    return Attribute.spanning(name, min(numbers), max(numbers))


def _context_kinds(settings: Settings) -> dict[str, str]:
    declared = settings.context or {}
    return {name: "number" if isinstance(kind, Range) else "category" for name, kind in declared.items()}


def _check_same_meaning(previous: Shelf, settings: Settings, items: Sequence[Item]) -> None:
    taste, price, item_effects = feature_lists(settings, items)
    encoder = previous.encoder
    for field, old, new in (
        ("features", sorted(encoder.taste_features), sorted(taste)),
        ("price_features", sorted(encoder.price_features), sorted(price)),
        ("item_effects", encoder.item_effects, item_effects),
        ("price_scale", previous.settings.price_scale, settings.price_scale),
        ("context", _context_kinds(previous.settings), _context_kinds(settings)),
        ("feature_ranges", previous.settings.feature_ranges, settings.feature_ranges),
    ):
        if old != new:
            raise Conflict(
                f"{field} would change from {quoted(old)} to {quoted(new)}, and with it what the learned "
                f"parameters mean; state the present {field}, or create a new shelf"
            )
