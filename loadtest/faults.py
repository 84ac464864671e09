"""The faults that a drill injects. Each checks that it really happened, and raises `FaultMissed` if not."""

import asyncio
import signal
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import psutil

from loadtest.deployments import DEPLOYMENTS, SHELF, Deployment, is_alive
from loadtest.servers import RedisServer, eventually, learner, move_slot
from shelfwise.store.backup.archive import export_shelves
from shelfwise.store.codecs.metadata import Totals
from shelfwise.store.connection.client import LONG_TIMEOUT, RedisClient
from shelfwise.store.keys import key_of


class FaultMissed(Exception):
    """The fault did not happen, so a clean audit would prove nothing about it."""


class Fault(NamedTuple):
    inject: Callable[[Deployment], None]
    deployments: Sequence[str]  # its own drill runs on the first


FAULTS: dict[str, Fault] = {}


def _fault(*deployments: str) -> Callable[[Callable[[Deployment], None]], Callable[[Deployment], None]]:
    def register(inject: Callable[[Deployment], None]) -> Callable[[Deployment], None]:
        FAULTS[inject.__name__] = Fault(inject, deployments)
        return inject

    return register


def _confirm(deployment: Deployment, proof: Callable[[], object], otherwise: str) -> None:
    try:
        eventually(proof, deployment.patience_seconds)
    except TimeoutError:
        raise FaultMissed(otherwise) from None


@contextmanager
def _confirmed_by_log(deployment: Deployment, message: str) -> Iterator[None]:
    """Require the service to log this message during the block, or soon after it."""
    start = deployment.server.log.stat().st_size
    yield
    _confirm(deployment, lambda: deployment.server.logged(message, start), f"nothing logged {message!r}")


@contextmanager
def _confirmed_by_error(deployment: Deployment, redis: RedisServer, error: str) -> Iterator[None]:
    """Require Redis to give a client this error during the block, or soon after it."""

    def count() -> int:
        return redis.client.info("errorstats").get(f"errorstat_{error}", {}).get("count", 0)

    before = count()
    yield
    _confirm(deployment, lambda: count() > before, f"no client got the error {error}")


def _kill(deployment: Deployment, *processes: psutil.Process) -> None:
    for process in processes:
        process.kill()
    _confirm(deployment, lambda: not any(map(is_alive, processes)), "a process survived SIGKILL")


def _suspend(deployment: Deployment, process: psutil.Process) -> None:
    process.suspend()
    _confirm(deployment, lambda: process.status() == psutil.STATUS_STOPPED, "a process did not stop")


def _stopped_in_mid_fit(deployment: Deployment) -> psutil.Process:
    """Suspend the learner after it has logged the start of a refit, and before it has logged the end."""
    process = deployment.running("learner")
    start = deployment.server.log.stat().st_size
    deadline = time.monotonic() + deployment.patience_seconds

    def is_fitting() -> bool:
        lines = deployment.server.logged('"refit ', start)
        return bool(lines) and lines[-1]["message"] == "refit started"

    while time.monotonic() < deadline:
        if is_fitting():
            _suspend(deployment, process)
            if is_fitting():
                return process
            process.resume()
        time.sleep(0.001)
    raise FaultMissed("the learner was never caught in a fit")


def _hang(deployment: Deployment, servers: Sequence[RedisServer]) -> None:
    try:
        for each in servers:
            _suspend(deployment, psutil.Process(each.process.pid))
        time.sleep(deployment.outage_seconds)
    finally:
        for each in servers:
            each.process.send_signal(signal.SIGCONT)


def _kill_everything(deployment: Deployment) -> None:
    deployment.running("learner")  # the last to be started
    supervisor = psutil.Process(deployment.server.process.pid)
    _suspend(deployment, supervisor)  # or it would restart the others
    _kill(deployment, *supervisor.children())
    deployment.server.kill()


@_fault(*DEPLOYMENTS)
def worker_killed(deployment: Deployment) -> None:
    _kill(deployment, deployment.running("worker"))


@_fault(*DEPLOYMENTS)
def learner_killed_in_mid_fit(deployment: Deployment) -> None:
    _kill(deployment, _stopped_in_mid_fit(deployment))


