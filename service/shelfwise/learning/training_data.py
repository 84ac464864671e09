"""All of a shelf's outcomes in bounded space: a window of the latest, and summaries of the older ones."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from shelfwise.catalog.outcomes import Outcomes
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import Flags
from shelfwise.learning.fit_problem import FitData, FitProblem
from shelfwise.learning.summary import Summary
from shelfwise.learning.time_blocks import TimeBlocks
from shelfwise.learning.window import Window
from shelfwise.model.posterior import Posterior
from shelfwise.policies.snapshot import EXPLOIT_BIN, PILOT_BIN

# This gives, for a bin, the fit at which its outcomes are summarised and, for a level's bin, the fit for its
# offers.
ExpansionPoints = Callable[[int], tuple[Posterior, Posterior | None]]


@dataclass(eq=False)
class TrainingData:
    """This holds a shelf's outcomes by bin, and builds the problem for each fit."""

    shelf: Shelf
    observations: int = 0
    bin_counts: dict[int, int] = field(default_factory=dict)
    # Both are by bin. Outcomes are expanded at a fit that reads no higher bin, and offers at the level's
    # lower fit.
    outcomes: dict[int, Summary] = field(default_factory=dict)
    offers: dict[int, Summary] = field(default_factory=dict)
    first_bin: int = 1  # an outcome that names a lower bin is in the pilot bin
    generation_start: int = 0  # and so are the first this many observations, whichever they named
    time_blocks: TimeBlocks = field(default_factory=TimeBlocks)
    outliers: int = 0  # outcomes added to this object that lost some or all of their items
    window: Window = field(init=False)

    def __post_init__(self) -> None:
        shelf = self.shelf
        empty = Outcomes.served(
            [shelf.table[:, :1]], shelf.keys[:1], [shelf.unknown_context], [0], [0], shelf.encoder.layout
        )
        self.restore_window(empty[:0])

    @property
    def retained(self) -> int:
        """Return the number of outcomes in the window."""
        return len(self.window)

    def set_shelf(self, shelf: Shelf) -> None:
        """Convert the window and the summaries to this shelf's features and products."""
        is_recoded = not np.array_equal(shelf.encoder.term_labels, self.shelf.encoder.term_labels)
        is_recoded |= shelf.encoder.layout != self.shelf.encoder.layout
        is_recoded |= not np.array_equal(shelf.products.aliases, self.shelf.products.aliases)
        self.shelf = shelf
        for summaries in (self.outcomes, self.offers):
            summaries.update({bin_: summary.converted_to(shelf) for bin_, summary in summaries.items()})
        if is_recoded:
            self.restore_window(self.window.outcomes)

    def restore_window(self, outcomes: Outcomes) -> None:
        """Fill the window with the latest outcomes, which have been counted already."""
        self.window = self._encoded(outcomes, self.observations - len(outcomes))

    def add(self, outcomes: Outcomes) -> None:
        """Append outcomes to the window, and count them."""
        self.time_blocks = self.time_blocks.extended(outcomes.time_tags, self.observations)
        arrivals = self._encoded(outcomes, self.observations)
        self.window = self.window.followed_by(arrivals)
        self.observations += len(arrivals)
        self.outliers += arrivals.outliers
        for bin_, count in sorted(Counter(arrivals.outcomes.bins.tolist()).items()):
            self.bin_counts[bin_] = self.bin_counts.get(bin_, 0) + count

    def retract(self, count: int) -> None:
        """Remove the latest `count` outcomes, which must be in the window."""
        outcomes = self.window.outcomes
        kept = self.retained - count
        self.bin_counts = dict(Counter(self.bin_counts) - Counter(outcomes.bins[kept:].tolist()))
        self.observations -= count
        self.time_blocks = self.time_blocks.until(self.observations)
        self.generation_start = min(self.generation_start, self.observations)
        self.restore_window(outcomes[:kept])

    def retire(self, first_bin: int, everything: bool = False) -> None:
        """Merge the bins below `first_bin` into the pilot bin.

        With `everything`, merge the exploited outcomes too.
        """
        self.first_bin = first_bin
        if everything:
            self.generation_start = self.observations
        for bin_ in sorted(self.bin_counts.keys() - {PILOT_BIN}):
            if everything or EXPLOIT_BIN != bin_ < first_bin:
                self.bin_counts[PILOT_BIN] = self.bin_counts.get(PILOT_BIN, 0) + self.bin_counts.pop(bin_)
                self.offers.pop(bin_, None)
                if bin_ in self.outcomes:
                    pilot, retired = (self._decayed(self.outcomes, each) for each in (PILOT_BIN, bin_))
                    self.outcomes[PILOT_BIN] = pilot + retired
                    del self.outcomes[bin_]
        self._relabel(self.window.outcomes, self.observations - self.retained)

    def in_all_bins(self) -> FitProblem:
        """Return the problem of fitting all outcomes."""
        return self.in_bins(sorted(self.bin_counts))

    def in_bins(self, bins: list[int]) -> FitProblem:
        """Return the problem of fitting the outcomes in these bins."""
        summary = sum((self._decayed(self.outcomes, bin_) for bin_ in bins), Summary())
        return self._problem(np.isin(self.window.outcomes.bins, bins), summary)

    def offers_in(self, bin_: int) -> FitProblem:
        """Return a problem whose Hessian depends on one bin's offers, and not on its outcomes."""
        return self._problem(
            self.window.outcomes.bins == bin_, self._decayed(self.offers, bin_), of_offers=True
        )

    def summary(self, expand_at: Posterior | None = None) -> Summary:
        """Summarise all that has left the window. Given a fit to expand at, include the window too."""
        summarised = sum((self._decayed(self.outcomes, bin_) for bin_ in sorted(self.outcomes)), Summary())
        if expand_at is None or not self.retained:
            return summarised
        window = self._problem(np.ones(self.retained, np.bool_), Summary())
        return summarised + window.summarise(expand_at, self.observations)

    def summarise_oldest(self, count: int, expansion_points: ExpansionPoints) -> None:
        """Replace the oldest `count` outcomes by summaries."""
        bins = self.window.outcomes.bins
        oldest = np.arange(self.retained) < count
        for bin_ in np.unique(bins[oldest]).tolist():
            for summaries, expand_at in zip(
                (self.outcomes, self.offers), expansion_points(bin_), strict=True
            ):
                if expand_at is not None:
                    problem = self._problem(oldest & (bins == bin_), Summary(), summaries is self.offers)
                    summarised = problem.summarise(expand_at, self.observations)
                    summaries[bin_] = self._decayed(summaries, bin_) + summarised
            if bin_ in (PILOT_BIN, EXPLOIT_BIN):  # the others end up in the pilot bin
                prior_scales = expansion_points(bin_)[0].prior_scales
                self.outcomes[bin_] = self.outcomes[bin_].without_long_removed(self.shelf, prior_scales)
        self.window = self.window.without_oldest(count)
        self.time_blocks = self.time_blocks.since(self.observations - self.retained)

    def _encoded(self, outcomes: Outcomes, first: int) -> Window:
        outcomes = replace(self.shelf.in_present_layout(outcomes), bins=outcomes.bins.copy())
        self._relabel(outcomes, first)
        return Window.of(outcomes, self.time_blocks.labels(first, len(outcomes)), self.shelf)

    def _relabel(self, outcomes: Outcomes, first: int) -> None:
        outcomes.bins[(outcomes.bins < self.first_bin) & (outcomes.bins != EXPLOIT_BIN)] = PILOT_BIN
        outcomes.bins[: max(0, self.generation_start - first)] = PILOT_BIN

    def _problem(self, wanted: Flags, summary: Summary, of_offers: bool = False) -> FitProblem:
        sample = self.window.sample(wanted, self.shelf.settings.half_life, of_offers)
        return FitProblem(self.shelf, FitData(self.window.rows, sample, summary))

    def _decayed(self, summaries: dict[int, Summary], bin_: int) -> Summary:
        return summaries.get(bin_, Summary()).decayed_to(self.observations, self.shelf.settings.half_life)
