"""Simulated shoppers who visit a running service over HTTP."""

import asyncio
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any

import httpx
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


@dataclass
class HttpShoppers:
    """These shoppers keep their own totals, to compare with the service's."""

    client: httpx.AsyncClient
    shelf: str
    visit: Visit
    rng: np.random.Generator
    customers: int = 0
    revenue: Decimal = Decimal(0)
    values: list[float] = field(default_factory=list)  # of each offer that was not the holdout's

    async def send(self, count: int, at_once: int = 8, keep_going: Callable[[], bool] = lambda: True) -> None:
        """Send `count` shoppers, `at_once` at a time."""
        remaining = iter(range(count))

        async def one_after_another() -> None:
            for _ in remaining:
                if keep_going():
                    await self._one()

        await asyncio.gather(*(one_after_another() for _ in range(at_once)))

    async def _one(self) -> None:
        decision = (await self.client.post("/decide", json={"shelf": self.shelf})).raise_for_status().json()
        if decision["degraded"]:
            return
        bought, value = browse(self.visit, decision["offers"], self.rng.random())
        basket = [bought] if bought else []
        # The price period may have ended since the listing was shown.
        if basket and self.visit.shelf.settings.has_price_lists:
            cart = {"shelf": self.shelf, "item_ids": [basket[0]["item_id"]]}
            basket = (await self.client.post("/prices", json=cart)).raise_for_status().json()["prices"]
        report = {"decision_id": decision["decision_id"], "items": basket}
        for _ in range(20):
            if (answer := await self.client.post("/feedback", json=report)).status_code != 503:
                break
            await asyncio.sleep(0.25)
        answer.raise_for_status()
        self.customers += 1
        self.revenue += sum(Decimal(str(line["price"])) for line in basket)
        if not decision["holdout"]:
            self.values.append(value)
