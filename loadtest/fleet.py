"""Many shelves and several learners: python -m loadtest.fleet [idle] [sharing]"""

import asyncio
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Self

from loadtest.servers import Process, RedisServer, Shelfwise, eventually, learner
from loadtest.tables import chosen, header, row
from loadtest.traffic import Shoppers, open_store
from shelfwise.store.keys import key_of

_MAX_CUSTOMERS = 50_000  # for each shelf


class Fleet(ExitStack):
    def __init__(self, directory: Path, shelves: int) -> None:
        super().__init__()
        self._directory = directory
        self.names = [f"shelf-{number}" for number in range(shelves)]

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            self.redis = stack.enter_context(RedisServer(self._directory / "redis"))
            flags = "--redis-url", self.redis.url, "--redis-timeout", 10
            self.server = stack.enter_context(Shelfwise(self._directory, *flags))
            self.shoppers = [
                Shoppers(self.server.port, name, open_store(self.server, name)) for name in self.names
            ]
            self.push(stack.pop_all())
        return self

    def add_learner(self) -> Process:
        return self.enter_context(learner(self._directory, self.redis.url))

    async def send(self, customers: int) -> None:
        await asyncio.gather(*(each.send(customers, at_once=1) for each in self.shoppers))

    @contextmanager
    def traffic(self) -> Iterator[None]:
        with ThreadPoolExecutor(1) as pool:
            sending = pool.submit(asyncio.run, self.send(_MAX_CUSTOMERS))
            try:
                yield
            finally:
                for each in self.shoppers:
                    each.keep_going = False
            sending.result()

    def split(self) -> list[int]:
        """Return how many shelves each learner has, the fewest first.

        The list is empty while any shelf has no learner.
        """
        owners = Counter(self.redis.client.hget(key_of(name, "meta"), "lease_owner") for name in self.names)
        return [] if None in owners else sorted(owners.values())

    def has_learned_everything(self) -> bool:
        return all(
            self.server.model(each.shelf)["observations"] == len(each.acknowledged) for each in self.shoppers
        )


def commands_a_second(redis: RedisServer, seconds: float) -> float:
    """Measure Redis's commands a second, including those within scripts."""
    before = redis.client.info()["total_commands_processed"]
    time.sleep(seconds)
    return (redis.client.info()["total_commands_processed"] - before) / seconds


def _processor_seconds(pids: list[int]) -> float:
    fields = (Path(f"/proc/{pid}/stat").read_text().rsplit(") ", 1)[1].split() for pid in pids)
    return sum(int(each[11]) + int(each[12]) for each in fields) / 100


def idle(directory: Path, seconds: int = 120) -> None:
    """Measure idle shelves for one whole cycle of polling."""
    header("idle shelves", "Redis commands a second", "share of a core", "MB of log a day", "/metrics, s")
    with Fleet(directory, 200) as fleet:
        asyncio.run(fleet.send(15))
        eventually(fleet.has_learned_everything, 120)
        time.sleep(5)
        pids = [*fleet.server.pids("worker"), *fleet.server.pids("learner"), fleet.redis.process.pid]
        worked = _processor_seconds(pids)
        logged = fleet.redis.client.info()["aof_current_size"]
        commands = commands_a_second(fleet.redis, seconds)
        worked = _processor_seconds(pids) - worked
        logged = fleet.redis.client.info()["aof_current_size"] - logged
        scrapes = sorted(fleet.server.http.get("/metrics").elapsed.total_seconds() for _ in range(5))
        row(
            200,
            f"{commands:.0f}",
            f"{worked / seconds:.1%}",
            f"{logged / seconds * 0.0864:.0f}",
            f"{scrapes[2]:.2f}",
        )


def sharing(directory: Path) -> None:
    header(
        "20 busy shelves",
        "split 20 s after a second learner starts",
        "after 40 s",
        "s until one has all again",
    )
    with Fleet(directory, 20) as fleet:
        with fleet.traffic():
            eventually(lambda: fleet.split() == [20], 60)
            second = fleet.add_learner()
            splits = []
            for _ in range(2):
                time.sleep(20)
                splits.append(eventually(fleet.split))
            second.kill()
            killed_at = time.monotonic()
            eventually(lambda: fleet.split() == [20])
            row("", *splits, f"{time.monotonic() - killed_at:.1f}")
        eventually(fleet.has_learned_everything, 60)


if __name__ == "__main__":
    for section in chosen({each.__name__: each for each in (idle, sharing)}, sys.argv[1:]):
        with tempfile.TemporaryDirectory() as folder:
            section(Path(folder))
