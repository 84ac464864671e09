"""Faults under load, each followed by an audit: python -m loadtest.drills [drill ... | soak]"""

import asyncio
import json
import random
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from decimal import Decimal
from functools import partial
from pathlib import Path
from typing import NamedTuple

from loadtest.faults import DEPLOYMENTS, DRILLS, FAULTS, SHELF, Deployment
from loadtest.servers import Shelfwise, eventually
from loadtest.tables import chosen, header, row
from loadtest.traffic import Shoppers, open_store

_MAX_CUSTOMERS = 2_000_000
_STOCKS = 10**6, 30, 10**6, 300, 10**6, 3_000
SOAK_SEED = 11
FAULTS_PER_DEPLOYMENT = 52


class Audit(NamedTuple):
    acknowledged: int
    degraded: int
    slowest_degraded: float
    lost: int  # acknowledged outcomes that the service does not hold
    money_error: Decimal  # in revenue and refunds, for the shelf and summed over its items
    unit_error: int  # in what each item has sold, had returned and has left
    counted_error: int
    learned_error: int
    orphans: int  # decisions that were stored though their customer never saw them
    refunds: int
    sold_out: int  # items

    @property
    def is_clean(self) -> bool:
        return not (
            self.lost or self.money_error or self.unit_error or self.counted_error or self.learned_error
        )


@contextmanager
def _under_load(shoppers: Shoppers) -> Iterator[None]:
    with ThreadPoolExecutor(1) as pool:
        traffic = pool.submit(asyncio.run, shoppers.send(_MAX_CUSTOMERS))
        try:
            yield
        finally:
            shoppers.keep_going = False
        traffic.result()


def run_under_load(
    deployment_name: str, inject: Callable[[Deployment, Shoppers], None], directory: Path
) -> Audit:
    with ExitStack() as stack:
        deployment = DEPLOYMENTS[deployment_name](directory, stack)
        server = deployment.server
        typical_visit = open_store(server, SHELF, pricing="posted", price_period_seconds=2)
        stock = {item_id: _STOCKS[row % len(_STOCKS)] for row, item_id in enumerate(typical_visit.shelf.ids)}
        counts = [{"id": item_id, "stock": units} for item_id, units in stock.items()]
        server.http.patch(f"/shelves/{SHELF}/items", json={"change": counts}).raise_for_status()
        shoppers = Shoppers(server.port, SHELF, typical_visit, fills_baskets=True)
        with _under_load(shoppers):
            eventually(lambda: server.model(SHELF)["observations"] > 1_500, 90)
            inject(deployment, shoppers)
            time.sleep(0.5)
            _await_sales(shoppers, 1_000)
        return _audit(server, shoppers, stock, deployment.is_soak)


def drill(name: str, directory: Path) -> Audit:
    return run_under_load(DRILLS[name], lambda deployment, _: FAULTS[name].inject(deployment), directory)


