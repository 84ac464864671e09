"""Posted prices on two replicas, through the ends of periods and outages: python -m loadtest.one_price"""

import asyncio
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

from loadtest.servers import RedisServer, Shelfwise, eventually, learner
from loadtest.tables import header, row
from loadtest.traffic import CONTEXT, Connection, open_store, random_context
from shelfwise.simulation.http_shoppers import browse
from shelfwise.simulation.world import Visit
from shelfwise.store.keys import key_of

SHELF = "store"
HAND_OVER_SECONDS = 0.05  # what the docs promise
_MAX_SECONDS = 300


class Observation(NamedTuple):
    sent: float
    answered: float
    port: int
    is_degraded: bool
    prices: dict[str, float]


class Finding(NamedTuple):
    answers: int
    degraded: int
    lists: int  # that were served
    hand_over: float  # how far from a period's end any answer had a price that was not its period's


class _Observers:
    def __init__(self, ports: list[int], typical_visit: Visit) -> None:
        self.sightings: list[Observation] = []
        self._ports = ports
        self._here = typical_visit
        self._until = time.time() + _MAX_SECONDS

    @contextmanager
    def shopping(self) -> Iterator[None]:
        async def shoppers() -> None:
            await asyncio.gather(*(self._shop(port, seed) for seed, port in enumerate(self._ports * 4)))

        with ThreadPoolExecutor(1) as pool:
            running = pool.submit(asyncio.run, shoppers())
            try:
                yield
            finally:
                self._until = 0
            running.result()

    async def _shop(self, port: int, seed: int) -> None:
        connection = Connection(port)
        rng = np.random.default_rng(seed)
        while time.time() < self._until:
            customer = {"shelf": SHELF, "customer_id": f"c-{rng.integers(10**9)}"}
            decision = await self._ask(connection, port, "/decide", customer | random_context(rng))
            await self._ask(connection, port, "/prices", customer | {"item_ids": self._here.shelf.ids[:20]})
            if decision and not decision["degraded"]:
                bought = browse(self._here, decision["offers"], rng.random())[0]
                report = {"decision_id": decision["decision_id"], "item_id": bought and bought["item_id"]}
                await connection.post("/feedback", report)
            await asyncio.sleep(0.005)
        await connection.close()

    async def _ask(self, connection: Connection, port: int, path: str, body: dict) -> dict | None:
        sent = time.time()
        status, answer = await connection.post(path, body)
        if status != 200:
            return None
        prices = {each["item_id"]: each["price"] for each in answer.get("offers", answer.get("prices"))}
        self.sightings.append(Observation(sent, time.time(), port, answer["degraded"], prices))
        return answer


def findings(observations: list[Observation], period: float, stages: dict[str, float]) -> dict[str, Finding]:
    """Summarise each stage, given when it ended.

    A request in flight as a period ended may have either list.
    """
    within = [each for each in observations if each.sent // period == each.answered // period]

    def seconds_from_boundary(each: Observation) -> float:
        return min(each.sent % period, -each.answered % period)

    # The observation furthest from a boundary is sorted last, so it sets the item's price for the period.
    posted = {
        (each.sent // period, item_id): price
        for each in sorted(within, key=seconds_from_boundary)
        for item_id, price in each.prices.items()
    }

    def hand_over(each: Observation) -> float:
        is_posted = all(posted[each.sent // period, name] == price for name, price in each.prices.items())
        return 0.0 if is_posted else seconds_from_boundary(each)

    found = {}
    began = 0.0
    for stage, ended in stages.items():
        these = [each for each in within if began <= each.sent < ended]
        began = ended
        lists = {tuple(each.prices.values()) for each in these if len(each.prices) == 20}
        degraded = sum(each.is_degraded for each in these)
        found[stage] = Finding(len(these), degraded, len(lists), max(map(hand_over, these)))
    return found


def run_stages(directory: Path, period: float, periods: int) -> dict[str, Finding]:
    """Run the stages, each for this many periods."""
    with ExitStack() as stack:
        redis = stack.enter_context(RedisServer(directory / "redis"))
        trainer = stack.enter_context(learner(directory, redis.url))
        replicas = [Shelfwise(directory / name, "--redis-url", redis.url, "--no-learner") for name in "ab"]
        for each in replicas:
            stack.callback(each.__exit__)
        one, two = (each.ready() for each in replicas)
        settings = {"pricing": "posted", "price_period_seconds": period, "missing_feedback": "ignore"}
        observers = _Observers([one.port, two.port], open_store(one, SHELF, context=CONTEXT, **settings))
        stages = {}

        def run_stage(stage: str) -> None:
            time.sleep(periods * period)
            stages[stage] = time.time()

        def await_a_list_to_come() -> None:
            eventually(
                lambda: (
                    int(redis.client.hget(key_of(SHELF, "meta"), "listed_from") or 0)
                    > 1000 * time.time() + 250
                ),
                120,
            )
            time.sleep(0.1)

        def have_prices_moved() -> bool:
            """Tell whether a second list has been seen. Until the learner has fitted, all lists are alike."""
            return (
                len({tuple(each.prices.values()) for each in observers.sightings if len(each.prices) == 20})
                > 1
            )

        with observers.shopping():
            eventually(have_prices_moved, 120)
            await_a_list_to_come()
            run_stage("all is well")
            await_a_list_to_come()
            redis.kill()
            run_stage("Redis is killed, with a list still to start")
            redis.launch()
            await_a_list_to_come()
            run_stage("Redis is back")
            trainer.kill()
            run_stage("the learner is killed")
            two.stop()
            two.launch()
            two.ready()
            run_stage("a replica is restarted, with no learner")
    return findings(observers.sightings, period, stages)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        results = run_stages(Path(folder), period=2, periods=5)
    header("while", "answers", "degraded", "lists served", "a second price, furthest from a period's end, ms")
    for name, (*counts, hand_over) in results.items():
        row(name, *(f"{count:,}" for count in counts), f"{1000 * hand_over:.1f}" if hand_over else "none")
    sys.exit(max(each.hand_over for each in results.values()) > HAND_OVER_SECONDS)
