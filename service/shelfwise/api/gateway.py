"""What every request passes first. The storefront's three routes end here, without FastAPI's overhead."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Mapping
from time import perf_counter

from msgspec import json
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from shelfwise.api.auth import Keys, header
from shelfwise.api.bodies import read_json_body
from shelfwise.api.console.page import console_page
from shelfwise.api.metrics import Metrics
from shelfwise.api.problems import INTERNAL_ERROR, problem_response
from shelfwise.errors import Overloaded, ShelfwiseError, Unauthorized

_logger = logging.getLogger("shelfwise.api")
_encode = json.Encoder().encode

Handler = Callable[[bytes], Awaitable[object]]


class Gateway:
    def __init__(
        self,
        app: ASGIApp,
        handlers: Mapping[str, Handler],
        keys: Keys,
        metrics: Metrics,
        compiled: asyncio.Event,
        max_in_flight: int,
    ) -> None:
        self._app, self._handlers, self._keys, self._metrics = app, handlers, keys, metrics
        self._compiled, self._room = compiled, max_in_flight

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        started, path = perf_counter(), scope["path"]
        handler = self._handlers.get(path) if scope["method"] == "POST" else None
        try:
            self._keys.check(scope)
            status = await (
                self._serve(handler, scope, receive, send) if handler else self._pass(scope, receive, send)
            )
        except ShelfwiseError as error:
            status, response = error.status, problem_response(error.status, str(error))
            if isinstance(error, Unauthorized) and path == "/" and b"text/html" in header(scope, b"accept"):
                response = console_page(status)  # it holds no data, and asks for the key
            await response(scope, receive, send)
        except Exception:
            status = 500
            _logger.exception("a request failed")
            await problem_response(status, INTERNAL_ERROR)(scope, receive, send)
        route, seconds = (
            path if handler else getattr(scope.get("route"), "path", "other"),
            perf_counter() - started,
        )
        self._metrics.observe(route, status, seconds)
        if _logger.isEnabledFor(logging.DEBUG):
            _logger.debug("request", extra={"route": route, "status": status, "seconds": round(seconds, 6)})

    async def _serve(self, handler: Handler, scope: Scope, receive: Receive, send: Send) -> int:
        body = await read_json_body(scope, receive)
        if self._room <= 0:
            raise Overloaded("this worker has too many requests under way")
        self._room -= 1
        try:
            if not self._compiled.is_set():
                await self._compiled.wait()
            answer = _encode(await handler(body))
        finally:
            self._room += 1
        headers = [(b"content-type", b"application/json"), (b"content-length", b"%d" % len(answer))]
        await send({"type": "http.response.start", "status": 200, "headers": headers})
        await send({"type": "http.response.body", "body": answer})
        return 200

    async def _pass(self, scope: Scope, receive: Receive, send: Send) -> int:
        status = 0

        async def note_status(message: Message) -> None:
            nonlocal status
            status = message.get("status", status)
            await send(message)

        try:
            await self._app(scope, receive, note_status)
        except Exception:
            if not status:
                raise
            _logger.exception("a request failed")  # FastAPI has already answered
        return status
