"""The body of an edit, which is held in memory if it is small, and otherwise in a file."""

from pathlib import Path

SMALL_BYTES = 2**18


Body = bytes | Path


def content_of_body(body: Body) -> bytes:
    """Return a body's bytes."""
    return body.read_bytes() if isinstance(body, Path) else body
