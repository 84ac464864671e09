"""Finding, by bisection, a log entry that makes every refit fail, so that it can be set aside."""

from collections.abc import Iterator
from contextlib import contextmanager

_MAX_ENTRIES = 50_000
_FAILURES_ALONE = 3  # so that a passing fault costs no outcome


class Bisection:
    """This halves the batch after each failed refit, and doubles it again after each success."""

    def __init__(self) -> None:
        self.limit = _MAX_ENTRIES  # on the entries in the next refit
        self._failures = self._failures_alone = 0

    @property
    def suspects_next_entry(self) -> bool:
        """Tell whether to try a refit without the next entry.

        After repeated failures, every other refit is such a trial.
        """
        return self._failures_alone >= _FAILURES_ALONE and self._failures_alone % 2 == _FAILURES_ALONE % 2

    @contextmanager
    def attempt(self, entries: int) -> Iterator[None]:
        """Record whether a refit on this many entries succeeds."""
        try:
            yield
        except Exception:
            self._failures = self._failures + 1
            self._failures_alone = self._failures_alone + (entries == 1)
            if self._failures > 1 or entries == 1:
                self.limit = max(entries // 2, 1)
            raise
        if self.suspects_next_entry:
            self.limit = _MAX_ENTRIES
        self.limit = min(2 * self.limit, _MAX_ENTRIES)
        self._failures_alone = 0
        self._failures *= self.limit < _MAX_ENTRIES
