"""A shelf's `meta` hash, which holds its counters, log positions and lease."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal

_CLOSED = ("purchases", "no_purchases", "unanswered", "unseen")


@dataclass(frozen=True)
class Metadata:
    """This is the hash as read at one instant, with Redis's time and the log's length at that instant."""

    fields: Mapping[str, str]
    now_ms: int = 0
    log_length: int = 0

    @staticmethod
    def of(flat: Sequence[bytes], now_ms: int = 0, log_length: int = 0) -> "Metadata":
        """Build it from alternating names and values."""
        words = [each.decode() for each in flat]
        return Metadata(dict(zip(words[::2], words[1::2], strict=True)), now_ms, log_length)

    def number(self, field: str) -> int:
        """Return a field as an integer, or 0 if it is absent."""
        return int(self.fields.get(field, 0))

    def by_label(self, counter: str) -> dict[str, int]:
        """Return a counter's value for each label. The labels are the modes and "holdout"."""
        prefix = f"{counter}:"
        return {
            name[len(prefix) :]: int(value) for name, value in self.fields.items() if name.startswith(prefix)
        }

    def total(self, counter: str) -> int:
        """Return a counter's sum over its labels."""
        return sum(self.by_label(counter).values())

    def money(self, counter: str, label: str | None = None) -> Decimal:
        """Return an exact amount, which is stored as whole units and millionths."""
        units, micros = (
            self.total(name) if label is None else self.number(f"{name}:{label}")
            for name in (f"{counter}_units", f"{counter}_micros")
        )
        return units + Decimal(micros).scaleb(-6)

    def units(self, label: str | None = None) -> int:
        """Count the units sold.

        Those beyond a purchase's first are stored apart, since format 1 had no others.
        """
        counters = "purchases", "extra_units"
        return sum(self.total(each) if label is None else self.number(f"{each}:{label}") for each in counters)

    @property
    def decisions(self) -> int:
        return self.total("decisions") - self.number("withdrawn")

    @property
    def pending(self) -> int:
        """Count the decisions that still wait for feedback."""
        return self.decisions - sum(map(self.total, _CLOSED))

    @property
    def learned_position(self) -> int:
        """Return the log position up to which the learner has read."""
        return self.number("dropped") + self.number("learned")

    @property
    def log_end(self) -> int:
        """Return the log position of the next entry. Positions count every entry ever logged."""
        return self.number("dropped") + self.log_length

    @property
    def backlog(self) -> int:
        """Count the log entries that the learner has not read."""
        return self.log_length - self.number("learned")

    @property
    def totals(self) -> "Totals":
        return Totals(self.decisions, self.total("purchases"), plain_decimal(self.money("revenue")))


@dataclass(frozen=True)
class Totals:
    """These totals identify a shelf's contents in backups and repairs."""

    decisions: int = 0
    purchases: int = 0
    revenue: Decimal = Decimal(0)

    def __sub__(self, other: "Totals") -> "Totals":
        return Totals(
            self.decisions - other.decisions,
            self.purchases - other.purchases,
            plain_decimal(self.revenue - other.revenue),
        )

    def __str__(self) -> str:
        return f"{self.decisions:,} decisions, {self.purchases:,} purchases and revenue of {self.revenue:,f}"


def plain_decimal(amount: Decimal) -> Decimal:
    """Return the amount without trailing zeros or an exponent."""
    return Decimal(f"{amount.normalize():f}")
