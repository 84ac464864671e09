"""What the learner keeps for people rather than for policies."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from shelfwise.catalog.outcomes import COST, PRICE
from shelfwise.choice.arrays import Floats
from shelfwise.choice.likelihood import NO_PURCHASE
from shelfwise.holdout.uplift import empty_tally
from shelfwise.store.parts import Meta
from shelfwise.store.records import HELD_OUT, NO_EXPERIMENT, Record

_TIMELINE_POINTS = 240


@dataclass
class Report:
    expected_revenue: float = 0.0  # these two cover the same closed decisions, so they can be compared
    realised_revenue: float = 0.0
    experiment: int = 0
    tally: Floats = field(default_factory=empty_tally)
    timeline: list[list[float]] = field(default_factory=list)  # time (ms), decisions, revenue, profit
    timeline_step_ms: int = 500

    def add(self, served: Sequence[tuple[Record, int]], experiment: int) -> None:
        if experiment != self.experiment:
            self.experiment, self.tally = experiment, empty_tally()
        for record, chosen in served:
            bought = chosen != NO_PURCHASE
            price, cost = record.table[[PRICE, COST], chosen].tolist() if bought else (0.0, 0.0)
            self.expected_revenue += record.expected_revenue
            self.realised_revenue += price
            envelope = record.envelope
            if envelope.arm != NO_EXPERIMENT and envelope.experiment == experiment:
                self.tally[int(envelope.arm == HELD_OUT), :, envelope.bucket] += (
                    1,
                    bought,
                    price,
                    price - cost,
                )

    def sample(self, meta: Meta) -> None:
        """Keep a bounded picture of the shelf's whole life: when it is full, drop every other point."""
        if self.timeline and meta.now_ms - self.timeline[-1][0] < self.timeline_step_ms:
            return
        self.timeline.append(timeline_point(meta))
        if len(self.timeline) > _TIMELINE_POINTS:
            self.timeline, self.timeline_step_ms = self.timeline[::2], 2 * self.timeline_step_ms


def timeline_point(meta: Meta) -> list[float]:
    revenue = meta.money("revenue")
    return [meta.now_ms, meta.total("decisions"), float(revenue), float(revenue - meta.money("cost"))]
