"""The Redis client. Every call has a deadline, and is retried only if it certainly did not run."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Sequence
from typing import Any, TypeVar

from redis.asyncio import Redis
from redis.exceptions import (
    AskError,
    MovedError,
    NoScriptError,
    OutOfMemoryError,
    ReadOnlyError,
    RedisError,
    ResponseError,
    TryAgainError,
)

from shelfwise.errors import NewerFormat, NotFound, RedisFull, Unavailable, quoted
from shelfwise.store.connection.scripts import script
from shelfwise.store.connection.topology import topology_for
from shelfwise.store.keys import FORMAT, keys_of

Result = TypeVar("Result")
Argument = bytes | str | int

LONG_TIMEOUT = 30.0
MAX_ATTEMPTS = 20  # at a write that is refused if another process wrote first
_RETRY_SECONDS = 0.01


class TimedOut(Unavailable):
    """Redis did not answer before the deadline."""


class Unreplicated(Unavailable):
    """The script ran on the master, and too few replicas confirmed it."""

    def __init__(self, reply: list[Any], confirmed: int, wanted: int) -> None:
        super().__init__(f"{confirmed} of the {wanted} required Redis replicas confirmed the write")
        self.reply = reply


class RedisClient:
    """This client runs scripts and commands on whichever server holds a key."""

    def __init__(self, url: str, timeout: float = 0.5, wait_replicas: int = 0) -> None:
        self.timeout = timeout
        self._topology = topology_for(url)
        self._wait_replicas = wait_replicas

    async def run(
        self,
        name: str,
        shelf: str,
        arguments: Sequence[Argument] = (),
        *,
        extra_keys: Sequence[str] = (),
        replicated: bool = False,
        timeout: float | None = None,
    ) -> list[Any]:
        """Run a script on a shelf's keys. The reply starts with a status.

        With `replicated`, wait for the configured number of replicas. While the shelf is locked for an
        export, wait and try again.
        """
        keys = (*keys_of(shelf), *extra_keys)
        while (reply := await self.run_on(name, keys, arguments, replicated, timeout))[0] == b"locked":
            await self._wait_for_export(keys[0], reply[1] / 1000)
        if reply[0] == b"missing":
            raise NotFound(f"there is no shelf {quoted(shelf)}")
        if reply[0] == b"newer":
            raise NewerFormat(f"shelf {quoted(shelf)}", reply[1], FORMAT)
        return reply

    async def run_on(
        self,
        name: str,
        keys: Sequence[str],
        arguments: Sequence[Argument],
        replicated: bool = False,
        timeout: float | None = None,
    ) -> list[Any]:
        """Run a script on these keys."""
        source, digest = script(name)
        deadline = timeout or self.timeout

        async def evaluate(client: Any) -> Any:
            try:
                return await client.execute_command("EVALSHA", digest, len(keys), *keys, *arguments)
            except NoScriptError:
                return await client.execute_command("EVAL", source, len(keys), *keys, *arguments)

        async def evaluate_and_wait(client: Any) -> Any:
            # WAIT covers only its own connection's writes.
            async with client.client() as connection:
                reply = await evaluate(connection)
                confirmed = await connection.wait(self._wait_replicas, max(1, int(deadline * 500)))
            if confirmed < self._wait_replicas:
                raise Unreplicated(reply, confirmed, self._wait_replicas)
            return reply

        call = evaluate_and_wait if replicated and self._wait_replicas else evaluate
        reply: list[Any] = await self._on_owner(keys[0], call, deadline)
        return reply

    async def command(self, name: str, key: str, *arguments: Argument, timeout: float | None = None) -> Any:
        """Run one command on one key."""

        async def call(client: Any) -> Any:
            return await client.execute_command(name, key, *arguments)

        return await self._on_owner(key, call, timeout or self.timeout)

    async def warnings(self) -> list[str]:
        """Describe anything in the servers' configuration that can lose data."""

        async def inspect(_: Redis) -> list[dict[str, Any]] | None:
            try:
                return [await client.info() for client in await self._topology.masters()]
            except ResponseError:  # an ACL denies it, or it has been renamed
                return None

        if (infos := await self._on_owner("", inspect, 5.0)) is None:
            return [
                "Redis answers, but refuses INFO, so its version, eviction and persistence were not checked"
            ]
        found = set()
        for info in infos:
            if int(str(info["redis_version"]).split(".")[0]) < 7:
                found.add(f"Redis {info['redis_version']} is too old: Shelfwise needs 7.0 or later")
            if (policy := info.get("maxmemory_policy", "noeviction")) != "noeviction":
                found.add(f"Redis may evict bins and totals: maxmemory-policy is {policy}; set noeviction")
            if not info.get("aof_enabled", 1):
                found.add("Redis has no append-only file, so a crash loses acknowledged outcomes")
            if 0 < self._wait_replicas < (replicas := info.get("connected_slaves", 0)):
                found.add(
                    f"--wait-replicas is {self._wait_replicas} of {replicas}, so a failover to a replica "
                    "that had not confirmed can still lose acknowledged outcomes"
                )
        return sorted(found)

    async def close(self) -> None:
        await self._topology.close()

    async def _wait_for_export(self, meta: str, seconds: float) -> None:
        """Poll until the export lock is gone, without sending the script's large arguments again."""
        deadline = time.monotonic() + seconds
        await asyncio.sleep(2 * _RETRY_SECONDS)
        while time.monotonic() < deadline and await self.command("HEXISTS", meta, "pinned_until"):
            await asyncio.sleep(2 * _RETRY_SECONDS)

    async def _on_owner(
        self, key: str, call: Callable[[Redis], Awaitable[Result]], deadline: float
    ) -> Result:
        """Call the server that holds the key.

        Retry only after a reply which proves that the call did not run.
        """
        cause = ""
        try:
            async with asyncio.timeout(deadline):
                while True:
                    client = await self._topology.client_for(key)
                    try:
                        return await call(client)
                    except MovedError as error:
                        self._topology.moved(key, (error.host, error.port), client)
                    except (AskError, TryAgainError, ReadOnlyError) as error:
                        if isinstance(error, ReadOnlyError):
                            # A demoted primary keeps its connections, though its name now leads elsewhere.
                            await client.connection_pool.disconnect(inuse_connections=False)
                            cause = ", except to say that it is a read-only replica"
                        self._topology.failed(key)
                        await asyncio.sleep(_RETRY_SECONDS)
        except TimeoutError:
            self._topology.failed(key)
            raise TimedOut(f"Redis did not answer within {deadline:g} s{cause}") from None
        except OutOfMemoryError as error:
            raise RedisFull(f"Redis cannot be used: {error}") from None
        except (RedisError, OSError) as error:
            self._topology.failed(key)
            raise Unavailable(f"Redis cannot be used: {error}") from None
