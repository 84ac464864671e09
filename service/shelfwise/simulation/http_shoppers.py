"""Simulated shoppers who visit a running service over HTTP."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from shelfwise.catalog.items import Item
from shelfwise.catalog.outcomes import PRICE
from shelfwise.catalog.settings import Settings
from shelfwise.choice.likelihood import NO_PURCHASE
from shelfwise.simulation.world import Visit, simulate_choice


def shelf_document(settings: Settings, items: Sequence[Item]) -> dict[str, Any]:
    """Build the body that creates this shelf."""
    documents = [item.model_dump(mode="json", exclude_defaults=True) for item in items]
    return {**settings.model_dump(exclude_defaults=True), "items": documents}


def browse(visit: Visit, offers: list[dict[str, Any]], chance: float) -> tuple[dict[str, Any] | None, float]:
    """Return the offered item that one shopper buys, if any, and the true expected value of the offer."""
    shelf = visit.shelf
    rows = np.array([shelf.row_of[offer["item_id"]] for offer in offers], np.int64)
    shown = shelf.table.take(rows, axis=1)
    shown[PRICE] = [offer["price"] for offer in offers]
    chosen, revenue, cost = simulate_choice(visit.demand, rows, shown, shelf.tax_factors, chance)
    value = revenue - cost if shelf.settings.objective == "profit" else revenue
    return None if chosen == NO_PURCHASE else offers[chosen], value
