"""A benchmark shop that sells through a running service, one price period for each of its days."""

import asyncio
import time
from collections import Counter
from collections.abc import Callable
from datetime import datetime
from itertools import count
from typing import Any, NamedTuple

import httpx
import numpy as np

from shelfwise.choice.arrays import Floats
from shelfwise.simulation.shops import Shop

_AT_ONCE = 8
_MARGIN_SECONDS = 0.15  # a day ends this long before its prices do


class Day(NamedTuple):
    """This is one day. Its profits are expected values under the true demand, for a whole day."""

    visits: int
    profit: float
    baseline: float
    best: float


class HttpShop:
    """This sends a shop's visits and orders to a shelf that has its items."""

    def __init__(self, client: httpx.AsyncClient, shelf: str, shop: Shop, rng: np.random.Generator) -> None:
        self._client = client
        self._shelf = shelf
        self._shop = shop
        self._rng = rng
        self._ids = [item.id for item in shop.items]
        self._rows = {item_id: row for row, item_id in enumerate(self._ids)}
        self._best_moves, self._best_rows = shop.best_choices()[1]
        self._days = count()
        self._orders = count()

    async def open_for_a_day(self, most_visits: int, keep_going: Callable[[], bool]) -> Day:
        """Wait for the next period, and trade until it ends. A slow machine gets through part of the day."""
        shop = self._shop
        await asyncio.sleep(_seconds_left(await self._post("/prices")) + _MARGIN_SECONDS / 2)
        answer = await self._post("/prices")
        closes = time.monotonic() + _seconds_left(answer) - _MARGIN_SECONDS
        moves = np.array([each["price"] for each in answer["prices"]]) / shop.list_prices - 1
        noise = shop.noise(next(self._days), self._rng)
        others = shop.other_units(moves, np.zeros(len(moves))) * noise
        attractions = shop.listing_attractions(moves) * noise
        visitors = iter(range(min(most_visits, shop.shape.visits)))
        offers = Counter[tuple[int, ...]]()

        async def one_after_another() -> None:
            for _ in visitors:
                if keep_going() and time.monotonic() < closes:
                    offers[await self._visit(attractions)] += 1
                    await self._order(others)

        await asyncio.gather(*(one_after_another() for _ in range(_AT_ONCE)))
        listed = np.zeros(len(moves))
        for rows, times in offers.items():
            listed += shop.listing_units(moves, np.array(rows, np.int64)) * times / offers.total()
        self._best_rows = shop.better_listing(self._best_moves, self._best_rows)
        self._shop = shop.after_a_day(self._rng)
        return Day(
            offers.total(),
            shop.profit(moves, listed),
            shop.profit_with(0 * moves, shop.top_earners),
            shop.profit_with(self._best_moves, self._best_rows),
        )

    async def _visit(self, attractions: Floats) -> tuple[int, ...]:
        """Send one visitor to the listing, and return the rows that were shown."""
        decision = await self._post("/decide")
        rows = [self._rows[offer["item_id"]] for offer in decision["offers"]]
        weights = np.append(attractions[rows], 1)
        chosen = self._rng.choice(len(weights), p=weights / weights.sum())
        if chosen < len(rows):
            await self._send_order(rows[chosen], decision["decision_id"])
        return tuple(rows)

    async def _order(self, rates: Floats) -> None:
        """Send the orders that the shop's other pages take in the time of one visit."""
        for _ in range(self._rng.poisson(rates.sum() / self._shop.shape.visits)):
            await self._send_order(self._rng.choice(len(rates), p=rates / rates.sum()), None)

    async def _send_order(self, row: int, decision_id: str | None) -> None:
        line = {"item_id": self._ids[row], "decision_id": decision_id}
        await self._post("/orders", order_id=str(next(self._orders)), lines=[line])

    async def _post(self, path: str, **fields: Any) -> Any:
        for _ in range(20):
            answer = await self._client.post(path, json={"shelf": self._shelf, **fields})
            if answer.status_code != 503:
                break
            await asyncio.sleep(0.25)
        return answer.raise_for_status().json()


def _seconds_left(prices: dict[str, Any]) -> float:
    return datetime.fromisoformat(prices["valid_until"]).timestamp() - time.time()
