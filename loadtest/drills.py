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

from loadtest.faults import DRILLS, FAULTS, SHELF, STAGES, Stage
from loadtest.servers import Shelfwise, eventually
from loadtest.tables import chosen, header, row
from loadtest.traffic import Shoppers, open_store

_MAX_CUSTOMERS = 2_000_000
SOAK_SEED, FAULTS_A_STAGE = 11, 52


class Audit(NamedTuple):
    acknowledged: int
    degraded: int
    slowest_degraded: float
    lost: int  # acknowledged outcomes that the service does not hold
    revenue_error: Decimal
    counted_error: int
    learned_error: int
    orphans: int  # decisions that were stored though their customer never saw them

    @property
    def is_clean(self) -> bool:
        return not (self.lost or self.revenue_error or self.counted_error or self.learned_error)


@contextmanager
def _under_load(shoppers: Shoppers) -> Iterator[None]:
    with ThreadPoolExecutor(1) as pool:
        traffic = pool.submit(asyncio.run, shoppers.send(_MAX_CUSTOMERS))
        try:
            yield
        finally:
            shoppers.keep_going = False
        traffic.result()


def rehearse(stage_name: str, inflict: Callable[[Stage, Shoppers], None], directory: Path) -> Audit:
    with ExitStack() as stack:
        stage = STAGES[stage_name](directory, stack)
        server = stage.server
        shoppers = Shoppers(server.port, SHELF, open_store(server, SHELF))
        with _under_load(shoppers):
            eventually(lambda: server.model(SHELF)["observations"] > 1_500, 90)
            inflict(stage, shoppers)
            time.sleep(0.5)
            _await_sales(shoppers, 1_000)
        return _audit(server, shoppers)


def drill(name: str, directory: Path) -> Audit:
    return rehearse(DRILLS[name], lambda stage, _: FAULTS[name].inflict(stage), directory)


def soak(stage_name: str, count: int, directory: Path, suffered: Counter[str]) -> Audit:
    """Half of the faults come before the service has got over the last."""
    rng = random.Random(f"{SOAK_SEED} {stage_name}")
    names = [name for name, fault in FAULTS.items() if stage_name in fault.stages]

    def inflict(stage: Stage, shoppers: Shoppers) -> None:
        stage.outage_seconds, shoppers.pause_seconds = 0.8, 0.05
        for number, name in enumerate(rng.choices(names, k=count)):
            if number in (0, 3 * count // 4):  # at first no orphan can keep the learner idle
                silence = {"missing_feedback": "no_purchase" if number else "ignore"}
                eventually(
                    lambda given=silence: stage.server.http.patch(f"/shelves/{SHELF}", json=given).is_success,
                    90,
                )
            FAULTS[name].inflict(stage)
            suffered[name] += 1
            time.sleep(0.3 * rng.random())
            if rng.random() < 0.5:
                _await_sales(shoppers, 50)

    return rehearse(stage_name, inflict, directory)


def _await_sales(shoppers: Shoppers, count: int) -> None:
    enough = len(shoppers.acknowledged) + count
    eventually(lambda: len(shoppers.acknowledged) > enough, 90)


def _audit(server: Shelfwise, shoppers: Shoppers) -> Audit:
    eventually(lambda: server.stats(SHELF), 90)
    stats = json.loads(server.http.get(f"/shelves/{SHELF}/stats").text, parse_float=Decimal)
    reports, lost = shoppers.acknowledged, 0
    for first in range(0, len(reports), 1_000):
        results = server.http.post("/feedback/batch", json={"events": reports[first : first + 1_000]}).json()[
            "results"
        ]
        lost += sum(result["status"] != "duplicate" for result in results)

    def accounted_for() -> int:
        """A run of orphans can look like a feedback outage, and be set aside."""
        return server.model(SHELF)["observations"] + server.stats(SHELF)["set_aside"]["silence"]

    # End the wait of any orphan, so that the learner can get past it.
    open_store(server, SHELF, feedback_wait_seconds=1)
    eventually(lambda: not server.stats(SHELF)["pending"])
    with suppress(TimeoutError):
        eventually(lambda: accounted_for() >= stats["decisions"])
    time.sleep(1.5)  # long enough for anything to be learned a second time
    return Audit(
        len(reports),
        shoppers.degraded,
        shoppers.slowest_degraded,
        lost + shoppers.refused,
        stats["revenue"] - shoppers.revenue,
        abs(stats["purchases"] - shoppers.purchases)
        + abs(stats["purchases"] + stats["no_purchases"] - len(reports)),
        accounted_for() - stats["decisions"],
        stats["pending"],
    )


def main() -> None:
    names, audits, suffered = (
        chosen({name: name for name in (*DRILLS, "soak")}, sys.argv[1:]),
        [],
        Counter[str](),
    )
    runs = {name.replace("_", " "): partial(drill, name) for name in names if name != "soak"}
    for stage in STAGES if "soak" in names else ():
        runs[f"soak: {stage}"] = partial(soak, stage, FAULTS_A_STAGE, suffered=suffered)
    columns = (
        "acknowledged",
        "degraded",
        "slowest degraded, s",
        "lost",
        "revenue off by",
        "counted",
        "learned",
    )
    header("drill", *columns, "orphans")
    for label, run in runs.items():
        with tempfile.TemporaryDirectory() as directory:
            audits.append(run(Path(directory)))
        row(label, *(f"{each:.2f}" if isinstance(each, float) else f"{each:,}" for each in audits[-1]))
    if suffered:
        print(f"\nThe soak's {suffered.total()} faults: {dict(suffered.most_common())}")
    sys.exit(not all(audit.is_clean for audit in audits))


if __name__ == "__main__":
    main()
