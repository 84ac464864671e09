"""All that a shelf has seen, in bounded space, and the fits that can be made from it."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from shelfwise.choice.arrays import Flags, Floats
from shelfwise.choice.estimation import summarise
from shelfwise.choice.gaussian import Evidence
from shelfwise.choice.likelihood import Sample
from shelfwise.learning.window import Summary, Window
from shelfwise.policies.snapshot import EXPLOIT_BIN, PILOT_BIN


@dataclass(frozen=True, eq=False)
class BinSummary:
    outcomes: Summary  # expanded at a fit that reads no higher bin
    offers: Summary  # expanded at the bin's guide, so its precision reads none of the bin's outcomes


@dataclass(eq=False)
class Memory:
    observations: int = 0
    bin_counts: dict[int, int] = field(default_factory=dict)
    overall: Summary | None = None
    bins: dict[int, BinSummary] = field(default_factory=dict)
    ladder_start: int = 0  # the first this many observations are in the pilot bin, whichever they named
    window: Window = field(default_factory=Window.empty)
    half_life: float | None = None

    @property
    def retained(self) -> int:
        return len(self.window)

    def add(self, arrivals: Window) -> None:
        self.window = self.window.followed_by(arrivals) if self.window else arrivals
        self.observations += len(arrivals)
        for bin_, count in enumerate(np.bincount(arrivals.bins).tolist()):
            if count:
                self.bin_counts[bin_] = self.bin_counts.get(bin_, 0) + count

    def move_to_pilot(self) -> None:
        self.ladder_start = self.observations
        self.bin_counts = {PILOT_BIN: self.observations} if self.observations else {}
        self.bins = {PILOT_BIN: BinSummary(self.overall, self.overall)} if self.overall else {}
        self.relabel()

    def relabel(self) -> None:
        self.window.bins[: max(0, self.ladder_start - (self.observations - self.retained))] = PILOT_BIN

    def everything(self, prior: Evidence) -> tuple[Sample, Evidence]:
        return self._sample(None), self._plus(prior, self.overall)

    def in_bins(self, first: int, last: int, prior: Evidence) -> tuple[Sample, Evidence]:
        """The retained outcomes of these bins, and the prior joined with their folded ones."""
        for bin_, summary in sorted(self.bins.items()):
            if first <= bin_ <= last:
                prior = self._plus(prior, summary.outcomes)
        bins = self.window.bins
        return self._sample((bins >= first) & (bins <= last)), prior

    def information(self, bin_: int, prior: Evidence, guide: Floats) -> Floats:
        """The Hessian of one bin's offers at the guide."""
        folded = self._plus(prior, self.bins[bin_].offers if bin_ in self.bins else None)
        return folded.precision + summarise(self._sample(self.window.bins == bin_), guide).precision

    def fold(self, count: int, fit: Floats, anchors: Callable[[int], tuple[Floats, Floats]] | None) -> None:
        """Replace the oldest outcomes by summaries. `anchors` gives a bin's two points of expansion."""
        oldest = np.arange(self.retained) < count
        self.overall = self._folded(self.overall, oldest, fit)
        for bin_ in np.unique(self.window.bins[oldest]).tolist():
            if anchors is not None and bin_ != EXPLOIT_BIN:
                estimate, guide = anchors(bin_)
                rows, old = oldest & (self.window.bins == bin_), self.bins.get(bin_)
                self.bins[bin_] = BinSummary(
                    self._folded(old.outcomes if old else None, rows, estimate),
                    self._folded(old.offers if old else None, rows, guide),
                )
        self.window = self.window.without_oldest(count)

    def _sample(self, wanted: Flags | None) -> Sample:
        return self.window.sample(wanted, self.half_life)

    def _plus(self, evidence: Evidence, summary: Summary | None) -> Evidence:
        return evidence + summary.at(self.observations, self.half_life) if summary else evidence

    def _folded(self, summary: Summary | None, rows: Flags, theta: Floats) -> Summary:
        return Summary(self._plus(summarise(self._sample(rows), theta), summary), self.observations)
