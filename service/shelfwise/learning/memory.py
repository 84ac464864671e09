"""All that a shelf has seen, in bounded space, and the data for each fit."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from shelfwise.catalog.belief import Belief
from shelfwise.catalog.outcomes import Outcomes
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import Flags
from shelfwise.learning.periods import Calendar
from shelfwise.learning.problem import Data, Problem
from shelfwise.learning.summary import Summary
from shelfwise.learning.window import Window
from shelfwise.policies.snapshot import EXPLOIT_BIN, PILOT_BIN

# For a bin: where its outcomes are expanded and, if it is a level's, where its offers are.
Anchors = Callable[[int], tuple[Belief, Belief | None]]


@dataclass(eq=False)
class Memory:
    shelf: Shelf
    observations: int = 0
    bin_counts: dict[int, int] = field(default_factory=dict)
    # By bin. Outcomes are expanded at a fit that reads no higher bin, and offers at the bin's guide.
    outcomes: dict[int, Summary] = field(default_factory=dict)
    offers: dict[int, Summary] = field(default_factory=dict)
    first_bin: int = 1  # an outcome that names a lower bin is in the pilot bin
    ladder_start: int = 0  # and so are the first this many observations, whichever they named
    calendar: Calendar = field(default_factory=Calendar)
    doubted: int = 0  # of the outcomes added since it was made, those not learned from whole
    window: Window = field(init=False)

    def __post_init__(self) -> None:
        shelf = self.shelf
        blank = Outcomes.served(
            [shelf.table[:, :1]], shelf.keys[:1], [shelf.unknown_context], [0], [0], shelf.encoder.layout
        )
        self.restore_window(blank[:0])

    @property
    def retained(self) -> int:
        return len(self.window)

    def follow(self, shelf: Shelf) -> None:
        """Restate everything under the shelf's present features."""
        is_recoded = not np.array_equal(shelf.encoder.term_labels, self.shelf.encoder.term_labels)
        is_recoded |= shelf.encoder.layout != self.shelf.encoder.layout
        self.shelf = shelf
        for summaries in (self.outcomes, self.offers):
            summaries.update({bin_: summary.under(shelf) for bin_, summary in summaries.items()})
        if is_recoded:
            self.restore_window(self.window.outcomes)

    def restore_window(self, outcomes: Outcomes) -> None:
        """From the latest outcomes, which have been counted already."""
        self.window = self._encoded(outcomes, self.observations - len(outcomes))

    def add(self, outcomes: Outcomes) -> None:
        self.calendar = self.calendar.extended(outcomes.marks, self.observations)
        arrivals = self._encoded(outcomes, self.observations)
        self.window = self.window.followed_by(arrivals)
        self.observations += len(arrivals)
        self.doubted += arrivals.doubted
        for bin_, count in sorted(Counter(arrivals.outcomes.bins.tolist()).items()):
            self.bin_counts[bin_] = self.bin_counts.get(bin_, 0) + count

    def retract(self, count: int) -> None:
        outcomes, kept = self.window.outcomes, self.retained - count
        self.bin_counts = dict(Counter(self.bin_counts) - Counter(outcomes.bins[kept:].tolist()))
        self.observations -= count
        self.calendar, self.ladder_start = (
            self.calendar.until(self.observations),
            min(self.ladder_start, self.observations),
        )
        self.restore_window(outcomes[:kept])

    def retire(self, first_bin: int, everything: bool = False) -> None:
        """Merge the bins below this one into the pilot bin; with `everything`, the exploited outcomes too."""
        self.first_bin = first_bin
        if everything:
            self.ladder_start = self.observations
        for bin_ in sorted(self.bin_counts.keys() - {PILOT_BIN}):
            if everything or EXPLOIT_BIN != bin_ < first_bin:
                self.bin_counts[PILOT_BIN] = self.bin_counts.get(PILOT_BIN, 0) + self.bin_counts.pop(bin_)
                self.offers.pop(bin_, None)
                if bin_ in self.outcomes:
                    pilot, retired = (self._now(self.outcomes, each) for each in (PILOT_BIN, bin_))
                    self.outcomes[PILOT_BIN] = pilot + retired
                    del self.outcomes[bin_]
        self._relabel(self.window.outcomes, self.observations - self.retained)

    def everything(self) -> Problem:
        return self.in_bins(sorted(self.bin_counts))

    def in_bins(self, bins: list[int]) -> Problem:
        summary = sum((self._now(self.outcomes, bin_) for bin_ in bins), Summary())
        return self._problem(np.isin(self.window.outcomes.bins, bins), summary)

    def offers_in(self, bin_: int) -> Problem:
        return self._problem(self.window.outcomes.bins == bin_, self._now(self.offers, bin_), of_offers=True)

    def summary(self, anchor: Belief | None = None) -> Summary:
        """Of all that has left the window; given an anchor, of the window too."""
        folded = sum((self._now(self.outcomes, bin_) for bin_ in sorted(self.outcomes)), Summary())
        if anchor is None or not self.retained:
            return folded
        window = self._problem(np.ones(self.retained, np.bool_), Summary())
        return folded + window.summarise(anchor, self.observations)

    def fold(self, count: int, anchors: Anchors) -> None:
        """Replace the oldest outcomes by summaries."""
        bins, oldest = self.window.outcomes.bins, np.arange(self.retained) < count
        for bin_ in np.unique(bins[oldest]).tolist():
            for summaries, anchor in zip((self.outcomes, self.offers), anchors(bin_), strict=True):
                if anchor is not None:
                    problem = self._problem(oldest & (bins == bin_), Summary(), summaries is self.offers)
                    folded = problem.summarise(anchor, self.observations)
                    summaries[bin_] = self._now(summaries, bin_) + folded
            if bin_ in (PILOT_BIN, EXPLOIT_BIN):  # the others end up in the pilot bin
                spreads = anchors(bin_)[0].spreads
                self.outcomes[bin_] = self.outcomes[bin_].without_long_departed(self.shelf, spreads)
        self.window = self.window.without_oldest(count)
        self.calendar = self.calendar.since(self.observations - self.retained)

    def _encoded(self, outcomes: Outcomes, first: int) -> Window:
        outcomes = replace(self.shelf.adopt(outcomes), bins=outcomes.bins.copy())
        self._relabel(outcomes, first)
        return Window.of(outcomes, self.calendar.labels(first, len(outcomes)), self.shelf)

    def _relabel(self, outcomes: Outcomes, first: int) -> None:
        outcomes.bins[(outcomes.bins < self.first_bin) & (outcomes.bins != EXPLOIT_BIN)] = PILOT_BIN
        outcomes.bins[: max(0, self.ladder_start - first)] = PILOT_BIN

    def _problem(self, wanted: Flags, summary: Summary, of_offers: bool = False) -> Problem:
        sample = self.window.sample(wanted, self.shelf.settings.half_life, of_offers)
        return Problem(self.shelf, Data(self.window.rows, sample, summary))

    def _now(self, summaries: dict[int, Summary], bin_: int) -> Summary:
        return summaries.get(bin_, Summary()).at(self.observations, self.shelf.settings.half_life)
