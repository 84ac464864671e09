"""A fast path, past ASGI, for connections that carry only the storefront's requests.

ASGI costs about as much as a whole decision does. So a well-formed POST of a stated length to a storefront
route is answered here. The first request of any other kind hands the connection to uvicorn for good, with
every byte that has not been answered.
"""

import asyncio
from http import HTTPStatus
from typing import Any, cast

from httptools import HttpParserError, HttpParserUpgrade, HttpRequestParser
from uvicorn import Config
from uvicorn.server import ServerState

from shelfwise.api.asgi_path import AsgiPathProtocol
from shelfwise.api.gateway import Gateway
from shelfwise.api.idle_timer import IdleTimer
from shelfwise.api.request_bodies import MAX_JSON_BYTES

_MAX_HEAD_BYTES = 2**14
_END_OF_HEAD = b"\r\n\r\n"
_OK = b"HTTP/1.1 200 OK\r\ncontent-type: application/json\r\ncontent-length: %d\r\n%b\r\n%b"


class _Head:
    """This collects the path and headers that httptools parses."""

    def on_url(self, url: bytes) -> None:
        self.path = url.decode("latin-1")
        self.headers: dict[bytes, bytes] = {}

    def on_header(self, name: bytes, value: bytes) -> None:
        self.headers.setdefault(name.lower(), value)


class FastPathProtocol(asyncio.Protocol):
    """uvicorn creates one of these for each connection, with the arguments of its own protocols."""

    def __init__(self, config: Config, server_state: ServerState, **others: Any) -> None:
        self._config = config
        self._server = server_state
        self._others = others
        self._gateway = cast(Gateway, config.app)
        self._loop = asyncio.get_running_loop()
        self._head = _Head()
        self._parser = HttpRequestParser(self._head)
        self._unanswered = bytearray()
        self._body_at = self._end = 0  # offsets of the first buffered request, once its head has been read
        self._is_answering = self._is_write_paused = self._is_last = False

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._server.connections.add(cast(Any, self))
        self._idle_timer = IdleTimer(transport, self._config.timeout_keep_alive, lambda: self._is_answering)

    def connection_lost(self, error: Exception | None) -> None:
        self._server.connections.discard(cast(Any, self))
        self._idle_timer.cancel()

    def shutdown(self) -> None:
        """Close the connection because the server is stopping. A request that has begun is still answered."""
        self._is_last = True
        if not self._is_answering and not self._unanswered:
            self._transport.close()

    def pause_writing(self) -> None:
        self._is_write_paused = True

    def resume_writing(self) -> None:
        self._is_write_paused = False
        self._resume()

    def data_received(self, data: bytes) -> None:
        self._unanswered += data
        if self._is_answering or self._is_write_paused:
            self._transport.pause_reading()
        else:
            self._idle_timer.restart()
            self._take_request()

    def _take_request(self) -> None:
        waiting = self._unanswered
        if not self._end and not self._is_fast_request():
            self._hand_over()
        elif 0 < self._end <= len(waiting):
            body = bytes(waiting[self._body_at : self._end])
            del waiting[: self._end]
            self._parser.feed_data(body)
            self._is_answering = True
            self._end = 0
            self._task = self._loop.create_task(self._answer(self._path, body))

    def _is_fast_request(self) -> bool:
        """Parse the head if all of it has arrived, and tell whether the request may stay on the fast path."""
        waiting = self._unanswered
        head = self._head
        if not b"POST /".startswith(waiting[:6]):
            return False
        body_at = waiting.find(_END_OF_HEAD, 0, _MAX_HEAD_BYTES) + len(_END_OF_HEAD)
        if body_at < len(_END_OF_HEAD):
            return len(waiting) < _MAX_HEAD_BYTES and b"\n\n" not in waiting
        try:
            self._parser.feed_data(waiting[:body_at])
        except (HttpParserError, HttpParserUpgrade):
            return False
        length = int(head.headers.get(b"content-length", 0))
        self._path = self._gateway.without_prefix(head.path)
        self._body_at = body_at
        self._end = body_at + length
        return (
            0 < length <= MAX_JSON_BYTES
            and self._parser.get_http_version() == "1.1"
            and self._parser.should_keep_alive()
            and not self._parser.should_upgrade()
            and b"expect" not in head.headers
            and self._gateway.admits(self._path, head.headers)
        )

    async def _answer(self, path: str, body: bytes) -> None:
        answer = await self._gateway.answer(path, body)
        if self._transport.is_closing():
            return
        usual = b"".join([b"%b: %b\r\n" % each for each in self._server.default_headers])
        usual += b"connection: close\r\n" * self._is_last
        if isinstance(answer, bytes):
            self._transport.write(_OK % (len(answer), usual, answer))
        else:
            status = f"HTTP/1.1 {answer.status_code} {HTTPStatus(answer.status_code).phrase}\r\n".encode()
            own = (b"%b: %b\r\n" % each for each in answer.raw_headers)
            self._transport.write(b"".join([status, *own, usual, b"\r\n", answer.body]))
        self._is_answering = False
        self._idle_timer.restart()
        if self._is_last:
            self._transport.close()
        self._resume()

    def _resume(self) -> None:
        if self._unanswered and not (
            self._is_answering or self._is_write_paused or self._transport.is_closing()
        ):
            self._transport.resume_reading()
            self._take_request()

    def _hand_over(self) -> None:
        self.connection_lost(None)
        ordinary = AsgiPathProtocol(self._config, self._server, **self._others)
        self._transport.set_protocol(ordinary)
        ordinary.connection_made(self._transport)
        ordinary.data_received(bytes(self._unanswered))
        if self._is_last:
            ordinary.shutdown()
