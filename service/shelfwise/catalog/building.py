"""Building a `Shelf` from settings and items, so that everything already learned keeps its meaning."""

import secrets
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from shelfwise.catalog.encoding.encoder import Encoder
from shelfwise.catalog.encoding.features import encoder_for
from shelfwise.catalog.encoding.labels import item_keys
from shelfwise.catalog.fields import MAX_TAX_CLASSES
from shelfwise.catalog.items import Item
from shelfwise.catalog.outcomes import COST, FIRST_FEATURE, LIST_PRICE, PRICE
from shelfwise.catalog.price_rules import (
    check_costs,
    check_pinned,
    matching,
    price_bounds,
    tax_rates,
    unit_costs,
)
from shelfwise.catalog.products import no_former_groups
from shelfwise.catalog.settings import Affects, Settings
from shelfwise.catalog.shelf import Shelf
from shelfwise.catalog.timed_sales import next_change
from shelfwise.choice.arrays import ABSENT, Floats, Indices, find, take_or
from shelfwise.errors import Invalid, quoted

MAX_EXHAUSTIVE_OFFERS = 50_000


def build_shelf(
    settings: Settings,
    items: Sequence[Item],
    previous: Shelf | None = None,
    is_used: bool = True,
    starts_again: bool = False,
) -> Shelf:
    """Validate the items and build the shelf.

    `is_used` says whether the previous shelf has had a decision or a history. If it has not, `starts_again`
    takes the features and scales from these items alone.
    """
    for item_id, uses in Counter(item.id for item in items).most_common(1):
        if uses > 1:
            raise Invalid(f"items: the id {quoted(item_id)} is used {uses} times")
    first_ids = {item.id: item.first_id for item in items if item.first_id}
    check_first_ids(first_ids, (item.id for item in items))
    check_pinned(settings, pinned_among(items))
    check_costs(settings, items)
    encoder = encoder_for(settings, items, None if starts_again else previous)
    arrays = item_arrays(items, encoder, settings)
    is_new_item = np.zeros(len(items), np.bool_)
    if previous is None:
        salt = secrets.token_hex(16) if settings.seed is None else f"{settings.seed:x}"
        bins_generation = 0
        experiment = 0
        former_groups = no_former_groups()
    else:
        salt = previous.salt
        former_groups = previous.products.former_groups_after(arrays["keys"], arrays["groups"])
        bins_generation, experiment = counters_after(
            previous.settings, settings, previous.bins_generation, previous.experiment
        )
        if is_used and previous.ids:
            is_new_item = take_or(previous.is_new_item, find(arrays["keys"], previous.keys), True)
    ids = [item.id for item in items]
    shelf = Shelf(
        settings,
        encoder,
        ids,
        **arrays,
        is_new_item=is_new_item,
        salt=salt,
        bins_generation=bins_generation,
        experiment=experiment,
        titles=[item.title for item in items] if any(item.title for item in items) else [],
        first_ids=first_ids,
        tax_class_names=sorted({item.tax_class for item in items if item.tax_class})[:MAX_TAX_CLASSES],
        former_groups=former_groups,
    )
    check_offer_count(shelf)
    return shelf


def item_arrays(items: Sequence[Item], encoder: Encoder, settings: Settings) -> dict[str, Any]:
    """Return those of a shelf's arrays in which no item's entry depends on another item."""
    return {
        "table": _table(encoder, items, settings),
        **price_bounds(items, settings)._asdict(),
        "pinned": np.array([item.pinned for item in items], np.bool_),
        "available": np.array([item.is_sellable for item in items], np.bool_),
        "is_out_of_stock": np.array([item.available and item.stock == 0 for item in items], np.bool_),
        "has_cost": np.array([item.cost is not None for item in items], np.bool_),
        "tax_rates": tax_rates(items, settings),
        "sale_changes": np.array([next_change(item) for item in items], float),
        "groups": groups_of(items),
        "categories": categories_of(items, settings),
        "event_bits": np.packbits(matching(items, [each.where for each in settings.events.values()]), axis=0),
        "keys": item_keys(item.stored_id for item in items),
        "units_sold": np.array([item.recent_sales for item in items], float),
    }


def check_first_ids(first_ids: Mapping[str, str], ids: Iterable[str]) -> None:
    """Refuse two items that would be stored under one id. `first_ids` maps ids to first ids."""
    if first_ids:
        others = (item_id for item_id in ids if item_id not in first_ids)
        for stored_id, uses in Counter([*first_ids.values(), *others]).most_common(1):
            if uses > 1:
                raise Invalid(f"items: {quoted(stored_id)} is one item's first_id, so no other may have it")


def pinned_among(items: Iterable[Item]) -> dict[str, int]:
    """Map each pinned item that can be sold to its group."""
    pinned = [item for item in items if item.pinned and item.is_sellable]
    return dict(zip((item.id for item in pinned), groups_of(pinned).tolist(), strict=True))


def groups_of(items: Sequence[Item]) -> Indices:
    """Return the key of each item's group, or ABSENT."""
    groups = np.full(len(items), ABSENT)
    groups[np.array([bool(item.group) for item in items], np.bool_)] = item_keys(
        item.group for item in items if item.group
    )
    return groups


def categories_of(items: Sequence[Item], settings: Settings) -> Indices:
    """Return the key of each item's category, or ABSENT. The feature's name may be in any letter case."""
    categories = np.full(len(items), ABSENT)
    if settings.price_scope == "shop":
        wanted = settings.category_feature.casefold()
        names = {name for item in items for name in item.features}
        for name in sorted(name for name in names if name.casefold() == wanted):
            rows = [row for row, item in enumerate(items) if item.features.get(name) is not None]
            categories[rows] = item_keys(str(items[row].features[name]) for row in rows)
    return categories


def counters_after(old: Settings, new: Settings, bins_generation: int, experiment: int) -> tuple[int, int]:
    """Return the bins' generation and the experiment's number after a change of settings."""
    restarts_bins = old.differs_from(new.model_dump(), Affects.BINS)
    # Pooling periods with different shares would mistake a change of season for an uplift.
    differs = old.differs_from(new.model_dump(), Affects.EXPERIMENT) or old.hold_periods != new.hold_periods
    restarts_experiment = bool(new.holdout) and differs
    return bins_generation + restarts_bins, experiment + restarts_experiment


def check_offer_count(shelf: Shelf) -> None:
    """Refuse a shelf that has too many possible offers for the exhaustive search."""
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


def _table(encoder: Encoder, items: Sequence[Item], settings: Settings) -> Floats:
    table = np.full((FIRST_FEATURE + len(encoder.features), len(items)), np.nan)
    table[PRICE] = table[LIST_PRICE] = [item.price for item in items]
    table[COST] = np.nan_to_num(unit_costs(items, settings))
    for position, attribute in enumerate(encoder.features, FIRST_FEATURE):
        for row, item in enumerate(items):
            if (value := item.features.get(attribute.name)) is not None:
                try:
                    table[position, row] = attribute.raw(value)
                except Invalid as error:
                    raise Invalid(f"item {quoted(item.id)}: {error}") from None
        np.clip(table[position], *attribute.bounds, out=table[position])
    return table
