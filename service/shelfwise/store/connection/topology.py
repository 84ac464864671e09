"""Which server holds a key: the only one, Sentinel's current master, or a Cluster slot's owner."""

import asyncio
import time
from typing import Any

from redis.asyncio import BlockingConnectionPool, Redis, Sentinel
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff
from redis.crc import key_slot

from shelfwise.errors import Invalid
from shelfwise.store.connection.url import Address, parse_redis_url

_MASTER_CHECK_SECONDS = 0.5
_SENTINEL_TIMEOUT_SECONDS = 0.2
_SAME_HOST = ("", "?")  # a Cluster node that does not know its own address means the one that was asked


class Standalone:
    """This is one server. The other topologies extend it."""

    def __init__(self, options: dict[str, Any]) -> None:
        # The caller sets each deadline and decides on each retry: a blind one could repeat a write.
        usual = {"socket_timeout": None, "timeout": None, "max_connections": 64}
        self._options = {**usual, **options, "retry": Retry(NoBackoff(), 0), "protocol": 2}
        self._clients: dict[Address | None, Redis] = {}

    async def client_for(self, key: str) -> Redis:
        """Return a client for the server that is thought to hold the key."""
        return self._client_at(None)

    async def masters(self) -> list[Redis]:
        """Return a client for every server that takes writes."""
        return [await self.client_for("")]

    def moved(self, key: str, address: Address, asked: Redis) -> None:
        """Handle a MOVED reply from the client `asked`."""
        raise Invalid("this Redis is part of a cluster; write the URL as redis+cluster://host:port,host:port")

    def failed(self, key: str) -> None:
        """Record a failed call, so that this key's server is looked up again."""

    async def close(self) -> None:
        for client in self._clients.values():
            await client.aclose()

    def _client_at(self, address: Address | None) -> Redis:
        if address not in self._clients:
            where = {} if address is None else {"host": address[0], "port": address[1]}
            self._clients[address] = Redis.from_pool(BlockingConnectionPool(**{**self._options, **where}))
        return self._clients[address]


class SentinelGroup(Standalone):
    """This follows the master that Sentinel names.

    It asks twice a second, because a deposed master accepts writes until it is told. Once a master is known,
    no call waits for the answer.
    """

    def __init__(self, options: dict[str, Any], sentinels: list[Address], service: str) -> None:
        for_sentinels = {name: value for name, value in options.items() if name.startswith("ssl_")}
        for_sentinels |= {
            "ssl": "names" in options,
            "username": options.pop("sentinel_username", None),
            "password": options.pop("sentinel_password", None),
            "socket_timeout": _SENTINEL_TIMEOUT_SECONDS,
            "socket_connect_timeout": _SENTINEL_TIMEOUT_SECONDS,
            "retry": Retry(NoBackoff(), 0),
            "protocol": 2,
        }
        super().__init__(options)
        self._sentinel: Any = Sentinel(sentinels, sentinel_kwargs=for_sentinels)
        self._service = service
        self._master: Address | None = None
        self._inquiry: asyncio.Task[None] | None = None
        self._checked_at = 0.0

    async def client_for(self, key: str) -> Redis:
        is_due = self._master is None or time.monotonic() - self._checked_at > _MASTER_CHECK_SECONDS
        if self._inquiry is None or (is_due and self._inquiry.done()):
            self._checked_at, self._inquiry = time.monotonic(), asyncio.create_task(self._ask())
            self._inquiry.add_done_callback(lambda done: done.cancelled() or done.exception())
        if self._master is None:
            await asyncio.shield(self._inquiry)
        return self._client_at(self._master)

    def failed(self, key: str) -> None:
        self._checked_at = 0.0

    async def close(self) -> None:
        if self._inquiry is not None:
            self._inquiry.cancel()
            await asyncio.wait([self._inquiry])
        await self._sentinel.aclose()
        await super().close()

    async def _ask(self) -> None:
        self._master = await self._sentinel.discover_master(self._service)


class Cluster(Standalone):
    """This learns slot owners from MOVED replies.

    It uses plain clients, which keep a script and its WAIT together.
    """

    def __init__(self, options: dict[str, Any], seeds: list[Address]) -> None:
        super().__init__(options)
        self._nodes = seeds
        self._owners: dict[int, Address] = {}

    async def client_for(self, key: str) -> Redis:
        return self._client_at(self._owners.get(key_slot(key.encode()), self._nodes[0]))

    async def masters(self) -> list[Redis]:
        client: Any = await self.client_for("")
        owners = (each[2] for each in await client.execute_command("CLUSTER", "SLOTS"))
        addresses = {_completed(((host or b"").decode(), port), client) for host, port, *_ in owners}
        return [*map(self._client_at, addresses)]

    def moved(self, key: str, address: Address, asked: Redis) -> None:
        address = self._owners[key_slot(key.encode())] = _completed(address, asked)
        if address not in self._nodes:
            self._nodes.append(address)

    def failed(self, key: str) -> None:
        suspect = self._owners.pop(key_slot(key.encode()), self._nodes[0])
        self._nodes.sort(key=lambda address: address == suspect)


def _completed(address: Address, asked: Redis) -> Address:
    host, port = address
    return asked.connection_pool.connection_kwargs["host"] if host in _SAME_HOST else host, port


def topology_for(url: str) -> Standalone:
    """Return the topology that a URL names."""
    kind, addresses, service, options = parse_redis_url(url)
    if kind == "sentinel":
        return SentinelGroup(options, addresses, service)
    for name in ("sentinel_username", "sentinel_password"):
        options.pop(name, None)
    return Cluster(options, addresses) if kind else Standalone(options)