def soak(deployment_name: str, count: int, directory: Path, injected: Counter[str]) -> Audit:
    """Inject random faults. Half of them come before the service has recovered from the last."""
    rng = random.Random(f"{SOAK_SEED} {deployment_name}")
    names = [name for name, fault in FAULTS.items() if deployment_name in fault.deployments]

    def inject(deployment: Deployment, shoppers: Shoppers) -> None:
        deployment.is_soak = True
        deployment.outage_seconds = 0.8
        shoppers.pause_seconds = 0.05
        for number, name in enumerate(rng.choices(names, k=count)):
            if number in (0, 3 * count // 4):  # at first no orphan can keep the learner idle
                silence = {"missing_feedback": "no_purchase" if number else "ignore"}
                eventually(
                    lambda given=silence: (
                        deployment.server.http.patch(f"/shelves/{SHELF}", json=given).is_success
                    ),
                    90,
                )
            FAULTS[name].inject(deployment)
            injected[name] += 1
            time.sleep(0.3 * rng.random())
            if rng.random() < 0.5:
                _await_sales(shoppers, 50)

    return run_under_load(deployment_name, inject, directory)


def _await_sales(shoppers: Shoppers, count: int) -> None:
    enough = len(shoppers.acknowledged) + count
    eventually(lambda: len(shoppers.acknowledged) > enough, 90)


def _errors_in_books(
    stats: dict, items: list[dict], shoppers: Shoppers, stock: dict[str, int]
) -> tuple[Decimal, int]:
    money = sum(
        abs(stats[name] - ours) + abs(sum(item[name] for item in items) - ours)
        for name, ours in (("revenue", shoppers.revenue), ("refunded", shoppers.refunded))
    )
    sold = shoppers.sold
    returned = Counter[str]()
    units = 0
    for refund in shoppers.refunds:
        returned[refund["item_id"]] += refund["quantity"]
    for item in items:
        name = item["id"]
        ours = {"sold": sold[name], "returned": returned[name], "stock": max(stock[name] - sold[name], 0)}
        units += sum(abs(item[field] - count) for field, count in ours.items())
    totals = {"units_sold": sold, "units_returned": returned, "units_oversold": sold - Counter(stock)}
    return money, units + sum(abs(stats[name] - ours.total()) for name, ours in totals.items())


def _audit(server: Shelfwise, shoppers: Shoppers, stock: dict[str, int], is_soak: bool) -> Audit:
    def read(path: str) -> dict:
        answer = eventually(lambda: server.http.get(f"/shelves/{SHELF}/{path}").raise_for_status(), 90)
        return json.loads(answer.text, parse_float=Decimal)

    stats = read("stats")
    items = read("items")["items"]
    reports = shoppers.acknowledged
    lost = sum(
        server.http.post("/refund", json=each).json()["status"] != "duplicate" for each in shoppers.refunds
    )
    for first in range(0, len(reports), 1_000):
        results = server.http.post("/feedback/batch", json={"events": reports[first : first + 1_000]}).json()[
            "results"
        ]
        lost += sum(result["status"] != "duplicate" for result in results)

    def accounted_for() -> int:
        """In a soak, a run of orphans can look like a feedback outage, and be set aside."""
        return server.model(SHELF)["observations"] + is_soak * server.stats(SHELF)["set_aside"]["silence"]

    # End the wait of any orphan, so that the learner can get past it.
    server.http.patch(f"/shelves/{SHELF}", json={"feedback_wait_seconds": 1}).raise_for_status()
    eventually(lambda: not server.stats(SHELF)["pending"])
    with suppress(TimeoutError):
        eventually(lambda: accounted_for() >= stats["decisions"])
    time.sleep(1.5)  # long enough for anything to be learned a second time
    return Audit(
        len(reports),
        shoppers.degraded,
        shoppers.slowest_degraded,
        lost + shoppers.refused,
        *_errors_in_books(stats, items, shoppers, stock),
        abs(stats["purchases"] - shoppers.purchases)
        + abs(stats["purchases"] + stats["no_purchases"] - len(reports)),
        accounted_for() - stats["decisions"],
        stats["pending"],
        len(shoppers.refunds),
        sum(item["stock"] == 0 for item in items),
    )


def main() -> None:
    names = chosen({name: name for name in (*DRILLS, "soak")}, sys.argv[1:])
    audits = []
    injected = Counter[str]()
    runs = {name.replace("_", " "): partial(drill, name) for name in names if name != "soak"}
    for deployment in DEPLOYMENTS if "soak" in names else ():
        runs[f"soak: {deployment}"] = partial(soak, deployment, FAULTS_PER_DEPLOYMENT, injected=injected)
    columns = (
        "acknowledged",
        "degraded",
        "slowest degraded, s",
        "lost",
        "money off by",
        "units",
        "counted",
        "learned",
    )
    header("drill", *columns, "orphans", "refunds", "sold out")
    for label, run in runs.items():
        with tempfile.TemporaryDirectory() as directory:
            audits.append(run(Path(directory)))
        row(label, *(f"{each:.2f}" if isinstance(each, float) else f"{each:,}" for each in audits[-1]))
    if injected:
        print(f"\nThe soak's {injected.total()} faults: {dict(injected.most_common())}")
    sys.exit(not all(audit.is_clean for audit in audits))


if __name__ == "__main__":
    main()
