"""A shelf's totals and its report, read together."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property
from typing import Any

from shelfwise.api.services import Services
from shelfwise.catalog.comparison import far_features
from shelfwise.catalog.settings import Settings
from shelfwise.holdout.uplift import CONFIDENCE, PROFIT, REVENUE, Uplift, uplift
from shelfwise.policies.decider import Decider
from shelfwise.policies.protocol import STEP_NAMES
from shelfwise.policies.snapshot import PILOT_BIN, Snapshot
from shelfwise.store import parts
from shelfwise.store.meta import Meta, plain
from shelfwise.tutoring.report import REPEATED, UNUSABLE, Report


@dataclass(frozen=True)
class Figures:
    decider: Decider
    meta: Meta
    report: Report

    @property
    def settings(self) -> Settings:
        return self.decider.shelf.settings

    @property
    def snapshot(self) -> Snapshot:
        return self.decider.snapshot

    @property
    def steps(self) -> dict[str, int]:
        """How many decisions have ended at each of SupCB's steps."""
        return {name: self.meta.number(f"steps:{name}") for name in STEP_NAMES}

    def ladder(self) -> dict[str, Any]:
        return {
            "items": len(self.decider.shelf.in_stock),
            "levels": [{"bin": bin_, "items_left": len(rows)} for bin_, rows in self.decider.siftings],
            "decisions": self.steps,
            "eliminations": self.meta.number("eliminations"),
        }

    @cached_property
    def uplift(self) -> Uplift | None:
        return uplift(self.report.tally, PROFIT if self.settings.objective == "profit" else REVENUE)

    def stats(self) -> dict[str, Any]:
        meta, revenue = self.meta, self.meta.money("revenue")
        stats: dict[str, Any] = {
            "decisions": meta.decisions,
            **{name: meta.total(name) for name in ("purchases", "no_purchases")},
            "pending": meta.pending,
            "revenue": plain(revenue),
            "profit": plain(revenue - meta.money("cost")),
            "unanswered": meta.total("unanswered"),
            "unseen": meta.total("unseen"),
            "clamped": meta.number("clamped"),
            "set_aside": self.report.unlearned,
            "learning": "held" if self.report.held_since_ms else "active",
            "warnings": [*self._warnings()],
        }
        if measured := self.uplift:
            stats["uplift"] = {
                "measure": self.settings.objective,
                "confidence": CONFIDENCE,
                **measured._asdict(),
            }
        return stats

    def _warnings(self) -> Iterator[str]:
        if since := moment(self.report.held_since_ms):
            yield (
                f"Purchases have stopped arriving, so the model has been held since {since}. "
                "Check the calls to /feedback. Learning resumes with the next purchase."
            )
        if count := self.report.unlearned[UNUSABLE]:
            yield (
                f"{count:,} outcomes were set aside, whole or in part. The usual cause is a price far "
                "above list price: check the items' list prices and ranges."
            )
        if (count := self.report.unlearned[REPEATED]) > self.meta.decisions / 2:
            yield (
                f"{count:,} views, which is most of them, were not learned from: their customer_id "
                "had too many. Give each customer their own, or raise max_views_per_customer."
            )
        for doubt in far_features(self.decider.shelf):
            yield f"{doubt[0].upper()}{doubt[1:]}."


async def read_figures(services: Services, shelf: str) -> Figures:
    reading = await parts.read(services.link, shelf, [parts.REPORT], services.reports.pop(shelf, None))
    found = services.reports[shelf] = reading.parts()
    live = await services.storefront.shelves.at_least(shelf, reading.meta.fields["stamp"].encode())
    return Figures(live.decider, reading.meta, Report(**found[parts.REPORT].value) if found else Report())


def bins_of(snapshot: Snapshot) -> list[dict[str, int]]:
    counts = {PILOT_BIN: 0} | snapshot.bin_counts
    return [{"bin": bin_, "observations": count} for bin_, count in sorted(counts.items())]


def moment(ms: int | None) -> str | None:
    return None if ms is None else f"{datetime.fromtimestamp(ms / 1000, UTC):%Y-%m-%dT%H:%M:%SZ}"
