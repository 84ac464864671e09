"""Faults under load, each followed by an audit: python -m loadtest.drills [drill ... | soak]"""

import asyncio
import random
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path

from loadtest.audit import Audit, audit_of, keep_whole_log
from loadtest.deployments import DEPLOYMENTS, SHELF, Deployment
from loadtest.faults import DRILLS, FAULTS, FaultMissed
from loadtest.ordering import OrderingShop
from loadtest.servers import eventually
from loadtest.tables import chosen, header, row
from loadtest.traffic import Shoppers, open_store

_MAX_CUSTOMERS = 2_000_000
_STOCKS = 10**6, 30, 10**6, 300, 10**6, 3_000
SOAK_SEED = 11
FAULTS_PER_DEPLOYMENT = 52


@contextmanager
def _under_load(shoppers: Shoppers, shop: OrderingShop) -> Iterator[None]:
    async def send() -> None:
        await asyncio.gather(shoppers.send(_MAX_CUSTOMERS), shop.send())

    with ThreadPoolExecutor(1) as pool:
        traffic = pool.submit(asyncio.run, send())
        try:
            yield
        finally:
            shoppers.keep_going = shop.keep_going = False
        traffic.result()


def run_under_load(
    deployment_name: str,
    inject: Callable[[Deployment, Shoppers], None],
    directory: Path,
    source_is_struck: bool = True,
) -> Audit:
    with ExitStack() as stack:
        deployment = DEPLOYMENTS[deployment_name](directory, stack)
        server = deployment.server
        typical_visit = open_store(server, SHELF, pricing="posted", price_period_seconds=2)
        stock = {item_id: _STOCKS[row % len(_STOCKS)] for row, item_id in enumerate(typical_visit.shelf.ids)}
        counts = [{"id": item_id, "stock": units} for item_id, units in stock.items()]
        server.http.patch(f"/shelves/{SHELF}/items", json={"change": counts}).raise_for_status()
        keep_whole_log(deployment, typical_visit.shelf.ids[0], float(typical_visit.shelf.low[0]))
        shoppers = Shoppers(server.port, SHELF, typical_visit, fills_baskets=True)
        shop = OrderingShop(server, source_is_struck)
        with _under_load(shoppers, shop):
            eventually(lambda: server.model(SHELF)["observations"] > 1_500, 90)
            inject(deployment, shoppers)
            time.sleep(0.5)
            _await_sales(shoppers, 1_000)
        return audit_of(deployment, shoppers, stock, shop)


def drill(name: str, directory: Path) -> Audit:
    """Inject one fault under load, and audit the result. Raise `FaultMissed` if the fault did not happen."""
    return run_under_load(DRILLS[name], lambda deployment, _: FAULTS[name].inject(deployment), directory)


def soak(deployment_name: str, count: int, directory: Path, injected: Counter[str]) -> Audit:
    """Inject random faults until `count` have really happened, and add those to `injected`.

    Half of them come before the service has recovered from the last, so some miss and are not counted.
    """
    rng = random.Random(f"{SOAK_SEED} {deployment_name}")
    names = [name for name, fault in FAULTS.items() if deployment_name in fault.deployments]

    def inject(deployment: Deployment, shoppers: Shoppers) -> None:
        deployment.outage_seconds = 0.8
        deployment.patience_seconds = 10
        shoppers.pause_seconds = 0.05
        happened = 0
        # Under "ignore", no orphan holds up the learner. The last quarter tests the default.
        changes = {0: "ignore", 3 * count // 4: "no_purchase"}
        for name in rng.choices(names, k=3 * count):
            if setting := changes.pop(happened, None):
                _set_missing_feedback(deployment, setting)
            with suppress(FaultMissed):
                FAULTS[name].inject(deployment)
                injected[name] += 1
                happened += 1
            if happened == count:
                return
            time.sleep(0.3 * rng.random())
            if rng.random() < 0.5:
                _await_sales(shoppers, 50)
        raise FaultMissed(f"only {happened} of {3 * count} faults happened, and {count} were wanted")

    # On a Cluster, the drills strike the source's node. Here it stays up while a placement's does not.
    return run_under_load(deployment_name, inject, directory, source_is_struck=False)


def _set_missing_feedback(deployment: Deployment, value: str) -> None:
    edit = {"missing_feedback": value}
    eventually(lambda: deployment.server.http.patch(f"/shelves/{SHELF}", json=edit).raise_for_status(), 90)


def _await_sales(shoppers: Shoppers, count: int) -> None:
    enough = len(shoppers.acknowledged) + count
    eventually(lambda: len(shoppers.acknowledged) > enough, 90)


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
        "orders off by",
        "set aside",
    )
    header("drill", *columns, "orphans", "refunds", "sold out", "orders", "credited")
    for label, run in runs.items():
        with tempfile.TemporaryDirectory() as directory:
            audits.append(run(Path(directory)))
        row(label, *(f"{each:.2f}" if isinstance(each, float) else f"{each:,}" for each in audits[-1]))
    if injected:
        print(f"\nThe soak's {injected.total()} confirmed faults: {dict(injected.most_common())}")
    sys.exit(not all(audit.is_clean for audit in audits))


if __name__ == "__main__":
    main()
