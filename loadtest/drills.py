"""Faults under load, each followed by an audit: python -m loadtest.drills [drill ...]"""

import asyncio
import json
import os
import signal
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

from loadtest.servers import RedisServer, Shelfwise, cluster, eventually, learner, move_slot, sentinel_group
from loadtest.tables import chosen, header, row
from loadtest.traffic import Shoppers, open_store
from shelfwise.store.keys import keys_of
from shelfwise.tutoring.tutor import LEASE_SECONDS

SHELF = "store"
_MAX_CUSTOMERS = 500_000


class Stage(NamedTuple):
    server: Shelfwise
    fault: Callable[[], None]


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


def _serving(directory: Path, stack: ExitStack, *flags: object) -> Shelfwise:
    return stack.enter_context(Shelfwise(directory, *flags))


def _kill(server: Shelfwise, role: str) -> None:
    os.kill(server.pids(role)[-1], signal.SIGKILL)


def _stop_in_mid_fit(pid: int) -> None:
    """A fit runs on a thread of its own, so catch the learner while a second thread is running."""
    for _ in range(100_000):
        for task in Path(f"/proc/{pid}/task").iterdir():
            with suppress(OSError):
                if task.name != str(pid) and (task / "stat").read_text().rsplit(") ", 1)[1][0] == "R":
                    os.kill(pid, signal.SIGSTOP)
                    return
        time.sleep(0.0005)
    raise TimeoutError("the learner was never seen fitting")


def worker_killed(directory: Path, stack: ExitStack) -> Stage:
    server = _serving(directory, stack, "--workers", 2)
    return Stage(server, lambda: _kill(server, "worker"))


def learner_killed_in_mid_fit(directory: Path, stack: ExitStack) -> Stage:
    server = _serving(directory, stack)

    def fault() -> None:
        _stop_in_mid_fit(server.pids("learner")[-1])
        _kill(server, "learner")

    return Stage(server, fault)


def redis_killed(directory: Path, stack: ExitStack) -> Stage:
    server = _serving(directory, stack)
    return Stage(server, lambda: _kill(server, "redis"))


def everything_killed(directory: Path, stack: ExitStack) -> Stage:
    server = _serving(directory, stack)

    def fault() -> None:
        server.process.send_signal(signal.SIGSTOP)  # or it would restart the others
        for role in ("redis", "worker", "learner"):
            _kill(server, role)
        server.kill()
        server.launch()

    return Stage(server, fault)


def _with_redis(directory: Path, stack: ExitStack) -> tuple[Shelfwise, RedisServer]:
    redis = stack.enter_context(RedisServer(directory / "redis"))
    return _serving(directory, stack, "--redis-url", redis.url), redis


def learner_wakes_without_its_lease(directory: Path, stack: ExitStack) -> Stage:
    server, redis = _with_redis(directory, stack)

    def fault() -> None:
        sleeper, meta = server.pids("learner")[-1], keys_of(SHELF)[0]
        _stop_in_mid_fit(sleeper)
        try:
            fence = redis.client.hget(meta, "fence")
            stack.enter_context(learner(directory, redis.url))
            eventually(lambda: redis.client.hget(meta, "fence") != fence, 10 * LEASE_SECONDS)
            time.sleep(2)
        finally:
            os.kill(sleeper, signal.SIGCONT)

    return Stage(server, fault)


def _redis_drill(
    begin: Callable[[RedisServer], object], end: Callable[[RedisServer], object]
) -> Callable[..., Stage]:
    def drill(directory: Path, stack: ExitStack) -> Stage:
        server, redis = _with_redis(directory, stack)

        def fault() -> None:
            begin(redis)
            time.sleep(2.5)
            end(redis)

        return Stage(server, fault)

    return drill


def _sentinel_failover(*flags: object) -> Callable[..., Stage]:
    def drill(directory: Path, stack: ExitStack) -> Stage:
        url, servers, _ = stack.enter_context(sentinel_group(directory))
        return Stage(_serving(directory, stack, "--redis-url", url, *flags), servers[0].kill)

    return drill


