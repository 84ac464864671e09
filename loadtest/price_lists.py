"""The time and storage that a shop's next list takes, by the number of items: python -m loadtest.price_lists

An item sells about once in two periods. Its price is always a test, drawn anew every seven periods.
The time is that of reading the periods from their stored form, drawing the list, and packing the changes.
"""

import time
import tracemalloc
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from loadtest.tables import header, row
from shelfwise.catalog.building import build_shelf
from shelfwise.catalog.items import Item
from shelfwise.catalog.local_time import DAY_MS
from shelfwise.catalog.settings import Settings
from shelfwise.policies.snapshot import Snapshot
from shelfwise.pricing.drafts import DraftInputs, draw
from shelfwise.pricing.lists import PostedLists
from shelfwise.pricing.rounds import Round
from shelfwise.pricing.shop.periods import (
    KEPT_PERIODS,
    ItemTimes,
    OrderLines,
    SalesChanges,
    SalesHistory,
    ShopState,
    updated,
)
from shelfwise.simulation.shops import SHOP_SETTINGS
from shelfwise.store.codecs.sales_history import unpack_period
from shelfwise.store.codecs.values import pack
from shelfwise.store.repositories.sales_history import changed_parts

_ROUNDS = 5


class Shop:
    def __init__(self, count: int) -> None:
        rng = np.random.default_rng(0)
        items = [
            Item(id=str(row), price=20, cost=cost, features={"category": f"c{row // 50}"})
            for row, cost in enumerate(rng.uniform(6, 14, count))
        ]
        self.shelf = build_shelf(Settings(**SHOP_SETTINGS), items)
        rates = rng.lognormal(-0.5, 1, count) / 2
        history = SalesHistory(0)
        for day in range(KEPT_PERIODS):
            if day % 7 == 0:
                moves = rng.uniform(-0.05, 0.05, count)
                drawn = Round(self.shelf.keys, moves, moves, moves != 0, moves > 1, 0.0)
            rows = np.repeat(np.arange(count), rng.poisson(rates * np.exp(-2.5 * moves)))
            ones = np.ones(len(rows), np.int64)
            prices = 20 * (1 + moves)
            amounts = ones, prices[rows], 0 * ones
            lines = OrderLines(ones * day * DAY_MS, self.shelf.keys[rows], ones, ones < 0, *amounts)
            self.sales_changes = SalesChanges(lines, *[ItemTimes(ones[:0], ones[:0])] * 2)
            before = history
            state = ShopState(self.shelf, (day + 1) * DAY_MS - 1, prices, drawn)
            history = updated(history, state, self.sales_changes)
        self.history = replace(before, periods=())
        self.stored = [*map(pack, before.periods)]

    def draw(self) -> float:
        """Draw the list that follows the last period, and return the seconds that it took."""
        started = time.perf_counter()
        history = replace(self.history, periods=tuple(map(unpack_period, self.stored)))
        end = KEPT_PERIODS * DAY_MS
        draft, later = draw(
            DraftInputs(self.shelf, Snapshot(), PostedLists(), end - 1, 0, (history, self.sales_changes)), end
        )
        assert (draft.reasons.shop.state, draft.reasons.shop.periods) == ("pricing", KEPT_PERIODS)
        changed_parts(history, later)
        pack(draft)
        return time.perf_counter() - started

    def peak_bytes(self) -> int:
        tracemalloc.start()
        self.draw()
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return peak


def main() -> None:
    shops = {count: Shop(count) for count in (10_000, 100_000)}
    seconds = np.array([[shop.draw() for shop in shops.values()] for _ in range(_ROUNDS)])
    header("items", "seconds", "against 10,000", "peak memory, MB", "stored, MB")
    for (count, shop), taken in zip(shops.items(), seconds.T, strict=True):
        megabytes = (f"{each / 1e6:,.0f}" for each in (shop.peak_bytes(), sum(map(len, shop.stored))))
        row(f"{count:,}", f"{np.median(taken):.2f}", f"{np.median(taken / seconds[:, 0]):.1f}", *megabytes)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
