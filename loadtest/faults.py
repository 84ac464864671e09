"""The ways in which Shelfwise can be deployed, and what can go wrong in each."""

import asyncio
import os
import signal
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import psutil

from loadtest.endpoint import Endpoint, endpoint
from loadtest.servers import RedisServer, Shelfwise, cluster, eventually, learner, move_slot, sentinel_group
from shelfwise.store.backup import export_shelves
from shelfwise.store.keys import key_of
from shelfwise.store.link import PATIENT_SECONDS, Link

SHELF = "store"


@dataclass
class Stage:
    directory: Path
    server: Shelfwise
    url: str = ""  # of a Redis that is not embedded
    servers: Sequence[RedisServer] = ()
    sentinels: Sequence[RedisServer] = ()
    front: Endpoint | None = None
    outage_seconds: float = 2.5
    is_soak: bool = False  # then an earlier fault may have left the learner nothing to do

    def master(self) -> RedisServer:
        """Of the shelf."""

        def holds_it(redis: RedisServer) -> bool:
            meta = key_of(SHELF, "meta")
            return redis.client.info()["role"] == "master" and bool(redis.client.keys(meta))

        return eventually(lambda: next(filter(holds_it, self.servers), None))

    def running(self, role: str) -> int:
        """The latest process in this role, once it has been restarted if need be."""

        def is_alive(pid: int) -> bool:
            return any(
                child.pid == pid and _runs(child)
                for child in psutil.Process(self.server.process.pid).children()
            )

        return eventually(lambda: next(filter(is_alive, reversed(self.server.pids(role))), None), 90)


def _embedded(directory: Path, stack: ExitStack) -> Stage:
    return Stage(directory, stack.enter_context(Shelfwise(directory, "--workers", 2)))


def _served_from(url: str, directory: Path, stack: ExitStack, *flags: object, **parts: object) -> Stage:
    return Stage(
        directory, stack.enter_context(Shelfwise(directory, "--redis-url", url, *flags)), url, **parts
    )


def _managed(directory: Path, stack: ExitStack) -> Stage:
    front = stack.enter_context(endpoint(directory))
    return _served_from(front.url, directory, stack, servers=[front.primary, front.replica], front=front)


def _sentinel(directory: Path, stack: ExitStack) -> Stage:
    url, servers, sentinels = stack.enter_context(sentinel_group(directory))
    return _served_from(url, directory, stack, "--wait-replicas", 2, servers=servers, sentinels=sentinels)


def _cluster(directory: Path, stack: ExitStack) -> Stage:
    url, nodes = stack.enter_context(cluster(directory))
    return _served_from(url, directory, stack, servers=nodes)


STAGES = {"embedded": _embedded, "managed": _managed, "sentinel": _sentinel, "cluster": _cluster}


class Fault(NamedTuple):
    inflict: Callable[[Stage], None]
    stages: Sequence[str]  # its own drill is on the first


FAULTS: dict[str, Fault] = {}


def _fault(*stages: str) -> Callable[[Callable[[Stage], None]], Callable[[Stage], None]]:
    def register(inflict: Callable[[Stage], None]) -> Callable[[Stage], None]:
        FAULTS[inflict.__name__] = Fault(inflict, stages)
        return inflict

    return register


def _is_fitting(pid: int) -> bool:
    """A fit runs on a thread of its own."""
    for task in Path(f"/proc/{pid}/task").iterdir():
        with suppress(OSError):
            if task.name != str(pid) and (task / "stat").read_text().rsplit(") ", 1)[1][0] == "R":
                return True
    return False


def _stopped_in_mid_fit(stage: Stage) -> int:
    pid, deadline = (
        stage.running("learner"),
        time.monotonic() + (stage.outage_seconds if stage.is_soak else 30),
    )
    while not _is_fitting(pid):
        if time.monotonic() > deadline:
            if stage.is_soak:
                break
            raise TimeoutError("the learner was never caught in a fit")
        time.sleep(0.0005)
    os.kill(pid, signal.SIGSTOP)
    return pid


@contextmanager
def _hung(servers: Sequence[RedisServer]) -> Iterator[None]:
    for each in servers:
        each.process.send_signal(signal.SIGSTOP)
    try:
        yield
    finally:
        for each in servers:
            each.process.send_signal(signal.SIGCONT)


def _kill_everything(stage: Stage) -> None:
    stage.running("learner")  # the last to be started
    stage.server.process.send_signal(signal.SIGSTOP)  # or it would restart the others
    children = psutil.Process(stage.server.process.pid).children()
    for child in children:
        child.kill()
    stage.server.kill()
    eventually(lambda: not any(map(_runs, children)))


