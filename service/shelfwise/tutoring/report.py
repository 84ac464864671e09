"""What the learner keeps for people rather than for policies."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from shelfwise.catalog.outcomes import COST, PRICE
from shelfwise.catalog.settings import MAX_MONEY
from shelfwise.choice.arrays import Floats
from shelfwise.choice.likelihood import NO_PURCHASE
from shelfwise.holdout.uplift import empty_tally
from shelfwise.store.entries import Served
from shelfwise.store.meta import Meta
from shelfwise.store.records import HELD_OUT, NO_EXPERIMENT

# Why an outcome was not learned from, or not whole.
CAUSES = SILENT, REPEATED, UNUSABLE = "silence", "repeated_views", "unusable"
_TIMELINE_POINTS = 240


@dataclass
class Report:
    expected_revenue: float = 0.0  # these two cover the same learned decisions, so they can be compared
    realised_revenue: float = 0.0
    experiment: int = 0
    tally: Floats = field(default_factory=empty_tally)
    timeline: list[list[float]] = field(default_factory=list)  # time (ms), decisions, revenue, profit
    timeline_step_ms: int = 500
    held_since_ms: int | None = None
    unlearned: dict[str, int] = field(default_factory=lambda: dict.fromkeys(CAUSES, 0))

    def set_aside(self, cause: str, count: int) -> None:
        self.unlearned[cause] += count

    def compare(self, served: Served) -> None:
        self.expected_revenue += served.record.expected_revenue
        self.realised_revenue += _sale(served)[0]

    def tally_up(self, served: Sequence[Served], experiment: int) -> None:
        if experiment != self.experiment:
            self.experiment, self.tally = experiment, empty_tally()
        for each in served:
            envelope = each.record.envelope
            if envelope.arm != NO_EXPERIMENT and envelope.experiment == experiment:
                price, cost = _sale(each)
                figures = 1, each.chosen != NO_PURCHASE, price, price - cost
                self.tally[int(envelope.arm == HELD_OUT), :, envelope.bucket] += figures

    def sample(self, meta: Meta, is_held: bool) -> None:
        """Keep a bounded picture of the shelf's whole life: when it is full, drop every other point."""
        self.held_since_ms = (self.held_since_ms or meta.now_ms) if is_held else None
        if self.timeline and meta.now_ms - self.timeline[-1][0] < self.timeline_step_ms:
            return
        self.timeline.append(timeline_point(meta))
        if len(self.timeline) > _TIMELINE_POINTS:
            self.timeline, self.timeline_step_ms = self.timeline[::2], 2 * self.timeline_step_ms


def _sale(served: Served) -> tuple[float, float]:
    """Its price and cost. A damaged record must not spoil a total for good."""
    if served.chosen == NO_PURCHASE:
        return 0.0, 0.0
    price, cost = served.record.table[[PRICE, COST], served.chosen].tolist()
    return (price, cost) if 0 <= price <= MAX_MONEY and 0 <= cost <= MAX_MONEY else (0.0, 0.0)


def timeline_point(meta: Meta) -> list[float]:
    revenue = meta.money("revenue")
    return [meta.now_ms, meta.decisions, float(revenue), float(revenue - meta.money("cost"))]