def cluster_slot_moves(directory: Path, stack: ExitStack) -> Stage:
    url, nodes = stack.enter_context(cluster(directory))
    return Stage(
        _serving(directory, stack, "--redis-url", url), lambda: move_slot(nodes, keys_of(SHELF)[0], 0.15)
    )


DRILLS = {
    **{
        each.__name__: each
        for each in (worker_killed, learner_killed_in_mid_fit, redis_killed, everything_killed)
    },
    "learner_wakes_without_its_lease": learner_wakes_without_its_lease,
    "redis_down": _redis_drill(RedisServer.stop, RedisServer.launch),
    "redis_hung": _redis_drill(
        lambda redis: redis.process.send_signal(signal.SIGSTOP),
        lambda redis: redis.process.send_signal(signal.SIGCONT),
    ),
    "redis_out_of_memory": _redis_drill(
        lambda redis: redis.client.config_set("maxmemory", 1),
        lambda redis: redis.client.config_set("maxmemory", 0),
    ),
    "scripts_flushed": _redis_drill(
        lambda redis: redis.client.script_flush(), lambda redis: redis.client.script_flush()
    ),
    "sentinel_failover_with_replica_wait": _sentinel_failover("--wait-replicas", 1),
    "cluster_slot_moves": cluster_slot_moves,
}


@contextmanager
def _under_load(shoppers: Shoppers) -> Iterator[None]:
    with ThreadPoolExecutor(1) as pool:
        traffic = pool.submit(asyncio.run, shoppers.send(_MAX_CUSTOMERS))
        try:
            yield
        finally:
            shoppers.keep_going = False
        traffic.result()


def rehearse(drill: Callable[..., Stage], directory: Path) -> Audit:
    with ExitStack() as stack:
        server, fault = drill(directory, stack)
        shoppers = Shoppers(server.port, SHELF, open_store(server, SHELF))
        with _under_load(shoppers):
            eventually(lambda: server.model(SHELF)["observations"] > 1_500, 90)
            fault()
            time.sleep(0.5)
            recovered = len(shoppers.acknowledged) + 1_000
            eventually(lambda: len(shoppers.acknowledged) > recovered, 90)
        return _audit(server, shoppers)


def _audit(server: Shelfwise, shoppers: Shoppers) -> Audit:
    stats = json.loads(server.http.get(f"/shelves/{SHELF}/stats").text, parse_float=Decimal)
    reports, lost = shoppers.acknowledged, 0
    for first in range(0, len(reports), 1_000):
        results = server.http.post("/feedback/batch", json={"events": reports[first : first + 1_000]}).json()[
            "results"
        ]
        lost += sum(result["status"] != "duplicate" for result in results)
    # End the wait of any orphan, so that the learner can get past it.
    open_store(server, SHELF, feedback_wait_seconds=1)
    eventually(lambda: not server.stats(SHELF)["pending"])
    with suppress(TimeoutError):
        eventually(lambda: server.model(SHELF)["observations"] >= stats["decisions"])
    time.sleep(1.5)  # long enough for anything to be learned a second time
    return Audit(
        len(reports),
        shoppers.degraded,
        shoppers.slowest_degraded,
        lost + shoppers.refused,
        stats["revenue"] - shoppers.revenue,
        abs(stats["purchases"] - shoppers.purchases)
        + abs(stats["purchases"] + stats["no_purchases"] - len(reports)),
        server.model(SHELF)["observations"] - stats["decisions"],
        stats["pending"],
    )


def main() -> None:
    names, audits = chosen({name: name for name in DRILLS}, sys.argv[1:]), []
    header(
        "drill",
        "acknowledged",
        "degraded",
        "slowest degraded, s",
        "lost",
        "revenue off by",
        "counted",
        "learned",
        "orphans",
    )
    for name in names:
        with tempfile.TemporaryDirectory() as directory:
            audit = rehearse(DRILLS[name], Path(directory))
        audits.append(audit)
        row(
            name.replace("_", " "),
            *(f"{each:.2f}" if isinstance(each, float) else f"{each:,}" for each in audit),
        )
    sys.exit(not all(audit.is_clean for audit in audits))


if __name__ == "__main__":
    main()
