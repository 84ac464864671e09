"""Sales that start and end at set times."""

import math
from typing import Any

from shelfwise.catalog.items import Item

ENDED_SALE_PRICE = "Ended sale price"  # in an item's origin. WooCommerce keeps a sale price after its dates


def next_change(item: Item) -> float:
    """Return when the item's list price next changes, in milliseconds since 1970, or infinity."""
    if item.planned_sale_price:
        return item.sale_starts.timestamp() * 1000 if item.sale_starts else math.inf
    return item.sale_ends.timestamp() * 1000 if item.regular_price and item.sale_ends else math.inf


def as_of(item: Item, now_ms: float) -> Item:
    """Return the item with every start and end of a sale until this time applied."""
    while next_change(item) <= now_ms:
        if item.planned_sale_price:
            regular = max(item.price, item.regular_price or 0)
            started = {"regular_price": regular, "planned_sale_price": None, "sale_starts": None}
            item = _repriced(item, min(item.planned_sale_price, regular), started)
        else:
            origin = item.origin and {**item.origin, ENDED_SALE_PRICE: str(item.price)}
            ended = {"regular_price": None, "sale_ends": None, "origin": origin}
            item = _repriced(item, max(item.regular_price or 0, item.price), ended)
    return item


def _repriced(item: Item, price: float, fields: dict[str, Any]) -> Item:
    if item.min_price is not None and item.min_price == item.max_price:  # a fixed price stays fixed
        fields = {**fields, "min_price": price, "max_price": price}
    elif item.max_price is not None and item.max_price < price:
        fields = {**fields, "max_price": price}
    return item.model_copy(update={**fields, "price": price})
