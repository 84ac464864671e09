"""Reading a request's headers and body. The size limit holds whether or not the request states its length."""

import tempfile
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager
from pathlib import Path

from starlette.types import Receive, Scope

from shelfwise.catalog.fields import MAX_UPLOAD_BYTES
from shelfwise.editing.body import SMALL_BYTES, Body
from shelfwise.errors import Malformed, Overloaded, TooLarge

MAX_JSON_BYTES = 2**20
_MAX_SPOOLED_BYTES = 3 * MAX_UPLOAD_BYTES

Headers = Mapping[bytes, bytes]  # by name, in lower case


def headers_of(scope: Scope) -> Headers:
    """Return the headers. Of a repeated header, the first counts."""
    return dict(reversed(scope["headers"]))


def _too_large(limit: int) -> TooLarge:
    return TooLarge(f"the body is larger than {limit // 2**20} MB")


def _stated_length(scope: Scope, limit: int) -> int:
    if (length := int(headers_of(scope).get(b"content-length", 0))) > limit:
        raise _too_large(limit)
    return length


async def _next_chunk(receive: Receive) -> tuple[bytes, bool]:
    message = await receive()
    if message["type"] == "http.disconnect":
        raise Malformed("the connection closed before the body ended")
    return message.get("body", b""), message.get("more_body", False)


async def read_json_body(scope: Scope, receive: Receive) -> bytes:
    """Read a body of at most MAX_JSON_BYTES."""
    length = _stated_length(scope, MAX_JSON_BYTES)
    body = bytearray()
    more = True
    while more:
        chunk, more = await _next_chunk(receive)
        body += chunk
        if len(body) > MAX_JSON_BYTES:
            raise _too_large(MAX_JSON_BYTES)
    if len(body) < length:  # an empty body would be a valid request for the default shelf
        raise Malformed(f"only {len(body):,} of the body's {length:,} bytes were read")
    return bytes(body)


class UploadSpool:
    """This writes a large upload to a file, so that the serving process never holds or copies it."""

    def __init__(self) -> None:
        self._spooled = 0  # bytes, in all the files

    @asynccontextmanager
    async def read(self, scope: Scope, receive: Receive) -> AsyncIterator[Body]:
        """Read a body as bytes if it is small, and otherwise as a temporary file."""
        _stated_length(scope, MAX_UPLOAD_BYTES)
        chunk = bytearray()
        more = True
        size = 0
        while more and len(chunk) <= SMALL_BYTES:
            piece, more = await _next_chunk(receive)
            chunk += piece
        if len(chunk) <= SMALL_BYTES:
            yield bytes(chunk)
            return
        with tempfile.NamedTemporaryFile(prefix="shelfwise-upload-") as file:
            try:
                while chunk or more:
                    size = size + len(chunk)
                    self._spooled = self._spooled + len(chunk)
                    if size > MAX_UPLOAD_BYTES:
                        raise _too_large(MAX_UPLOAD_BYTES)
                    if self._spooled > _MAX_SPOOLED_BYTES:
                        raise Overloaded(
                            "too many large uploads are waiting; send this one when they are done"
                        )
                    file.write(chunk)
                    chunk[:], more = await _next_chunk(receive) if more else (b"", False)
                file.flush()
                yield Path(file.name)
            finally:
                self._spooled -= size
