"""From what a user sends to a `Shelf`, keeping the meaning of everything already learned."""

import secrets
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from shelfwise.catalog.encoding import Encoder
from shelfwise.catalog.features import encoder_for
from shelfwise.catalog.labels import item_keys
from shelfwise.catalog.outcomes import COST, FIRST_FEATURE, LIST_PRICE, PRICE
from shelfwise.catalog.settings import MONEY_DECIMALS, Item, Settings
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import Floats, find, picked
from shelfwise.errors import Invalid, quoted

MAX_EXHAUSTIVE_OFFERS = 50_000


def build_shelf(
    settings: Settings, items: Sequence[Item], previous: Shelf | None = None, is_used: bool = True
) -> Shelf:
    """`is_used` says whether the previous shelf has had a decision or a history."""
    item_id, uses = Counter(item.id for item in items).most_common(1)[0]
    if uses > 1:
        raise Invalid(f"items: the id {quoted(item_id)} is used {uses} times")
    check_pinned(settings, sum(item.pinned and item.available for item in items))
    check_costs(settings, items)
    encoder = encoder_for(settings, items, previous)
    arrays, is_newcomer = item_arrays(items, encoder, settings.price_step), np.zeros(len(items), np.bool_)
    if previous is None:
        salt, ladder, experiment = (
            secrets.token_hex(16) if settings.seed is None else f"{settings.seed:x}",
            0,
            0,
        )
    else:
        salt = previous.salt
        ladder, experiment = counters_after(previous.settings, settings, previous.ladder, previous.experiment)
        if is_used:
            is_newcomer = picked(previous.is_newcomer, find(arrays["keys"], previous.keys), True)
    ids = [item.id for item in items]
    shelf = Shelf(
        settings,
        encoder,
        ids,
        **arrays,
        is_newcomer=is_newcomer,
        salt=salt,
        ladder=ladder,
        experiment=experiment,
    )
    check_offer_count(shelf)
    return shelf


def item_arrays(items: Sequence[Item], encoder: Encoder, price_step: float) -> dict[str, Any]:
    """Those of a shelf's arrays in which no item's entry depends on another item."""
    low, high = _price_steps(items, price_step)
    return {
        "table": _table(encoder, items),
        "low": low,
        "high": high,
        "pinned": np.array([item.pinned for item in items], np.bool_),
        "available": np.array([item.available for item in items], np.bool_),
        "keys": item_keys(item.id for item in items),
        "units_sold": np.array([item.recent_sales for item in items], float),
    }


def counters_after(old: Settings, new: Settings, ladder: int, experiment: int) -> tuple[int, int]:
    new_ladder = (new.mode, new.search, new.width) != (old.mode, old.search, old.width)
    # Pooling periods with different shares would mistake a change of season for an uplift.
    new_experiment = new.holdout not in (0, old.holdout)
    return ladder + new_ladder, experiment + new_experiment


def check_pinned(settings: Settings, pinned: int) -> None:
    if pinned > settings.max_items:
        raise Invalid(f"items: {pinned} are pinned, and max_items is {settings.max_items}")


def check_costs(settings: Settings, items: Sequence[Item]) -> None:
    for item in items:
        if item.cost is None and settings.objective == "profit":
            raise Invalid(f"item {quoted(item.id)} has no cost, which the objective 'profit' needs")


def check_offer_count(shelf: Shelf) -> None:
    if shelf.settings.search != "exhaustive":
        return
    offers_of_size = np.zeros(shelf.settings.max_items + 1)
    offers_of_size[0] = 1
    for prices in np.rint((shelf.high - shelf.low) / shelf.settings.price_step) + 1:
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
    table = np.full((FIRST_FEATURE + len(encoder.features), len(items)), np.nan)
    table[PRICE] = table[LIST_PRICE] = [item.price for item in items]
    table[COST] = [item.cost or 0.0 for item in items]
    for position, attribute in enumerate(encoder.features, FIRST_FEATURE):
        for row, item in enumerate(items):
            if (value := item.features.get(attribute.name)) is not None:
                try:
                    table[position, row] = attribute.raw(value)
                except Invalid as error:
                    raise Invalid(f"item {quoted(item.id)}: {error}") from None
        np.clip(table[position], *attribute.bounds, out=table[position])
    return table
