"""The commands `shelfwise connect` and `shelfwise disconnect`, which call a running server."""

import getpass
import os
import sys
import time
from argparse import Namespace
from collections.abc import Iterator
from contextlib import suppress
from typing import Any
from urllib.parse import quote

import httpx

from shelfwise.cli.reading import settings_given
from shelfwise.config import load_config
from shelfwise.errors import Invalid, NotFound, ShelfwiseError, Unavailable

_POLL_SECONDS = 0.5
_TIMEOUT_SECONDS = 600  # connecting makes several requests to the shop, each with its retries


class _Server:
    def __init__(self, arguments: Namespace) -> None:
        self.url = arguments.server.rstrip("/")
        self._shelf_url = f"{self.url}/shelves/{quote(arguments.shelf, safe='')}"
        key = load_config({}).admin_key
        self._headers = {b"Authorization": f"Bearer {key}".encode()} if key else {}

    def call(self, method: str, path: str = "/connection", **options: Any) -> Any:
        """Call a route of the shelf, and raise the server's own message if it refuses."""
        try:
            response = httpx.request(
                method, self._shelf_url + path, headers=self._headers, timeout=_TIMEOUT_SECONDS, **options
            )
        except (httpx.HTTPError, httpx.InvalidURL):
            raise Unavailable(
                f"no server answers at {self.url}; start `shelfwise serve`, or give --server"
            ) from None
        with suppress(ValueError, KeyError, TypeError):
            if response.is_success:
                return response.json() if response.content else None
            raise (NotFound if response.status_code == 404 else ShelfwiseError)(response.json()["detail"])
        raise ShelfwiseError(f"{self.url} is not a Shelfwise server")

    def watch(self) -> Iterator[dict[str, Any]]:
        """Yield the connection's status again and again, and print whatever is new in it."""
        printed = set()
        while True:
            status = self.call("GET")
            for line in (status["summary"], *status["problems"]):
                if line not in printed:
                    printed.add(line)
                    print(line, flush=True)
            yield status
            time.sleep(_POLL_SECONDS)


def connect(arguments: Namespace) -> None:
    """Connect a shop, and follow its first import."""
    server = _Server(arguments)
    body = {
        **{name: getattr(arguments, name) for name in ("platform", "address", "public_url", "replace_items")},
        "key": _credential("key"),
        "secret": _credential("secret"),
        "settings": settings_given(arguments),
    }
    status = server.call("PUT", json=body)
    print(f"Connected {status['address']} to the shelf {arguments.shelf}.", flush=True)
    status = next(each for each in server.watch() if each["state"] != "importing")
    if status["fault"]:
        raise ShelfwiseError(
            "the import has not ended; the server keeps trying, and its console shows the state"
        )
    for line in server.call("GET", "/stats")["warnings"]:
        print(line)
    print(f"Review the prices, and choose whether they are written, at {server.url}/#{arguments.shelf}/shop")


def disconnect(arguments: Namespace) -> None:
    """Disconnect a shop, and wait until its prices are restored. The server goes on if this is stopped."""
    server = _Server(arguments)
    server.call("DELETE", params={"force": arguments.force})
    with suppress(NotFound):
        for _ in server.watch():
            pass
    print(
        "Disconnected. No price was restored."
        if arguments.force
        else "Disconnected. The shop has its own prices."
    )


def _credential(name: str) -> str:
    """Take a credential from the environment or the keyboard, since flags show in process lists."""
    variable = f"SHELFWISE_SHOP_{name.upper()}"
    if value := os.environ.get(variable):
        return value
    if not sys.stdin.isatty():
        raise Invalid(f"set {variable}, or run this in a terminal to be asked for it")
    return getpass.getpass(f"Consumer {name}: ")
