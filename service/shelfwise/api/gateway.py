"""The ASGI entry point. It checks keys, and answers the storefront's routes without FastAPI's overhead."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Mapping
from time import perf_counter

from msgspec import json
from starlette.responses import RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from shelfwise.api.auth import Keys
from shelfwise.api.console.page import console_page
from shelfwise.api.problems import INTERNAL_ERROR, problem_response
from shelfwise.api.request_bodies import Headers, headers_of, read_json_body
from shelfwise.api.worker_metrics import Metrics
from shelfwise.config import Config
from shelfwise.errors import Overloaded, ShelfwiseError, Unauthorized

_logger = logging.getLogger("shelfwise.api")
_encode = json.Encoder().encode

Handler = Callable[[bytes], Awaitable[object]]


class Gateway:
    """The gateway wraps the FastAPI application, and times every request."""

    def __init__(
        self,
        app: ASGIApp,
        handlers: Mapping[str, Handler],
        metrics: Metrics,
        compiled: asyncio.Event,
        config: Config,
    ) -> None:
        self._app = app
        self._handlers = handlers
        self._keys = Keys(config)
        self._metrics = metrics
        self._compiled = compiled
        self._free_slots = config.max_in_flight
        self._prefix = config.path_prefix or ""

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        if scope["path"] == self._prefix:  # the console's links are relative
            await RedirectResponse(f"{self._prefix}/")(scope, receive, send)
            return
        started = perf_counter()
        method = scope["method"]
        headers = headers_of(scope)
        path = self.without_prefix(scope["path"])
        scope["path"] = self._prefix + path
        scope["root_path"] = self._prefix
        is_storefront = method == "POST" and path in self._handlers
        try:
            self._keys.check(method, path, headers)
            if is_storefront:
                answer = await self.answer(path, await read_json_body(scope, receive))
                response = (
                    Response(answer, media_type="application/json") if isinstance(answer, bytes) else answer
                )
                await response(scope, receive, send)
                return
            status = await self._forward(scope, receive, send)
        except Exception as error:
            response = _error_response(error)
            if (
                isinstance(error, Unauthorized)
                and path == "/"
                and b"text/html" in headers.get(b"accept", b"")
            ):
                response = console_page(error.status)  # it holds no data, and asks for the key
            status = response.status_code
            await response(scope, receive, send)
        self._observe(
            path if is_storefront else getattr(scope.get("route"), "path", "other"), status, started
        )

    def without_prefix(self, path: str) -> str:
        """Remove the server's path prefix, unless a proxy has already done so."""
        return path.removeprefix(self._prefix) if path.startswith(f"{self._prefix}/") else path

    def admits(self, path: str, headers: Headers) -> bool:
        """Tell whether this POST is for a storefront route, and has the right key."""
        try:
            self._keys.check("POST", path, headers)
        except ShelfwiseError:
            return False
        return path in self._handlers

    async def answer(self, path: str, body: bytes) -> bytes | Response:
        """Answer an admitted storefront request with JSON, or with an error response."""
        started = perf_counter()
        self._free_slots -= 1
        try:
            if self._free_slots < 0:
                raise Overloaded("this worker has too many requests under way")
            if not self._compiled.is_set():
                await self._compiled.wait()
            answer = _encode(await self._handlers[path](body))
        except Exception as error:
            refusal = _error_response(error)
            self._observe(path, refusal.status_code, started)
            return refusal
        finally:
            self._free_slots += 1
        self._observe(path, 200, started)
        return answer

    def _observe(self, route: str, status: int, started: float) -> None:
        seconds = perf_counter() - started
        self._metrics.observe(route, status, seconds)
        if _logger.isEnabledFor(logging.DEBUG):
            _logger.debug("request", extra={"route": route, "status": status, "seconds": round(seconds, 6)})

    async def _forward(self, scope: Scope, receive: Receive, send: Send) -> int:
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


def _error_response(error: Exception) -> Response:
    if isinstance(error, ShelfwiseError):
        return problem_response(error.status, str(error))
    _logger.error("a request failed", exc_info=error)
    return problem_response(500, INTERNAL_ERROR)
