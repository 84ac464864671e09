"""A request's headers and its body, which is read within a limit whether or not it states its length."""

import tempfile
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager
from pathlib import Path

from starlette.types import Receive, Scope

from shelfwise.catalog.settings import MAX_UPLOAD_BYTES
from shelfwise.errors import Malformed, TooLarge

MAX_JSON_BYTES = 2**20
SMALL_BYTES = 2**18

Body = bytes | Path
Headers = Mapping[bytes, bytes]  # by name, in lower case


def headers_of(scope: Scope) -> Headers:
    """Of a repeated header, the first."""
    return dict(reversed(scope["headers"]))


def _too_large(limit: int) -> TooLarge:
    return TooLarge(f"the body is larger than {limit // 2**20} MB")


def _check_stated_length(scope: Scope, limit: int) -> None:
    if int(headers_of(scope).get(b"content-length", 0)) > limit:
        raise _too_large(limit)


async def _next_chunk(receive: Receive) -> tuple[bytes, bool]:
    message = await receive()
    if message["type"] == "http.disconnect":
        raise Malformed("the connection closed before the body ended")
    return message.get("body", b""), message.get("more_body", False)


async def read_json_body(scope: Scope, receive: Receive) -> bytes:
    _check_stated_length(scope, MAX_JSON_BYTES)
    body, more = bytearray(), True
    while more:
        chunk, more = await _next_chunk(receive)
        body += chunk
        if len(body) > MAX_JSON_BYTES:
            raise _too_large(MAX_JSON_BYTES)
    return bytes(body)


@asynccontextmanager
async def read_upload(scope: Scope, receive: Receive) -> AsyncIterator[Body]:
    """A large upload goes to a file, so that the serving process never holds or copies it."""
    _check_stated_length(scope, MAX_UPLOAD_BYTES)
    start, more = bytearray(), True
    while more and len(start) <= SMALL_BYTES:
        chunk, more = await _next_chunk(receive)
        start += chunk
    if len(start) <= SMALL_BYTES:
        yield bytes(start)
        return
    with tempfile.NamedTemporaryFile(prefix="shelfwise-upload-") as file:
        file.write(start)
        while more:
            chunk, more = await _next_chunk(receive)
            file.write(chunk)
            if file.tell() > MAX_UPLOAD_BYTES:
                raise _too_large(MAX_UPLOAD_BYTES)
        file.flush()
        yield Path(file.name)


def content(body: Body) -> bytes:
    return body.read_bytes() if isinstance(body, Path) else body
