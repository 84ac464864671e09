"""Finds, by halving, a log entry that makes every refit fail, so that it can be set aside."""

from collections.abc import Iterator
from contextlib import contextmanager

_MAX_ENTRIES = 50_000
_FAILURES_ALONE = 3  # so that a passing fault costs no outcome


class Search:
    def __init__(self) -> None:
        self.limit = _MAX_ENTRIES  # on the entries in the next refit
        self._failures = self._failures_alone = 0

    @property
    def has_found_it(self) -> bool:
        """The next entry is to blame, if a refit without it succeeds. That is tried every other time."""
        return self._failures_alone >= _FAILURES_ALONE and self._failures_alone % 2 == _FAILURES_ALONE % 2

    @contextmanager
    def trying(self, entries: int) -> Iterator[None]:
        try:
            yield
        except Exception:
            self._failures, self._failures_alone = self._failures + 1, self._failures_alone + (entries == 1)
            if self._failures > 1 or entries == 1:
                self.limit = max(entries // 2, 1)
            raise
        if self.has_found_it:
            self.limit = _MAX_ENTRIES
        self.limit, self._failures_alone = min(2 * self.limit, _MAX_ENTRIES), 0
        self._failures *= self.limit < _MAX_ENTRIES
