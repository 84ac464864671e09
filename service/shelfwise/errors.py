"""The errors that a user can act on. Each has an HTTP status, and a message that names its cause."""

from collections.abc import Sequence
from typing import Any

_LISTED = 5


class ShelfwiseError(Exception):
    """This is the base of all errors that are shown to the user. `details` are extra fields for programs."""

    status = 500

    def __init__(self, message: str, **details: Any) -> None:
        super().__init__(message)
        self.details = details


class Malformed(ShelfwiseError):
    """The input is not valid JSON, or the request was cut short."""

    status = 400


class Unauthorized(ShelfwiseError):
    """The request has no valid key."""

    status = 401


class Forbidden(ShelfwiseError):
    """The caller is known, but may not do this."""

    status = 403


class NotFound(ShelfwiseError):
    """The shelf, item or decision does not exist."""

    status = 404


class Conflict(ShelfwiseError):
    """The request contradicts what is stored."""

    status = 409


class TooLarge(ShelfwiseError):
    """The input is over a size limit."""

    status = 413


class Invalid(ShelfwiseError):
    """The input is well formed, but one of its values cannot be accepted."""

    status = 422


class Unavailable(ShelfwiseError):
    """Redis did not confirm the operation. It may still have run, and repeating it is safe."""

    status = 503


class RedisFull(Unavailable):
    """Redis refused a write because it is out of memory. It still answers reads."""


class Overloaded(ShelfwiseError):
    """The server has too much work. The same request may succeed later."""

    status = 503


class LearningFailed(ShelfwiseError):
    """The learner gave up on an upload, an unlearning or a rollback."""


class Corrupt(ShelfwiseError):
    """Stored bytes are not what Shelfwise wrote."""


class Damaged(ShelfwiseError):
    """The embedded server's files have lost data."""


class NewerFormat(Conflict):
    """The data was written by a later release."""

    def __init__(self, subject: str, found: int, supported: int) -> None:
        super().__init__(
            f"{subject} has storage format {found}, and this release reads up to format {supported}; "
            "upgrade Shelfwise"
        )


def quoted(value: object) -> str:
    """Return a user's value as it may appear in a message, escaped and at most 60 characters long."""
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def first_few(noun: str, values: Sequence[object]) -> str:
    """Name the first few values, as in "rows 2, 3, 5, 7, 11 and 20 more"."""
    more = f" and {len(values) - _LISTED:,} more" if len(values) > _LISTED else ""
    return f"{noun}{'s' * (len(values) > 1)} {', '.join(map(quoted, values[:_LISTED]))}{more}"
