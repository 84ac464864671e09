"""The body of an edit, which is held in memory if it is small, and otherwise in a file."""

from pathlib import Path

from shelfwise.files.tables.compression import is_packed
from shelfwise.store.codecs.definition import StoredDefinition

SMALL_BYTES = 2**18


Body = bytes | Path


def content_of_body(body: Body) -> bytes:
    """Return a body's bytes."""
    return body.read_bytes() if isinstance(body, Path) else body


def is_large(body: Body, base: StoredDefinition | None) -> bool:
    """Tell whether working on this body and this shelf calls for a subprocess."""
    return not isinstance(body, bytes) or is_packed(body) or (base is not None and base.size > SMALL_BYTES)
