"""What a user can say to settle an ambiguous file."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Annotated, Literal

from pydantic import Field, StringConstraints

from shelfwise.catalog.settings import MAX_FEATURES, PRINTABLE, Strict, Text
from shelfwise.errors import Invalid, quoted
from shelfwise.files.table import key_of

AUTO = "auto"
_SHARED_ROLES = ("available", "feature", "category", "ignore")  # more than one column may play these


class Hints(Strict):
    encoding: Text | None = None
    decimal: Literal["point", "comma"] | None = None
    column: list[Annotated[str, StringConstraints(max_length=400, pattern=PRINTABLE)]] = Field(
        default=[],
        max_length=MAX_FEATURES,
        description="HEADER=ROLE: what a column holds. The shelf remembers it.",
    )

    @property
    def mapping(self) -> dict[str, str]:
        pairs = [each.rpartition("=") for each in self.column]
        for header, _, role in pairs:
            if not key_of(header):
                raise Invalid(f"column: {quoted(role)} should be HEADER=ROLE, as in 'Article=id'")
        return {header.strip(): role.strip() for header, _, role in pairs}


@dataclass(frozen=True)
class Source:
    data: bytes
    hints: Hints = Hints()  # noqa: RUF009 (it is frozen)
    max_bytes: int | None = None  # once unpacked
    remembered: Mapping[str, str] = field(default_factory=dict)  # the mapping of earlier uploads

    @property
    def mapping(self) -> dict[str, str]:
        """From headers to roles: what was just said, and whatever earlier word that leaves standing."""
        given = self.hints.mapping
        keys, taken = set(map(key_of, given)), set(given.values()).difference(_SHARED_ROLES)
        kept = {
            header: role
            for header, role in self.remembered.items()
            if key_of(header) not in keys and role not in taken
        }
        return {header: role for header, role in (kept | given).items() if role != AUTO}
