"""From what a user sends to a `Shelf`, keeping the meaning of everything already learned."""

import secrets
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from shelfwise.catalog.encoding import Encoder
from shelfwise.catalog.features import encoder_for
from shelfwise.catalog.labels import item_keys
from shelfwise.catalog.outcomes import COST, FIRST_FEATURE, LIST_PRICE, PRICE
from shelfwise.catalog.rules import check_costs, check_pinned, price_bounds
from shelfwise.catalog.settings import Item, Settings
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import ABSENT, Floats, Indices, find, picked
from shelfwise.errors import Invalid, quoted

MAX_EXHAUSTIVE_OFFERS = 50_000


def build_shelf(
    settings: Settings,
    items: Sequence[Item],
    previous: Shelf | None = None,
    is_used: bool = True,
    starts_again: bool = False,
) -> Shelf:
    """`is_used` says whether the previous shelf has had a decision or a history.

    If not, it `starts_again` when its features and scales are to be taken from these items alone.
    """
    for item_id, uses in Counter(item.id for item in items).most_common(1):
        if uses > 1:
            raise Invalid(f"items: the id {quoted(item_id)} is used {uses} times")
    check_pinned(settings, pinned_among(items))
    check_costs(settings, items)
    encoder = encoder_for(settings, items, None if starts_again else previous)
    arrays, is_newcomer = item_arrays(items, encoder, settings), np.zeros(len(items), np.bool_)
    if previous is None:
        salt, ladder, experiment = (
            secrets.token_hex(16) if settings.seed is None else f"{settings.seed:x}",
            0,
            0,
        )
    else:
        salt = previous.salt
        ladder, experiment = counters_after(previous.settings, settings, previous.ladder, previous.experiment)
        if is_used and previous.ids:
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
        titles=[item.title for item in items] if any(item.title for item in items) else [],
    )
    check_offer_count(shelf)
    return shelf


def item_arrays(items: Sequence[Item], encoder: Encoder, settings: Settings) -> dict[str, Any]:
    """Those of a shelf's arrays in which no item's entry depends on another item."""
    low, high = price_bounds(items, settings)
    return {
        "table": _table(encoder, items),
        "low": low,
        "high": high,
        "pinned": np.array([item.pinned for item in items], np.bool_),
        "available": np.array([item.is_on_sale for item in items], np.bool_),
        "groups": _groups_of(items),
        "keys": item_keys(item.id for item in items),
        "units_sold": np.array([item.recent_sales for item in items], float),
    }


def pinned_among(items: Iterable[Item]) -> dict[str, int]:
    """The group of each pinned item that is on sale."""
    pinned = [item for item in items if item.pinned and item.is_on_sale]
    return dict(zip((item.id for item in pinned), _groups_of(pinned).tolist(), strict=True))


def _groups_of(items: Sequence[Item]) -> Indices:
    groups = np.full(len(items), ABSENT)
    groups[np.array([bool(item.group) for item in items], np.bool_)] = item_keys(
        item.group for item in items if item.group
    )
    return groups


def counters_after(old: Settings, new: Settings, ladder: int, experiment: int) -> tuple[int, int]:
    new_ladder = (new.mode, new.search, new.width) != (old.mode, old.search, old.width)
    # Pooling periods with different shares would mistake a change of season for an uplift.
    new_experiment = bool(new.holdout) and (new.holdout, new.pricing) != (old.holdout, old.pricing)
    return ladder + new_ladder, experiment + new_experiment


def check_offer_count(shelf: Shelf) -> None:
    if shelf.settings.search != "exhaustive":
        return
    offers_of_size = np.zeros(shelf.settings.max_items + 1)
    offers_of_size[0] = 1
    for prices in np.rint((shelf.high - shelf.low) / shelf.settings.step) + 1:
        offers_of_size[1:] += prices * offers_of_size[:-1]
        if offers_of_size[1:].sum() > MAX_EXHAUSTIVE_OFFERS:
            raise Invalid(
                f"search: 'exhaustive' takes at most {MAX_EXHAUSTIVE_OFFERS:,} offers, and this shelf has "
                "more; use a larger price_step, fewer items, a smaller max_items, or 'sampled'"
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
