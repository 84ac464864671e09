"""What the learner keeps for people rather than for policies."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from shelfwise.catalog.outcomes import COST, PRICE
from shelfwise.catalog.settings import MAX_MONEY, MAX_OFFER, MAX_QUANTITY
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import Floats
from shelfwise.choice.likelihood import NO_PURCHASE
from shelfwise.holdout.uplift import HELD_OUT, NO_EXPERIMENT, empty_tally
from shelfwise.pricing.history import DAY_MS
from shelfwise.store.codec import pack
from shelfwise.store.days import UPLIFT_DAYS, read_tally, tally_part
from shelfwise.store.entries import Entry, Refunded, Served
from shelfwise.store.link import Link
from shelfwise.store.meta import Meta
from shelfwise.store.records import Envelope

# Why an outcome was not learned from, or not whole.
CAUSES = SILENT, REPEATED, UNUSABLE = "silence", "repeated_views", "unusable"
_TIMELINE_POINTS = 240


@dataclass
class Report:
    expected_revenue: float = 0.0  # these two cover the same learned decisions, and one unit of each
    realised_revenue: float = 0.0
    experiment: int = 0
    tally: Floats = field(default_factory=empty_tally)
    is_by_period: bool = False  # the tally's buckets hold periods, not customers
    timeline: list[list[float]] = field(default_factory=list)  # time (ms), decisions, revenue, profit
    timeline_step_ms: int = 500
    held_since_ms: int | None = None
    unlearned: dict[str, int] = field(default_factory=lambda: dict.fromkeys(CAUSES, 0))
    days: list[int] = field(default_factory=list)  # before whose first outcome the tally was noted

    def set_aside(self, cause: str, count: int) -> None:
        self.unlearned[cause] += count

    def compare(self, served: Served) -> None:
        self.expected_revenue += served.record.expected_revenue
        self.realised_revenue += _one_unit(served)[0]

    def tally_up(self, entries: Sequence[Entry | None], shelf: Shelf, now_ms: int) -> dict[str, bytes]:
        """Whole baskets, less refunds. Returns the parts that note the tally as each day begins."""
        noted: dict[str, bytes] = {}
        if shelf.experiment != self.experiment:
            self.experiment, self.tally = shelf.experiment, empty_tally()
        if shelf.settings.holdout:  # an experiment that has ended keeps its meaning
            self.is_by_period = shelf.settings.pricing == "posted"
        for each in entries:
            if isinstance(each, Served):
                if each.record.envelope.arm != NO_EXPERIMENT:
                    noted |= self._greet(each.record.created_ms // DAY_MS, now_ms // DAY_MS)
                revenue, cost = _sound(*each.takings) if each.takings else _one_unit(each)
                self._add(each.record.envelope, 1, each.chosen != NO_PURCHASE, revenue, revenue - cost)
            elif isinstance(each, Refunded):
                amount, cost = _sound(each.amount, each.cost)
                self._add(each, 0, 0, -amount, cost - amount)
        return noted

    async def tally_of_days(self, link: Link, shelf: str, first: int, last: int) -> Floats:
        """Of the present experiment, by the day of each visit."""

        async def before(day: int) -> Floats:
            noted = next((each for each in self.days if each >= day), None)
            return self.tally if noted is None else await read_tally(link, shelf, noted, self.experiment)

        return await before(last + 1) - await before(first)

    def _greet(self, day: float, today: int) -> dict[str, bytes]:
        if not max(self.days[-1:], default=0) < day <= today:  # a damaged record may hold any time
            return {}
        self.days = [*self.days, int(day)]
        dropped, self.days = self.days[:-UPLIFT_DAYS], self.days[-UPLIFT_DAYS:]
        return {tally_part(int(day)): pack([self.experiment, self.tally])} | dict.fromkeys(
            map(tally_part, dropped), b""
        )

    def _add(self, side: Envelope | Refunded, *figures: float) -> None:
        if side.arm != NO_EXPERIMENT and side.experiment == self.experiment:
            self.tally[int(side.arm == HELD_OUT), :, side.bucket] += figures

    def sample(self, meta: Meta, is_held: bool) -> None:
        """Keep a bounded picture of the shelf's whole life: when it is full, drop every other point."""
        self.held_since_ms = (self.held_since_ms or meta.now_ms) if is_held else None
        if self.timeline and meta.now_ms - self.timeline[-1][0] < self.timeline_step_ms:
            return
        self.timeline.append(timeline_point(meta))
        if len(self.timeline) > _TIMELINE_POINTS:
            self.timeline, self.timeline_step_ms = self.timeline[::2], 2 * self.timeline_step_ms


def _one_unit(served: Served) -> tuple[float, float]:
    """The price and cost of what was chosen."""
    if served.chosen == NO_PURCHASE:
        return 0.0, 0.0
    price, cost = served.record.table[[PRICE, COST], served.chosen].tolist()
    return _sound(price, cost, MAX_MONEY)


def _sound(
    revenue: float, cost: float, most: float = MAX_MONEY * MAX_OFFER * MAX_QUANTITY
) -> tuple[float, float]:
    """A damaged record must not spoil a total for good."""
    return (revenue, cost) if 0 <= revenue <= most and 0 <= cost <= most else (0.0, 0.0)


def timeline_point(meta: Meta) -> list[float]:
    revenue = meta.money("revenue")
    return [meta.now_ms, meta.decisions, float(revenue), float(revenue - meta.money("cost"))]
