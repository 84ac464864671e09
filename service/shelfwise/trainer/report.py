"""The figures that a trainer keeps for people. No policy reads them."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from shelfwise.catalog.fields import MAX_MONEY, MAX_OFFER, MAX_QUANTITY
from shelfwise.catalog.local_time import DAY_MS, day_of
from shelfwise.catalog.outcomes import COST, PRICE
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import Floats
from shelfwise.choice.likelihood import NO_PURCHASE
from shelfwise.holdout.uplift import HELD_OUT, NO_EXPERIMENT, empty_bucket_totals
from shelfwise.store.codecs.decisions import Envelope
from shelfwise.store.codecs.log_entries import LogEntry, Refunded, Served
from shelfwise.store.codecs.metadata import Metadata
from shelfwise.store.codecs.values import pack
from shelfwise.store.connection.client import RedisClient
from shelfwise.store.repositories.daily_totals import UPLIFT_DAYS, bucket_totals_part, read_bucket_totals

# These are the reasons why an outcome is set aside, wholly or in part.
CAUSES = SILENT, REPEATED, UNUSABLE = "silence", "repeated_views", "unusable"
_TIMELINE_POINTS = 240
_FAILURES_KEPT = 20
# These are the requests that the learner may give up on, and what the user is then told.
FAILURES = {
    "upload": "Part of a history could not be learned. See the learner's log. Unlearn the upload or roll "
    "back, and then send it again.",
    "unlearn": "An upload could not be unlearned, so it is still in the model. See the learner's log, and "
    "try again or roll back.",
    "rollback": "A rollback failed, so the model is as it was. See the learner's log, and try again.",
}


@dataclass
class Report:
    """A report holds the forecast check, the holdout's totals and the revenue timeline."""

    expected_revenue: float = 0.0  # these two cover the same learned decisions, and one unit of each
    realised_revenue: float = 0.0
    experiment: int = 0
    bucket_totals: Floats = field(default_factory=empty_bucket_totals)
    is_by_period: bool = False  # the buckets hold periods, not customers
    timeline: list[list[float]] = field(default_factory=list)  # time (ms), decisions, revenue, profit
    timeline_step_ms: int = 500
    held_since_ms: int | None = None
    set_aside: dict[str, int] = field(default_factory=lambda: dict.fromkeys(CAUSES, 0))
    days: list[int] = field(default_factory=list)  # the days at whose start the bucket totals were recorded
    failures: list[tuple[int, str]] = field(default_factory=list)  # a log position, and a key of FAILURES

    def add_failure(self, position: int, request: str) -> None:
        """Record that the learner gave up on the request at this log position."""
        self.failures = [*self.failures, (position, request)][-_FAILURES_KEPT:]

    def count_set_aside(self, cause: str, count: int) -> None:
        self.set_aside[cause] += count

    def compare(self, served: Served, shelf: Shelf) -> None:
        """Add a decision's forecast and realised revenue to their totals."""
        self.expected_revenue += served.record.expected_revenue
        if served.chosen != NO_PURCHASE:
            row = shelf.row_of.get(shelf.present_id(served.record.ids[served.chosen]))
            rate = shelf.settings.tax_rate if row is None else float(shelf.tax_rates[row])
            self.realised_revenue += _one_unit(served)[0] / (1 + rate)

    def add_to_holdout(
        self, entries: Sequence[LogEntry | None], shelf: Shelf, now_ms: int
    ) -> dict[str, bytes]:
        """Add whole baskets and refunds to the holdout's totals.

        Return the parts that record them at each day's start.
        """
        recorded: dict[str, bytes] = {}
        if shelf.experiment != self.experiment:
            self.experiment = shelf.experiment
            self.bucket_totals = empty_bucket_totals()
        if shelf.settings.holdout:  # an experiment that has ended keeps its meaning
            self.is_by_period = shelf.settings.pricing == "posted"
        timezone = shelf.settings.timezone
        today = day_of(timezone, now_ms)
        for each in entries:
            if isinstance(each, Served):
                if each.record.envelope.arm != NO_EXPERIMENT:
                    visited = day_of(timezone, min(each.record.created_ms, now_ms + 2 * DAY_MS))
                    recorded |= self._start_day(visited, today)
                revenue, cost = _validated(*each.amounts) if each.amounts else _one_unit(each)
                self._add(each.record.envelope, 1, each.chosen != NO_PURCHASE, revenue, revenue - cost)
            elif isinstance(each, Refunded):
                amount, cost = _validated(each.amount, each.cost)
                self._add(each, 0, 0, -amount, cost - amount)
        return recorded

    async def bucket_totals_between(self, redis: RedisClient, shelf: str, first: int, last: int) -> Floats:
        """Return the present experiment's totals for the visits from day `first` to day `last`."""

        async def before(day: int) -> Floats:
            recorded = next((each for each in self.days if each >= day), None)
            return (
                self.bucket_totals
                if recorded is None
                else await read_bucket_totals(redis, shelf, recorded, self.experiment)
            )

        return await before(last + 1) - await before(first)

    def _start_day(self, day: float, today: int) -> dict[str, bytes]:
        if not max(self.days[-1:], default=0) < day <= today:  # a damaged record may hold any time
            return {}
        self.days = [*self.days, int(day)]
        dropped = self.days[:-UPLIFT_DAYS]
        self.days = self.days[-UPLIFT_DAYS:]
        return {bucket_totals_part(int(day)): pack([self.experiment, self.bucket_totals])} | dict.fromkeys(
            map(bucket_totals_part, dropped), b""
        )

    def _add(self, side: Envelope | Refunded, *figures: float) -> None:
        if side.arm != NO_EXPERIMENT and side.experiment == self.experiment:
            self.bucket_totals[int(side.arm == HELD_OUT), :, side.bucket] += figures

    def sample(self, meta: Metadata, is_held: bool) -> None:
        """Add a point to the timeline.

        When it is full, drop every other point, so that it spans the shelf's whole life.
        """
        self.held_since_ms = (self.held_since_ms or meta.now_ms) if is_held else None
        if self.timeline and meta.now_ms - self.timeline[-1][0] < self.timeline_step_ms:
            return
        self.timeline.append(timeline_point(meta))
        if len(self.timeline) > _TIMELINE_POINTS:
            self.timeline = self.timeline[::2]
            self.timeline_step_ms = 2 * self.timeline_step_ms


def _one_unit(served: Served) -> tuple[float, float]:
    """Return the price and cost of the chosen item."""
    if served.chosen == NO_PURCHASE:
        return 0.0, 0.0
    price, cost = served.record.table[[PRICE, COST], served.chosen].tolist()
    return _validated(price, cost, MAX_MONEY)


def _validated(
    revenue: float, cost: float, most: float = MAX_MONEY * MAX_OFFER * MAX_QUANTITY
) -> tuple[float, float]:
    """Return the amounts, or zeros if they are impossible, so that a damaged record cannot spoil a total."""
    return (revenue, cost) if abs(revenue) <= most and abs(cost) <= most else (0.0, 0.0)


def timeline_point(meta: Metadata) -> list[float]:
    """Return the time, the decisions, the revenue and the profit."""
    revenue = meta.money("revenue")
    return [meta.now_ms, meta.decisions, float(revenue), float(revenue - meta.money("cost"))]
