"""What a user can say to settle an ambiguous file."""

from dataclasses import dataclass
from typing import Literal

from shelfwise.catalog.settings import Strict, Text


class Hints(Strict):
    encoding: Text | None = None
    decimal: Literal["point", "comma"] | None = None


@dataclass(frozen=True)
class Source:
    data: bytes
    hints: Hints = Hints()  # noqa: RUF009 (it is frozen)
    max_bytes: int | None = None  # once unpacked
