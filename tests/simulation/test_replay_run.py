import asyncio
import time
from dataclasses import replace
from functools import partial

import httpx
import numpy as np
import pytest

from loadtest.replay import play_over_http
from shelfwise.files.daily_sales import DailySales
from shelfwise.simulation.replay_run import ReplayCase
from shelfwise.simulation.replayed_shops import REPLAYS, sampled_shop


def invented_sales(items=30, days=60, lines=12_000):
    rng = np.random.default_rng(0)
    ids = [*map(str, range(items))]
    return DailySales(
        ids, ids, np.full(items, 20.0), np.ones(items), *rng.integers([[items], [days]], size=(2, lines))
    )


@pytest.mark.parametrize("name", REPLAYS)
def test_the_lines_that_are_drawn_earn_the_expected_profit_on_average(name):
    shop = sampled_shop(invented_sales(), REPLAYS[name], None, 1)
    rng = np.random.default_rng(0)
    moves, habits = rng.uniform(-0.3, 0.15, (2, len(shop.items)))
    sold = np.mean([shop.sell(0, moves, habits, rng) for _ in range(3_000)], axis=0)
    earned = sold @ (shop.list_prices * (1 + moves) - shop.costs)
    assert earned == pytest.approx(shop.profit(shop.rates[0], moves, habits), rel=0.015)


@pytest.mark.slow
def test_a_running_server_gains_what_the_simulator_does(server):
    shape = REPLAYS["as-found"]._replace(sensitivity=4)
    case = ReplayCase("replayed", partial(sampled_shop, invented_sales(), shape, 16))
    first_period = int(time.time() / 3) + 2

    async def play():
        async with httpx.AsyncClient(
            base_url=server.url, headers=server.http.headers, trust_env=False
        ) as client:
            return await play_over_http(client, case, 1, first_period, 3)

    served, simulated = asyncio.run(play()), replace(case, first_day=first_period).play(1)
    assert served.gain(7) > 0.03
    assert served.gain(7) == pytest.approx(simulated.gain(7), abs=0.03)
    assert served.claim.periods == simulated.claim.periods == 16
