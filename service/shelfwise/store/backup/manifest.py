"""The manifest of one shelf in a backup. Both `export` and `import` refuse a shelf that is inconsistent."""

import hashlib
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

from shelfwise.errors import Invalid, quoted
from shelfwise.store.codecs.decisions import SEEN
from shelfwise.store.codecs.definition import ARRAYS
from shelfwise.store.codecs.metadata import Metadata
from shelfwise.store.keys import ROLES
from shelfwise.store.repositories.parts import STATE


def lengths_in(statement: dict[str, Any]) -> list[int]:
    """Return the length of each key. Earlier formats had fewer keys."""
    lengths = [int(each) for each in statement["lengths"]]
    return lengths + [0] * (len(ROLES) - len(lengths))


class Manifest:
    """A manifest counts and hashes a shelf's pages as they pass."""

    def __init__(self, shelf: str) -> None:
        self._shelf = shelf
        self._digest = hashlib.sha256()
        self._lengths = Counter[str]()
        self._seen = 0
        self._meta: list[bytes] = []
        self._names = {"parts": set[bytes](), "stamps": set[bytes]()}

    @property
    def meta(self) -> Metadata:
        return Metadata.of(self._meta)

    def add(self, role: str, values: Sequence[bytes]) -> None:
        for value in (role.encode(), *values):
            self._digest.update(len(value).to_bytes(8))
            self._digest.update(value)
        self._lengths[role] += len(values) if role == "log" else len(values) // 2
        if role == "meta":
            self._meta += values
        elif role == "outcomes":
            self._seen += sum(outcome.startswith(SEEN) for outcome in values[1::2])
        elif role in self._names:
            self._names[role].update(values[::2])

    def statement(self) -> dict[str, Any]:
        """Return the line that ends the shelf in a backup."""
        totals = self.meta.totals
        return {
            "shelf": self._shelf,
            "lengths": [self._lengths[role] for role in ROLES],
            "holds": {
                "decisions": totals.decisions,
                "purchases": totals.purchases,
                "revenue": f"{totals.revenue:f}",
            },
            "sha256": self._digest.hexdigest(),
        }

    def check(self, stated: dict[str, Any]) -> None:
        """Refuse a shelf that differs from its stated manifest or lacks data.

        Format 1 states only lengths.
        """
        if "sha256" in stated and {**stated, "lengths": lengths_in(stated)} != self.statement():
            raise Invalid(
                f"shelf {quoted(self._shelf)} is not as the backup states: it has been cut or changed"
            )
        for lack in self._lacks(dict(zip(ROLES, lengths_in(stated), strict=True))):
            raise Invalid(f"shelf {quoted(self._shelf)} lacks {lack}. Redis may have evicted them")

    def _lacks(self, lengths: dict[str, int]) -> Iterator[str]:
        meta = self.meta
        parts = self._names["parts"]
        if not meta.number("format"):
            yield "its totals"
        if not {ARRAYS.encode()} <= self._names["stamps"] <= parts:
            yield "its settings and items"
        if (meta.learned_position and STATE.encode() not in parts) or lengths["log"] < meta.number("learned"):
            yield "outcomes that it has learned from"
        if lengths["decisions"] != meta.number("issued") - meta.number("purged"):
            yield "some of its decisions"
        if lengths["decisions"] - lengths["outcomes"] + self._seen != meta.pending:
            yield "the outcomes of some decisions"
