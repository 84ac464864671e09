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
from shelfwise.store.backup.archive import export_shelves
from shelfwise.store.connection.client import LONG_TIMEOUT, RedisClient
from shelfwise.store.keys import key_of

SHELF = "store"


@dataclass
class Deployment:
    """This is a running service, with the Redis servers behind it."""

    directory: Path
    server: Shelfwise
    url: str = ""  # of a Redis that is not embedded
    servers: Sequence[RedisServer] = ()
    sentinels: Sequence[RedisServer] = ()
    front: Endpoint | None = None
    outage_seconds: float = 2.5
    is_soak: bool = False  # then an earlier fault may have left the learner nothing to do

    def master(self) -> RedisServer:
        """Return the Redis server that takes the shelf's writes."""

        def holds_it(redis: RedisServer) -> bool:
            meta = key_of(SHELF, "meta")
            return redis.client.info()["role"] == "master" and bool(redis.client.keys(meta))

        return eventually(lambda: next(filter(holds_it, self.servers), None))

    def running(self, role: str) -> int:
        """Return the id of the latest process in this role, waiting for a restart if need be."""

        def is_alive(pid: int) -> bool:
            return any(
                child.pid == pid and _runs(child)
                for child in psutil.Process(self.server.process.pid).children()
            )

        return eventually(lambda: next(filter(is_alive, reversed(self.server.pids(role))), None), 90)


def _embedded(directory: Path, stack: ExitStack) -> Deployment:
    return Deployment(directory, stack.enter_context(Shelfwise(directory, "--workers", 2)))


def _served_from(url: str, directory: Path, stack: ExitStack, *flags: object, **parts: object) -> Deployment:
    return Deployment(
        directory, stack.enter_context(Shelfwise(directory, "--redis-url", url, *flags)), url, **parts
    )


def _managed(directory: Path, stack: ExitStack) -> Deployment:
    front = stack.enter_context(endpoint(directory))
    return _served_from(front.url, directory, stack, servers=[front.primary, front.replica], front=front)


def _sentinel(directory: Path, stack: ExitStack) -> Deployment:
    url, servers, sentinels = stack.enter_context(sentinel_group(directory))
    return _served_from(url, directory, stack, "--wait-replicas", 2, servers=servers, sentinels=sentinels)


def _cluster(directory: Path, stack: ExitStack) -> Deployment:
    url, nodes = stack.enter_context(cluster(directory))
    return _served_from(url, directory, stack, servers=nodes)


DEPLOYMENTS = {"embedded": _embedded, "managed": _managed, "sentinel": _sentinel, "cluster": _cluster}


class Fault(NamedTuple):
    inject: Callable[[Deployment], None]
    deployments: Sequence[str]  # its own drill is on the first


FAULTS: dict[str, Fault] = {}


def _fault(*deployments: str) -> Callable[[Callable[[Deployment], None]], Callable[[Deployment], None]]:
    def register(inject: Callable[[Deployment], None]) -> Callable[[Deployment], None]:
        FAULTS[inject.__name__] = Fault(inject, deployments)
        return inject

    return register


def _is_fitting(pid: int) -> bool:
    """Tell whether a fit is running, which it does on a thread of its own."""
    for task in Path(f"/proc/{pid}/task").iterdir():
        with suppress(OSError):
            if task.name != str(pid) and (task / "stat").read_text().rsplit(") ", 1)[1][0] == "R":
                return True
    return False


def _stopped_in_mid_fit(deployment: Deployment) -> int:
    pid = deployment.running("learner")
    deadline = time.monotonic() + (deployment.outage_seconds if deployment.is_soak else 30)
    while not _is_fitting(pid):
        if time.monotonic() > deadline:
            if deployment.is_soak:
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


def _kill_everything(deployment: Deployment) -> None:
    deployment.running("learner")  # the last to be started
    deployment.server.process.send_signal(signal.SIGSTOP)  # or it would restart the others
    children = psutil.Process(deployment.server.process.pid).children()
    for child in children:
        child.kill()
    deployment.server.kill()
    eventually(lambda: not any(map(_runs, children)))


def _runs(process: psutil.Process) -> bool:
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


@_fault(*DEPLOYMENTS)
def worker_killed(deployment: Deployment) -> None:
    os.kill(deployment.running("worker"), signal.SIGKILL)


@_fault(*DEPLOYMENTS)
def learner_killed_in_mid_fit(deployment: Deployment) -> None:
    os.kill(_stopped_in_mid_fit(deployment), signal.SIGKILL)