def _runs(process: psutil.Process) -> bool:
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


@_fault(*STAGES)
def worker_killed(stage: Stage) -> None:
    os.kill(stage.running("worker"), signal.SIGKILL)


@_fault(*STAGES)
def learner_killed_in_mid_fit(stage: Stage) -> None:
    os.kill(_stopped_in_mid_fit(stage), signal.SIGKILL)


@_fault("embedded")
def redis_killed(stage: Stage) -> None:
    os.kill(stage.running("redis"), signal.SIGKILL)


@_fault("embedded")
def everything_killed(stage: Stage) -> None:
    _kill_everything(stage)
    stage.server.launch()


@_fault("embedded")
def damaged_file(stage: Stage) -> None:
    """A power cut, which leaves half a command and then zeros."""
    _kill_everything(stage)
    folder = stage.server.data_dir / "appendonlydir"
    last = (folder / "appendonly.aof.manifest").read_text().splitlines()[-1].split()[1]
    with (folder / last).open("ab") as file:
        file.write(b"*1\r\n$5\r\nMULTI\r\n*4\r\n$4\r\nHS" + bytes(4_096))
    stage.server.launch()


@_fault("managed", "cluster")
def learner_wakes_without_its_lease(stage: Stage) -> None:
    sleeper, redis = _stopped_in_mid_fit(stage), stage.master().client
    try:
        fence = redis.hget(key_of(SHELF, "meta"), "fence")
        with learner(stage.directory, stage.url):
            with suppress(*[TimeoutError] * stage.is_soak):
                eventually(
                    lambda: redis.hget(key_of(SHELF, "meta"), "fence") != fence, 7 if stage.is_soak else 60
                )
            time.sleep(stage.outage_seconds)
            os.kill(sleeper, signal.SIGCONT)
            time.sleep(stage.outage_seconds / 2)
    finally:
        os.kill(sleeper, signal.SIGCONT)


@_fault("cluster")
def redis_down(stage: Stage) -> None:
    (redis := stage.master()).stop()
    time.sleep(stage.outage_seconds)
    redis.launch()
    eventually(lambda: b"cluster_state:ok" in redis.client.execute_command("CLUSTER", "INFO"))


@_fault("managed", "cluster")
def redis_hung(stage: Stage) -> None:
    with _hung([stage.master()]):
        time.sleep(stage.outage_seconds)


@_fault("managed", "sentinel", "cluster")
def redis_out_of_memory(stage: Stage) -> None:
    (redis := stage.master().client).config_set("maxmemory", 1)
    time.sleep(stage.outage_seconds)
    redis.config_set("maxmemory", 0)


@_fault("managed", "sentinel", "cluster")
def scripts_flushed(stage: Stage) -> None:
    stage.master().client.script_flush()


@_fault("managed", "sentinel", "cluster")
def export_at_90_percent_of_memory(stage: Stage) -> None:
    """The drill first lets the shelf grow, so that the free tenth has room for the traffic meanwhile."""

    async def export() -> None:
        link = Link(stage.url, PATIENT_SECONDS)
        try:
            await export_shelves(link, [SHELF], stage.directory / "backup")
        finally:
            await link.close()

    redis = stage.master().client
    eventually(lambda: redis.info()["used_memory"] > 25e6 or stage.outage_seconds < 1, 120)
    redis.config_set("maxmemory", int(redis.info()["used_memory"] / 0.9))
    try:
        asyncio.run(export())
    finally:
        redis.config_set("maxmemory", 0)


@_fault("managed")
def primary_demoted(stage: Stage) -> None:
    stage.front.switch()


@_fault("sentinel")
def sentinels_hung(stage: Stage) -> None:
    with _hung(stage.sentinels):
        time.sleep(stage.outage_seconds)


@_fault("sentinel")
def sentinel_failover_with_replica_wait(stage: Stage) -> None:
    """The old master comes back as a replica, so that there can be another."""
    (old := stage.master()).kill()
    others = [each for each in stage.servers if each is not old]
    new = eventually(
        lambda: next((each for each in others if each.client.info()["role"] == "master"), None), 90
    )
    with (old.log.parent / "redis.conf").open("a") as settings:
        print(f"replicaof 127.0.0.1 {new.port}", file=settings)
    old.launch()
    eventually(
        lambda: all(
            each.client.info().get("master_link_status") == "up" for each in stage.servers if each is not new
        )
    )


@_fault("cluster")
def cluster_slot_moves(stage: Stage) -> None:
    move_slot(stage.servers, key_of(SHELF, "meta"), stage.outage_seconds / 16)


DRILLS = {name: fault.stages[0] for name, fault in FAULTS.items()}
