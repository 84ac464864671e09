"""The ways in which Shelfwise can be deployed, each started on loopback for a drill."""

from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

from loadtest.endpoint import Endpoint, endpoint
from loadtest.servers import RedisServer, Shelfwise, cluster, eventually, sentinel_group
from shelfwise.store.keys import key_of

SHELF = "store"
_FLAGS = "--log-level", "debug"  # the log then shows when a refit is under way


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
    patience_seconds: float = 60.0  # how long a fault waits for its moment, or for proof that it happened

    def master(self) -> RedisServer:
        """Return the Redis server that takes the shelf's writes."""

        def holds_it(redis: RedisServer) -> bool:
            meta = key_of(SHELF, "meta")
            return redis.client.info()["role"] == "master" and bool(redis.client.keys(meta))

        return eventually(lambda: next(filter(holds_it, self.servers), None))

    def running(self, role: str) -> psutil.Process:
        """Return the latest process in this role, waiting for a restart if need be."""

        def latest() -> psutil.Process | None:
            alive = {
                each.pid: each
                for each in psutil.Process(self.server.process.pid).children()
                if is_alive(each)
            }
            return next((alive[pid] for pid in reversed(self.server.pids(role)) if pid in alive), None)

        return eventually(latest, 90)


def is_alive(process: psutil.Process) -> bool:
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


def _embedded(directory: Path, stack: ExitStack) -> Deployment:
    return Deployment(directory, stack.enter_context(Shelfwise(directory, "--workers", 2, *_FLAGS)))


def _served_from(url: str, directory: Path, stack: ExitStack, *flags: object, **parts: object) -> Deployment:
    server = stack.enter_context(Shelfwise(directory, "--redis-url", url, *_FLAGS, *flags))
    return Deployment(directory, server, url, **parts)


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
