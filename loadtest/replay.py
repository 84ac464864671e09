"""The replayed shops against a running server: python -m loadtest.replay ORDERS [SHOP ...]

A day takes five seconds. Each seed has a shelf, and all seeds are played at once. The simulator then plays
them from the same period. The server draws each list half a period early, so its prices differ a little.
"""

import asyncio
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import httpx
import numpy as np

from loadtest.servers import Shelfwise
from loadtest.studies.replays import MAIN, SEEDS, case_of, gains_header, gains_row, read_sales
from shelfwise.pricing.reasons import PriceGain
from shelfwise.simulation.experiment import play_all
from shelfwise.simulation.http_shoppers import shelf_document
from shelfwise.simulation.replay_run import ReplayCase, ReplayRun, Shoppers

PERIOD_SECONDS = 5
_LINES_AN_ORDER = 50


async def _play(
    client: httpx.AsyncClient, case: ReplayCase, seed: int, first_period: int, offset: float
) -> ReplayRun:
    """Create a shelf in this period, and send it a day's orders in that period and in each later one."""
    shop, shelf = case.prepare(seed)
    name = f"{case.world}-{seed}"
    shoppers = Shoppers(shop, shelf, seed)
    document = shelf_document(shelf.settings, shop.items) | {
        "price_period_seconds": PERIOD_SECONDS,
        "price_period_offset_seconds": offset,
    }

    async def call(method: str, path: str, body: dict | None = None) -> dict:
        return (await client.request(method, path, json=body)).raise_for_status().json()

    async def wait_for(period: float) -> None:
        await asyncio.sleep(period * PERIOD_SECONDS + offset - time.time())

    await wait_for(first_period)
    await call("PUT", f"/shelves/{name}", document)
    for period in range(first_period, first_period + len(shop.rates)):
        await wait_for(period + 0.02)
        answer = await call("POST", "/prices", {"shelf": name})
        if (
            datetime.fromisoformat(answer["valid_until"]).timestamp() - offset
            > (period + 1.5) * PERIOD_SECONDS
        ):
            raise RuntimeError(f"{name} fell a period behind; the machine is too busy")
        prices = np.array([each["price"] for each in answer["prices"]])
        sold = np.repeat(shelf.ids, shoppers.buy(prices / shop.list_prices - 1)).tolist()
        for first in range(0, len(sold), _LINES_AN_ORDER):
            lines = [{"item_id": each} for each in sold[first : first + _LINES_AN_ORDER]]
            await call("POST", "/orders", {"shelf": name, "order_id": f"{period}-{first}", "lines": lines})
    await wait_for(period + 1)
    return shoppers.run(PriceGain(**(await call("GET", f"/shelves/{name}/stats"))["price_gain"]))


async def play_seeds(
    url: str,
    case: ReplayCase,
    seeds: Sequence[int],
    first_period: int,
    headers: Mapping[str, str] | None = None,
) -> list[ReplayRun]:
    async with httpx.AsyncClient(base_url=url, headers=headers, timeout=30, trust_env=False) as client:
        # The shelves' periods begin in turn, since one learner cannot draw all their lists at one moment.
        offsets = np.linspace(0, PERIOD_SECONDS, len(seeds), endpoint=False).round(3).tolist()
        turns = zip(seeds, offsets, strict=True)
        return await asyncio.gather(*(_play(client, case, seed, first_period, at) for seed, at in turns))


def main(path: str, *shops: str) -> None:
    sales = read_sales(path)
    gains_header()
    for shop in shops or MAIN:
        case = case_of(sales, shop)
        with (
            tempfile.TemporaryDirectory() as folder,
            Shelfwise(Path(folder), "--redis-timeout", 10) as server,
        ):
            first_period = int(time.time() / PERIOD_SECONDS) + 3
            runs = asyncio.run(play_seeds(server.url, case, SEEDS, first_period))
        gains_row(replace(case, world=f"{shop}, over HTTP"), SEEDS, runs)
        simulated = replace(case, world=f"{shop}, simulated", first_day=first_period)
        gains_row(simulated, SEEDS, [*play_all([simulated], SEEDS, 2)])


if __name__ == "__main__":
    main(*sys.argv[1:])
