"""Parsing a Redis URL. No error quotes the URL, since any piece of it may be part of a password."""

import re
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from redis.asyncio import Connection
from redis.asyncio.connection import parse_url, to_bool
from redis.exceptions import RedisError

from shelfwise.errors import Invalid, quoted
from shelfwise.store.connection.tls import NamedTLSConnection

Address = tuple[str, int]
_SCHEMES = "redis, rediss, unix, redis+sentinel, rediss+sentinel, redis+cluster or rediss+cluster"
_ESCAPES = "in a password, write '/' as %2F, '?' as %3F, '#' as %23, '&' as %26 and '[' as %5B"
_NOT_FOR_CONNECTIONS = (
    "connection_class",
    "max_connections",
    "timeout",
    "sentinel_username",
    "sentinel_password",
)


class RedisTarget(NamedTuple):
    """This says which servers a URL names, and how to connect to them."""

    kind: str  # "", "sentinel" or "cluster"
    addresses: list[Address]  # of the Sentinels, or of some of the cluster's nodes
    service: str  # Sentinel's name for the master
    options: dict[str, Any]  # of a connection pool


def parse_redis_url(url: str) -> RedisTarget:
    """Parse and check a URL of any supported scheme."""
    scheme, _, rest = url.partition("://")
    transport, _, kind = scheme.partition("+")
    if transport not in ("redis", "rediss", "unix") or kind not in ("", "sentinel", "cluster"):
        raise _unusable(f"its scheme must be {_SCHEMES}")
    if _has_cut_password(transport, rest):
        raise _unusable(_ESCAPES)
    try:
        target = (
            _parse_host_list(transport, kind, rest) if kind else RedisTarget("", [], "", dict(parse_url(url)))
        )
    except ValueError:
        raise _unusable(f"a host, a port or an option's value is not valid; {_ESCAPES}") from None
    if kind == "sentinel" and not target.service:
        raise _unusable("it must end in the name of Sentinel's master, as in /mymaster")
    _apply_tls(target, transport)
    _check_options(target.options)
    return target


def _unusable(cause: str) -> Invalid:
    return Invalid(f"the Redis URL cannot be used: {cause}")


def _has_cut_password(transport: str, rest: str) -> bool:
    """Detect a password with unescaped characters.

    Part of it would be taken for a host, and shown in errors.
    """
    place, _, query = rest.partition("?")
    path = "" if transport == "unix" else place.partition("/")[2]
    is_stray = any(
        "@" in option and not re.match(r"(\w*(password|name)|ssl_\w+)=", option)
        for option in query.split("&")
    )
    return "#" in rest or "@" in path or is_stray


def _parse_host_list(transport: str, kind: str, rest: str) -> RedisTarget:
    parts = urlsplit("//" + rest.replace("[", "%5B").replace("]", "%5D"))
    credentials, at, hosts = parts.netloc.rpartition("@")
    addresses = [_address(host, 26379 if kind == "sentinel" else 6379) for host in hosts.split(",")]
    service, _, database = parts.path.strip("/").partition("/")
    options = dict(parse_url(f"{transport}://{credentials}{at}any/{database}?{parts.query}"))
    return RedisTarget(kind, addresses, service, options)


def _address(text: str, default_port: int) -> Address:
    parts = urlsplit("//" + text.replace("%5B", "[").replace("%5D", "]"))
    return parts.hostname or "localhost", parts.port or default_port


def _apply_tls(target: RedisTarget, transport: str) -> None:
    options = target.options
    is_asked = to_bool(options.pop("ssl", None))
    if (is_asked, transport) in ((True, "unix"), (False, "rediss")):
        raise _unusable(f"its option 'ssl' contradicts the scheme {transport}")
    if is_asked or transport == "rediss":
        stated = options.pop("ssl_hostname", None)
        names = [stated] if stated else [host for host, _ in target.addresses]
        options |= {"connection_class": NamedTLSConnection, "names": names}


def _check_options(options: dict[str, Any]) -> None:
    if options.get("max_connections", 1) < 1:
        raise _unusable("max_connections must be at least 1")
    connection = options.get("connection_class", Connection)
    for name in options.keys() - _NOT_FOR_CONNECTIONS:
        try:
            connection(**{name: options[name]})
        except (TypeError, ValueError, RedisError):
            needs_tls = "; it needs rediss://" if name.startswith("ssl_") and "names" not in options else ""
            raise _unusable(
                f"the option {quoted(name)} is unknown, or its value is not valid{needs_tls}"
            ) from None
