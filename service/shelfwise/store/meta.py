"""A shelf's counters, as read at one instant."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal

_CLOSED = ("purchases", "no_purchases", "unanswered", "unseen")


@dataclass(frozen=True)
class Meta:
    fields: Mapping[str, str]
    now_ms: int = 0
    log_length: int = 0

    @staticmethod
    def of(flat: Sequence[bytes], now_ms: int = 0, log_length: int = 0) -> "Meta":
        """From names and values in turn."""
        words = [each.decode() for each in flat]
        return Meta(dict(zip(words[::2], words[1::2], strict=True)), now_ms, log_length)

    def number(self, field: str) -> int:
        return int(self.fields.get(field, 0))

    def by_label(self, counter: str) -> dict[str, int]:
        """Labels are modes, and "holdout"."""
        prefix = f"{counter}:"
        return {
            name[len(prefix) :]: int(value) for name, value in self.fields.items() if name.startswith(prefix)
        }

    def total(self, counter: str) -> int:
        return sum(self.by_label(counter).values())

    def money(self, counter: str, label: str | None = None) -> Decimal:
        units, micros = (
            self.total(name) if label is None else self.number(f"{name}:{label}")
            for name in (f"{counter}_units", f"{counter}_micros")
        )
        return units + Decimal(micros).scaleb(-6)

    def units(self, label: str | None = None) -> int:
        """Sold. Only those beyond a purchase's first are counted apart, since format 1 had no others."""
        counters = "purchases", "extra_units"
        return sum(self.total(each) if label is None else self.number(f"{each}:{label}") for each in counters)

    @property
    def decisions(self) -> int:
        return self.total("decisions") - self.number("withdrawn")

    @property
    def pending(self) -> int:
        return self.decisions - sum(map(self.total, _CLOSED))

    @property
    def learned_position(self) -> int:
        return self.number("dropped") + self.number("learned")

    @property
    def log_end(self) -> int:
        return self.number("dropped") + self.log_length

    @property
    def unlearned(self) -> int:
        return self.log_length - self.number("learned")

    @property
    def totals(self) -> "Totals":
        return Totals(self.decisions, self.total("purchases"), plain(self.money("revenue")))


@dataclass(frozen=True)
class Totals:
    decisions: int = 0
    purchases: int = 0
    revenue: Decimal = Decimal(0)

    def __sub__(self, other: "Totals") -> "Totals":
        return Totals(
            self.decisions - other.decisions,
            self.purchases - other.purchases,
            plain(self.revenue - other.revenue),
        )

    def __str__(self) -> str:
        return f"{self.decisions:,} decisions, {self.purchases:,} purchases and revenue of {self.revenue:,f}"


def plain(amount: Decimal) -> Decimal:
    """Without trailing zeros or an exponent."""
    return Decimal(f"{amount.normalize():f}")
