"""Failures that a user can act on. Each message names its cause."""

from collections.abc import Sequence
from typing import Any

_LISTED = 5


class ShelfwiseError(Exception):
    status = 500

    def __init__(self, message: str, **details: Any) -> None:
        super().__init__(message)
        self.details = details  # for programs, beside the message


class Malformed(ShelfwiseError):
    status = 400


class Unauthorized(ShelfwiseError):
    status = 401


class Forbidden(ShelfwiseError):
    status = 403


class NotFound(ShelfwiseError):
    status = 404


class Conflict(ShelfwiseError):
    status = 409


class TooLarge(ShelfwiseError):
    status = 413


class Invalid(ShelfwiseError):
    status = 422


class Unavailable(ShelfwiseError):
    """Redis did not confirm the operation. It may still have run, and repeating it is safe."""

    status = 503


class Overloaded(ShelfwiseError):
    status = 503


class Corrupt(ShelfwiseError):
    """Stored bytes are not what Shelfwise wrote."""


class Damaged(ShelfwiseError):
    """The embedded server's files have lost something."""


class NewerFormat(Conflict):
    def __init__(self, subject: str, found: int, supported: int) -> None:
        super().__init__(
            f"{subject} has storage format {found}, and this release reads up to format {supported}; "
            "upgrade Shelfwise"
        )


def quoted(value: object) -> str:
    """A user's value as it may appear in a message: escaped, and short."""
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def first_few(noun: str, values: Sequence[object]) -> str:
    """As in "rows 2, 3, 5, 7, 11 and 20 more"."""
    more = f" and {len(values) - _LISTED:,} more" if len(values) > _LISTED else ""
    return f"{noun}{'s' * (len(values) > 1)} {', '.join(map(quoted, values[:_LISTED]))}{more}"