@_fault("embedded")
def redis_killed(deployment: Deployment) -> None:
    os.kill(deployment.running("redis"), signal.SIGKILL)


@_fault("embedded")
def everything_killed(deployment: Deployment) -> None:
    _kill_everything(deployment)
    deployment.server.launch()


@_fault("embedded")
def damaged_file(deployment: Deployment) -> None:
    """Simulate a power cut, which leaves half a command and then zeros."""
    _kill_everything(deployment)
    folder = deployment.server.data_dir / "appendonlydir"
    last = (folder / "appendonly.aof.manifest").read_text().splitlines()[-1].split()[1]
    with (folder / last).open("ab") as file:
        file.write(b"*1\r\n$5\r\nMULTI\r\n*4\r\n$4\r\nHS" + bytes(4_096))
    deployment.server.launch()


@_fault("managed", "cluster")
def learner_wakes_without_its_lease(deployment: Deployment) -> None:
    sleeper = _stopped_in_mid_fit(deployment)
    redis = deployment.master().client
    try:
        fence = redis.hget(key_of(SHELF, "meta"), "fence")
        with learner(deployment.directory, deployment.url):
            with suppress(*[TimeoutError] * deployment.is_soak):
                eventually(
                    lambda: redis.hget(key_of(SHELF, "meta"), "fence") != fence,
                    7 if deployment.is_soak else 60,
                )
            time.sleep(deployment.outage_seconds)
            os.kill(sleeper, signal.SIGCONT)
            time.sleep(deployment.outage_seconds / 2)
    finally:
        os.kill(sleeper, signal.SIGCONT)


@_fault("cluster")
def redis_down(deployment: Deployment) -> None:
    (redis := deployment.master()).stop()
    time.sleep(deployment.outage_seconds)
    redis.launch()
    eventually(lambda: b"cluster_state:ok" in redis.client.execute_command("CLUSTER", "INFO"))


@_fault("managed", "cluster")
def redis_hung(deployment: Deployment) -> None:
    with _hung([deployment.master()]):
        time.sleep(deployment.outage_seconds)


@_fault("managed", "sentinel", "cluster")
def redis_out_of_memory(deployment: Deployment) -> None:
    (redis := deployment.master().client).config_set("maxmemory", 1)
    time.sleep(deployment.outage_seconds)
    redis.config_set("maxmemory", 0)


@_fault("managed", "sentinel", "cluster")
def scripts_flushed(deployment: Deployment) -> None:
    deployment.master().client.script_flush()


@_fault("managed", "sentinel", "cluster")
def export_at_90_percent_of_memory(deployment: Deployment) -> None:
    """The drill first lets the shelf grow, so that the free tenth has room for the traffic meanwhile."""

    async def export() -> None:
        redis = RedisClient(deployment.url, LONG_TIMEOUT)
        try:
            await export_shelves(redis, [SHELF], deployment.directory / "backup")
        finally:
            await redis.close()

    redis = deployment.master().client
    eventually(lambda: redis.info()["used_memory"] > 25e6 or deployment.outage_seconds < 1, 120)
    redis.config_set("maxmemory", int(redis.info()["used_memory"] / 0.9))
    try:
        asyncio.run(export())
    finally:
        redis.config_set("maxmemory", 0)


@_fault("managed")
def primary_demoted(deployment: Deployment) -> None:
    deployment.front.switch()


@_fault("sentinel")
def sentinels_hung(deployment: Deployment) -> None:
    with _hung(deployment.sentinels):
        time.sleep(deployment.outage_seconds)


@_fault("sentinel")
def sentinel_failover_with_replica_wait(deployment: Deployment) -> None:
    """The old master comes back as a replica, so that there can be another."""
    (old := deployment.master()).kill()
    others = [each for each in deployment.servers if each is not old]
    new = eventually(
        lambda: next((each for each in others if each.client.info()["role"] == "master"), None), 90
    )
    with (old.log.parent / "redis.conf").open("a") as settings:
        print(f"replicaof 127.0.0.1 {new.port}", file=settings)
    old.launch()
    eventually(
        lambda: all(
            each.client.info().get("master_link_status") == "up"
            for each in deployment.servers
            if each is not new
        )
    )


@_fault("cluster")
def cluster_slot_moves(deployment: Deployment) -> None:
    move_slot(deployment.servers, key_of(SHELF, "meta"), deployment.outage_seconds / 16)


DRILLS = {name: fault.deployments[0] for name, fault in FAULTS.items()}
