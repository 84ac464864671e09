"""Which server holds a key: the only one, Sentinel's current master, or a Cluster slot's owner."""

import time
from typing import Any
from urllib.parse import urlsplit

from redis.asyncio import BlockingConnectionPool, Redis, Sentinel, SSLConnection
from redis.asyncio.connection import parse_url
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff
from redis.crc import key_slot
from redis.exceptions import RedisError

from shelfwise.errors import Invalid

Address = tuple[str, int]

_SCHEMES = "redis, rediss, unix, redis+sentinel, rediss+sentinel, redis+cluster or rediss+cluster"
_MASTER_CHECK_SECONDS = 0.5
_SENTINEL_TIMEOUT_SECONDS = 0.2


class Single:
    def __init__(self, options: dict[str, Any]) -> None:
        # The caller sets each deadline and decides on each retry: a blind one could repeat a write.
        self._options = {"socket_timeout": None, "retry": Retry(NoBackoff(), 0), "protocol": 2, **options}
        self._clients: dict[Address | None, Redis] = {}

    async def client_for(self, key: str) -> Redis:
        return self._client_at(None)

    async def masters(self) -> list[Redis]:
        return [await self.client_for("")]

    def moved(self, key: str, address: Address) -> None:
        raise Invalid("this Redis is part of a cluster; write the URL as redis+cluster://host:port,host:port")

    def failed(self, key: str) -> None:
        """Look for this key's server afresh next time."""

    async def close(self) -> None:
        for client in self._clients.values():
            await client.aclose()

    def _client_at(self, address: Address | None) -> Redis:
        if address not in self._clients:
            where = {} if address is None else {"host": address[0], "port": address[1]}
            pool = BlockingConnectionPool(max_connections=64, timeout=None, **{**self._options, **where})
            self._clients[address] = Redis.from_pool(pool)
        return self._clients[address]


class Watched(Single):
    """Asks Sentinel twice a second, since a deposed master goes on accepting writes until it is told."""

    def __init__(self, options: dict[str, Any], sentinels: list[Address], service: str) -> None:
        for_sentinels = {name: value for name, value in options.items() if name.startswith("ssl_")}
        for_sentinels |= {
            "ssl": options.get("connection_class") is SSLConnection,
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
        self._checked_at = 0.0

    async def client_for(self, key: str) -> Redis:
        if self._master is None or time.monotonic() - self._checked_at > _MASTER_CHECK_SECONDS:
            self._checked_at = time.monotonic()
            try:
                self._master = await self._sentinel.discover_master(self._service)
            except RedisError:
                if self._master is None:
                    raise
        return self._client_at(self._master)

    def failed(self, key: str) -> None:
        self._checked_at = 0.0

    async def close(self) -> None:
        await self._sentinel.aclose()
        await super().close()


class Sharded(Single):
    """Learns slot owners from MOVED replies. Plain clients keep a script and its WAIT on one connection."""

    def __init__(self, options: dict[str, Any], seeds: list[Address]) -> None:
        super().__init__(options)
        self._nodes = seeds
        self._owners: dict[int, Address] = {}

    async def client_for(self, key: str) -> Redis:
        return self._client_at(self._owners.get(key_slot(key.encode()), self._nodes[0]))

    async def masters(self) -> list[Redis]:
        client: Any = await self.client_for("")
        slots = await client.execute_command("CLUSTER", "SLOTS")
        return [self._client_at(address) for address in {(each[2][0].decode(), each[2][1]) for each in slots}]

    def moved(self, key: str, address: Address) -> None:
        self._owners[key_slot(key.encode())] = address
        if address not in self._nodes:
            self._nodes.append(address)

    def failed(self, key: str) -> None:
        suspect = self._owners.pop(key_slot(key.encode()), self._nodes[0])
        self._nodes.sort(key=lambda address: address == suspect)


def topology_for(url: str) -> Single:
    try:
        scheme, _, rest = url.partition("://")
        transport, _, kind = scheme.partition("+")
        if transport not in ("redis", "rediss", "unix") or kind not in ("", "sentinel", "cluster"):
            raise ValueError(f"its scheme must be {_SCHEMES}")
        if not kind:
            return Single(dict(parse_url(url)))
        parts = urlsplit("//" + rest.replace("[", "%5B").replace("]", "%5D"))
        credentials, at, hosts = parts.netloc.rpartition("@")
        addresses = [_address(host, 26379 if kind == "sentinel" else 6379) for host in hosts.split(",")]
        service, _, database = parts.path.strip("/").partition("/")
        options = dict(parse_url(f"{transport}://{credentials}{at}any/{database}?{parts.query}"))
        if kind == "cluster":
            return Sharded(options, addresses)
        if not service:
            raise ValueError("it must end in the name of Sentinel's master, as in /mymaster")
        return Watched(options, addresses, service)
    except ValueError as error:
        raise Invalid(f"the Redis URL cannot be used: {error}") from None


def _address(text: str, default_port: int) -> Address:
    parts = urlsplit("//" + text.replace("%5B", "[").replace("%5D", "]"))
    return parts.hostname or "localhost", parts.port or default_port
