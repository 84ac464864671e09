"""A shelf's totals and its report, read together."""

from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from shelfwise.api.storefront.live import LiveShelves
from shelfwise.catalog.settings import Settings
from shelfwise.holdout.uplift import CONFIDENCE, PROFIT, REVENUE, Uplift, uplift
from shelfwise.policies.snapshot import PILOT_BIN, Snapshot
from shelfwise.store import parts
from shelfwise.store.link import Link
from shelfwise.tutoring.report import Report


@dataclass(frozen=True)
class Figures:
    settings: Settings
    snapshot: Snapshot
    meta: parts.Meta
    report: Report

    @property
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


async def read_figures(link: Link, shelves: LiveShelves, shelf: str) -> Figures:
    decider = (await shelves.current(shelf)).decider
    reading = await parts.read(link, shelf, [parts.REPORT])
    stored = reading.parts().get(parts.REPORT)
    report = Report(**stored.value) if stored else Report()
    return Figures(decider.shelf.settings, decider.snapshot, reading.meta, report)


def bins_of(snapshot: Snapshot) -> list[dict[str, int]]:
    counts = {PILOT_BIN: 0} | snapshot.bin_counts
    return [{"bin": bin_, "observations": count} for bin_, count in sorted(counts.items())]


def _plain(amount: Decimal) -> Decimal:
    """Without trailing zeros or an exponent."""
    return Decimal(f"{amount.normalize():f}")