@_fault("embedded")
def redis_killed(deployment: Deployment) -> None:
    _kill(deployment, deployment.running("redis"))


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
    with _confirmed_by_log(deployment, "the damaged end of the append-only file was cut"):
        deployment.server.launch()


@_fault("managed", "cluster")
def learner_wakes_without_its_lease(deployment: Deployment) -> None:
    redis = deployment.master().client
    suspended = _stopped_in_mid_fit(deployment)
    try:
        fence = redis.hget(key_of(SHELF, "meta"), "fence")
        with (
            learner(deployment.directory, deployment.url),
            _confirmed_by_log(deployment, "this fit was discarded"),
        ):
            _confirm(
                deployment,
                lambda: redis.hget(key_of(SHELF, "meta"), "fence") != fence,
                "no learner took over",
            )
            time.sleep(deployment.outage_seconds)
            suspended.resume()
            time.sleep(deployment.outage_seconds / 2)
    finally:
        suspended.resume()


@_fault("cluster")
def redis_down(deployment: Deployment) -> None:
    redis = deployment.master()
    first_run = redis.client.info()["run_id"]
    redis.stop()
    time.sleep(deployment.outage_seconds)
    redis.launch()
    eventually(lambda: b"cluster_state:ok" in redis.client.execute_command("CLUSTER", "INFO"))
    _confirm(deployment, lambda: redis.client.info()["run_id"] != first_run, "Redis did not restart")


@_fault("managed", "cluster")
def redis_hung(deployment: Deployment) -> None:
    _hang(deployment, [deployment.master()])


@_fault("managed", "sentinel", "cluster")
def redis_out_of_memory(deployment: Deployment) -> None:
    redis = deployment.master()
    try:
        with _confirmed_by_error(deployment, redis, "OOM"):
            redis.client.config_set("maxmemory", 1)
            time.sleep(deployment.outage_seconds)
    finally:
        redis.client.config_set("maxmemory", 0)


@_fault("managed", "sentinel", "cluster")
def scripts_flushed(deployment: Deployment) -> None:
    redis = deployment.master()
    with _confirmed_by_error(deployment, redis, "NOSCRIPT"):
        redis.client.script_flush()


@_fault("managed", "sentinel", "cluster")
def export_at_90_percent_of_memory(deployment: Deployment) -> None:
    """The drill first lets the shelf grow, so that the free tenth has room for the traffic meanwhile."""

    async def export() -> Totals:
        client = RedisClient(deployment.url, LONG_TIMEOUT)
        try:
            return (await export_shelves(client, [SHELF], deployment.directory / "backup"))[SHELF]
        finally:
            await client.close()

    redis = deployment.master().client
    eventually(lambda: redis.info()["used_memory"] > 25e6 or deployment.outage_seconds < 1, 240)
    redis.config_set("maxmemory", int(redis.info()["used_memory"] / 0.9))
    try:
        if not asyncio.run(export()).decisions:
            raise FaultMissed("the export was empty")
    finally:
        redis.config_set("maxmemory", 0)


@_fault("managed")
def primary_demoted(deployment: Deployment) -> None:
    with _confirmed_by_error(deployment, deployment.front.primary, "READONLY"):
        deployment.front.switch()


@_fault("sentinel")
def sentinels_hung(deployment: Deployment) -> None:
    _hang(deployment, deployment.sentinels)


@_fault("sentinel")
def sentinel_failover_with_replica_wait(deployment: Deployment) -> None:
    """The old master comes back as a replica, so that there can be another failover."""
    old = deployment.master()
    old.kill()
    others = [each for each in deployment.servers if each is not old]
    new = eventually(
        lambda: next((each for each in others if each.client.info()["role"] == "master"), None), 90
    )
    with (old.log.parent / "redis.conf").open("a") as settings:
        print(f"replicaof 127.0.0.1 {new.port}", file=settings)
    old.launch()
    replicas = [each for each in deployment.servers if each is not new]
    eventually(lambda: all(each.client.info().get("master_link_status") == "up" for each in replicas))


@_fault("cluster")
def cluster_slot_moves(deployment: Deployment) -> None:
    old = deployment.master()
    move_slot(deployment.servers, key_of(SHELF, "meta"), deployment.outage_seconds / 16)
    _confirm(deployment, lambda: deployment.master() is not old, "the shelf is still on its old node")


DRILLS = {name: fault.deployments[0] for name, fault in FAULTS.items()}
