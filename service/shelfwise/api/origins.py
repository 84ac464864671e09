"""Checks of Host and Origin for a server without keys.

Loopback keeps out other machines, but not a local web page.
"""

from contextlib import suppress
from functools import lru_cache
from ipaddress import ip_address
from urllib.parse import urlsplit

from shelfwise.api.request_bodies import Headers
from shelfwise.config import Config
from shelfwise.errors import Forbidden, quoted


class Origins:
    """This guards against cross-site requests and DNS rebinding."""

    def __init__(self, config: Config) -> None:
        allowed = frozenset(filter(None, map(_name_in, (config.allowed_hosts or "").encode().split(b","))))
        self._allowed = allowed
        self._own = config.host.lower()
        # Beyond loopback, the server cannot know by which names it is reached.
        self._knows_its_names = bool(allowed) or not config.allow_no_keys or _is_loopback(self._own)

    def check(self, method: str, headers: Headers, allows_addresses: bool = False) -> None:
        """Raise `Forbidden` for an unknown host name, or for a request from another site's page.

        With `allows_addresses`, any IP address will do as the host. Prometheus finds a pod by its address.
        """
        host = headers.get(b"host", b"localhost")
        origin = headers.get(b"origin")
        name = _name_in(host)
        # A page can point its own name at 127.0.0.1, and is then of the same origin.
        is_known = _is_loopback(name) or name == self._own or name in self._allowed
        if self._knows_its_names and not (is_known or (allows_addresses and _is_address(name))):
            raise Forbidden(
                f"a server without keys does not answer to the name {quoted(name)}; "
                "add it to --allowed-hosts, or set keys"
            )
        if site := headers.get(b"sec-fetch-site"):
            is_foreign = site not in (b"same-origin", b"none") and (method != "GET" or origin is not None)
        else:
            place = (origin or b"").partition(b"://")[2]
            is_foreign = origin is not None and place != host and _name_in(place) not in self._allowed
        if is_foreign:
            raise Forbidden("a server without keys takes no requests from other sites' pages")


@lru_cache(maxsize=64)
def _name_in(host: bytes) -> str:
    with suppress(ValueError):
        return urlsplit("//" + host.decode("latin-1").strip()).hostname or ""
    return ""


@lru_cache(maxsize=64)
def _is_loopback(name: str) -> bool:
    with suppress(ValueError):
        return ip_address(name).is_loopback
    return name.removesuffix(".") == "localhost"


def _is_address(name: str) -> bool:
    with suppress(ValueError):
        ip_address(name)
        return True
    return False
