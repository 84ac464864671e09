import asyncio
import time
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from loadtest.replay import PERIOD_SECONDS, play_seeds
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
    # A run's gain depends on which price tests are drawn, and so on the clock. Short rounds and many seeds
    # average that out.
    # A busy learner may miss the first or the last list, so the run is longer than the claim's 30 periods.
    sales = invented_sales(days=63, lines=12_600)
    case = ReplayCase("replayed", partial(sampled_shop, sales, shape, 33), {"price_hold_periods": 1})
    seeds = range(1, 17)
    first_period = int(time.time() / PERIOD_SECONDS) + 2
    served = asyncio.run(play_seeds(server.url, case, seeds, first_period, server.http.headers))
    simulated = [replace(case, first_day=day).play(seed) for seed in seeds for day in (7_000, 8_000)]
    served_gain, simulated_gain = (np.mean([run.gain(24) for run in runs]) for runs in (served, simulated))
    assert served_gain > 0.03
    assert served_gain == pytest.approx(simulated_gain, abs=0.03)
    assert {run.claim.periods for run in (*served, *simulated)} == {30}
