"""A shelf's totals and its report, read together."""

from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from typing import Any

from shelfwise.api.services import Services
from shelfwise.catalog.settings import Settings
from shelfwise.holdout.uplift import CONFIDENCE, PROFIT, REVENUE, Uplift, uplift
from shelfwise.policies.decider import Decider
from shelfwise.policies.protocol import STEP_NAMES
from shelfwise.policies.snapshot import PILOT_BIN, Snapshot
from shelfwise.store import parts
from shelfwise.tutoring.report import Report


@dataclass(frozen=True)
class Figures:
    decider: Decider
    meta: parts.Meta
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
        stats = {
            **{name: meta.total(name) for name in ("decisions", "purchases", "no_purchases")},
            "pending": meta.pending,
            "revenue": _plain(revenue),
            "profit": _plain(revenue - meta.money("cost")),
            "unanswered": meta.total("unanswered"),
        }
        if measured := self.uplift:
            stats["uplift"] = {
                "measure": self.settings.objective,
                "confidence": CONFIDENCE,
                **measured._asdict(),
            }
        return stats


async def read_figures(services: Services, shelf: str) -> Figures:
    reading = await parts.read(services.link, shelf, [parts.REPORT], services.reports.pop(shelf, None))
    found = services.reports[shelf] = reading.parts()
    live = await services.storefront.shelves.at_least(shelf, reading.meta.fields["stamp"].encode())
    return Figures(live.decider, reading.meta, Report(**found[parts.REPORT].value) if found else Report())


def bins_of(snapshot: Snapshot) -> list[dict[str, int]]:
    counts = {PILOT_BIN: 0} | snapshot.bin_counts
    return [{"bin": bin_, "observations": count} for bin_, count in sorted(counts.items())]


def _plain(amount: Decimal) -> Decimal:
    """Without trailing zeros or an exponent."""
    return Decimal(f"{amount.normalize():f}")
