"""What is learned from orders: python -m loadtest.studies.orders [sizes | waits]

Both studies take a day to have 1,000 visits.
"""

import asyncio
import json
import multiprocessing
import sys
import tempfile
from collections import deque
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from loadtest.servers import RedisServer
from loadtest.studies.regret import CATALOGUE_SEEDS, case
from loadtest.tables import chosen, header, row
from shelfwise.api.storefront.service import Storefront
from shelfwise.api.worker_metrics import Metrics
from shelfwise.catalog.outcomes import LIST_PRICE, PRICE
from shelfwise.choice.likelihood import NO_PURCHASE
from shelfwise.choice.model import expected_demand
from shelfwise.editing.executor import Executor
from shelfwise.editing.shelf_editor import ShelfEditor
from shelfwise.simulation.catalog_worlds import CATALOG_WORLDS, draw_catalog
from shelfwise.simulation.experiment import SeedSummary
from shelfwise.simulation.http_shoppers import browse, shelf_document
from shelfwise.simulation.world import simulate_choice
from shelfwise.store.connection.client import RedisClient
from shelfwise.store.keys import key_of
from shelfwise.trainer.shelf_trainer import ShelfTrainer

VISITS_AN_HOUR = 1_000 / 24
SIZES = {"S": 0.25, "M": 0.45, "L": 0.3}
SHOPS = {  # whether each product has sizes, and the hours to wait for an order. None means /feedback at once
    "one size, `/feedback`": (False, None),
    "three sizes, `/orders`, waiting 30 minutes": (True, 0.5),
    "three sizes, `/orders`, waiting a day": (True, 24),
}
WAITS = {"30 minutes": 0.5, "6 hours": 6, "1 day": 24, "2 days": 48, "7 days": 168}
# These are assumed: the hours within which a buyer orders, and their share of those who order later.
DELAYS = (((0.5, 6), 0.3), ((6, 24), 0.4), ((24, 48), 0.2), ((48, 168), 0.1))
# Each gives the chance of a delay, from the ratio of the price to the list price, and the list price.
BUYERS: dict[str, Callable[[float, float], float]] = {
    "all order at once": lambda markup, listed: 0.0,
    "35% order later": lambda markup, listed: 0.35,
    "more wait at high prices": lambda markup, listed: 0.35 * markup**2 * listed,
}


async def play_through_redis(
    url: str, has_sizes: bool, hours: float | None, seed: int, customers: int = 20_000
) -> float:
    """Return the share of the best profit lost, with the service's handlers, scripts and trainer."""
    rng = np.random.default_rng([seed, 0])
    settings, catalog = draw_catalog(CATALOG_WORLDS["quirks"], 100, rng, {"seed": seed})
    visit = catalog.visit(settings)
    document = shelf_document(settings, catalog.items)
    if has_sizes:
        document["items"] = [
            {**item, "id": f"{item['id']}/{size}", "group": item["id"]}
            for item in document["items"]
            for size in SIZES
        ]
    redis = RedisClient(url, 60)
    name = f"shop-{seed}-{has_sizes}-{hours}"
    await ShelfEditor(redis, Executor()).put_shelf(name, json.dumps(document).encode())
    storefront = Storefront(redis, Metrics())
    storefront.shelves.compiled.set()
    trainer = ShelfTrainer(redis, name, retention_seconds=0)
    chances = np.random.default_rng([seed, 2]).random(customers)
    values = []
    times = []
    refit_at = 1

    async def learn() -> None:
        # The run is faster than a shop, so the wait is set to the time that so many visits really took.
        wait = (
            storefront.ledger.now_ms(name)
            - times[max(len(times) - 1 - round((hours or 0) * VISITS_AN_HOUR), 0)]
        )
        await redis.command("HSET", key_of(name, "meta"), "wait_ms", round(wait) if hours else 10**9)
        while not (await trainer.sweep()).seconds_to_sweep:
            pass
        await redis.command("HSET", key_of(name, "meta"), "wait_ms", 10**9)
        if (claim := await trainer.claim(600)).backlog:
            await trainer.learn(claim)
            await storefront.shelves.current(name)

    for number, chance in enumerate(chances):
        customer = {"shelf": name, "customer_id": str(number)}
        decision = await storefront.decide(json.dumps(customer).encode())
        times.append(storefront.ledger.now_ms(name))
        offers = [{**offer, "item_id": offer["item_id"].split("/")[0]} for offer in decision["offers"]]
        bought, value = browse(visit, offers, chance)
        values.append(value)
        if hours is None:
            await storefront.feedback(
                {"decision_id": decision["decision_id"], "item_id": bought and bought["item_id"]}
            )
        elif bought:
            size = rng.choice([*SIZES], p=[*SIZES.values()])
            lines = [{"item_id": f"{bought['item_id']}/{size}", "total": bought["price"]}]
            await storefront.orders(
                json.dumps({**customer, "order_id": str(number), "lines": lines}).encode()
            )
        if number >= refit_at:
            await learn()
            refit_at = number + max(
                1, (await storefront.shelves.current(name)).decider.snapshot.observations // 50
            )
    await redis.close()
    return 100 * (1 - np.mean(values) / visit.best)


