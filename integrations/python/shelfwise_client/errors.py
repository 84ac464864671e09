"""The errors that a client raises."""


class ShelfwiseError(Exception):
    """This is the base of the client's errors."""


class Refused(ShelfwiseError):
    """Shelfwise refused the request, and would refuse it again. `detail` names the cause."""

    def __init__(self, status: int, detail: str) -> None:
        super().__init__(status, detail)
        self.status = status
        self.detail = detail

    def __str__(self) -> str:
        return f"Shelfwise answered {self.status}: {self.detail}"


class Unavailable(ShelfwiseError):
    """No attempt was confirmed. The request may have been counted, and is safe to send again."""
