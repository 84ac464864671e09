"""What a user can say to settle an ambiguous file."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Annotated, Literal

from pydantic import Field, StringConstraints

from shelfwise.catalog.fields import MAX_FEATURES, Text
from shelfwise.errors import Invalid, quoted
from shelfwise.files.tables.table import column_key
from shelfwise.validation import PRINTABLE, Strict

AUTO = "auto"
SHARED_ROLES = (
    "available",
    "unavailable",
    "feature",
    "category",
    "ignore",
)  # more than one column may play these


class Hints(Strict):
    """These options say how to read a file."""

    encoding: Text | None = None
    """The file's text encoding, such as cp1251. By default, it is detected."""
    decimal: Literal["point", "comma"] | None = None
    """The file's decimal mark. By default, it is detected."""
    column: list[Annotated[str, StringConstraints(max_length=400, pattern=PRINTABLE)]] = Field(
        default=[], max_length=MAX_FEATURES
    )
    """HEADER=ROLE says what a column holds. The shelf remembers it."""

    @property
    def mapping(self) -> dict[str, str]:
        """Map each header that the user named to its role."""
        pairs = [each.rpartition("=") for each in self.column]
        for header, _, role in pairs:
            if not column_key(header):
                raise Invalid(f"column: {quoted(role)} should be HEADER=ROLE, as in 'Article=id'")
        return {header.strip(): role.strip() for header, _, role in pairs}


@dataclass(frozen=True)
class Source:
    """A source is a file's bytes, with all that is known about how to read them."""

    data: bytes
    hints: Hints = Hints()  # noqa: RUF009 (it is frozen)
    max_bytes: int | None = None  # once unpacked
    remembered: Mapping[str, str] = field(default_factory=dict)  # the mapping of earlier uploads
    currency: str | None = None  # the shelf's
    is_forced: bool = False
    timezone: str = "UTC"  # of any time that names none
    # For each variant's id, this has a name for its product that is no item's id.
    groups: Mapping[str, str] = field(default_factory=dict)

    @property
    def mapping(self) -> dict[str, str]:
        """Map headers to roles: those given now, and those remembered that they do not contradict."""
        given = self.hints.mapping
        keys = set(map(column_key, given))
        taken = set(given.values()).difference(SHARED_ROLES)
        kept = {
            header: role
            for header, role in self.remembered.items()
            if column_key(header) not in keys and role not in taken
        }
        return {header: role for header, role in (kept | given).items() if role != AUTO}