def _play_shop(url: str, shop: str, seed: int) -> float:
    with threadpool_limits(1):
        return asyncio.run(play_through_redis(url, *SHOPS[shop], seed))


def _cell(values: np.ndarray, digits: int = 2) -> str:
    mean, margin, _ = SeedSummary.of(values.tolist())
    return f"{mean:.{digits}f} ± {margin:.{digits}f}"


def sizes(pool: ProcessPoolExecutor) -> None:
    header("shop", "lost, %", "more than the first, paired")
    with (
        tempfile.TemporaryDirectory() as folder,
        RedisServer(Path(folder, "redis"), "appendonly no") as redis,
    ):
        first = None
        for shop in SHOPS:
            lost = np.array([*pool.map(partial(_play_shop, redis.url, shop), CATALOGUE_SEEDS[:20])])
            first = lost if first is None else first
            row(shop, _cell(lost), "" if lost is first else _cell(lost - first))


def play_waiting(buyers: str, hours: float, seed: int, customers: int = 30_000) -> tuple[float, float, float]:
    """Return the share of the best profit lost, and two ratios of estimate to truth at the end of the run.

    The ratios are of the revenue, and of the price sensitivity, of the last offers.
    """
    settings = {"pricing": "posted", "price_period_seconds": 1_000}
    world, seller, rng = case("quirks", "supcb", **settings).prepare(seed)
    visit = next(world.visits)
    wait = hours * VISITS_AN_HOUR
    spans, shares = zip(*DELAYS, strict=True)
    chances, delays = rng.random((2, customers))
    lateness = [
        rng.uniform(*spans[kind]) * VISITS_AN_HOUR for kind in rng.choice(len(spans), customers, p=shares)
    ]
    found = []
    waiting = deque()
    with threadpool_limits(1):
        for now in range(customers):
            decision = seller.offer(visit)
            table = decision.table
            position, revenue, cost = simulate_choice(
                visit.demand, decision.rows, table, visit.shelf.tax_factors, chances[now]
            )
            found.append((revenue - cost, revenue, decision.expected_revenue))
            delay = wait
            if position != NO_PURCHASE:
                price, listed = table[[PRICE, LIST_PRICE], position]
                delay = lateness[now] * (delays[now] < BUYERS[buyers](price / listed, listed))
            waiting.append((now + min(delay, wait), decision, position if delay < wait else NO_PURCHASE))
            while waiting and waiting[0][0] <= now:
                seller.observe(*waiting.popleft()[1:])
    profit, revenue, forecast = np.array(found).T
    decider = seller.decider
    estimated = expected_demand(decider.items(decider.anonymous), decider.model).sensitivity
    sensitivity = np.mean(estimated[decision.rows] / visit.demand.sensitivity[decision.rows])
    last = slice(-customers // 10, None)
    return 100 * (1 - profit.mean() / visit.best), forecast[last].sum() / revenue[last].sum(), sensitivity


def waits(pool: ProcessPoolExecutor) -> None:
    header("buyers", "wait", "lost, %", "forecast ÷ true revenue", "estimated ÷ true sensitivity")
    for buyers in BUYERS:
        for label, hours in WAITS.items() if BUYERS[buyers](1, 1) else [*WAITS.items()][:1]:
            results = np.array([*pool.map(partial(play_waiting, buyers, hours), CATALOGUE_SEEDS[:20])])
            row(buyers, label, *map(_cell, results.T))


if __name__ == "__main__":
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as workers:
        for study in chosen({each.__name__: each for each in (sizes, waits)}, sys.argv[1:]):
            study(workers)
