"""Outcomes in, snapshots out. The service and the simulator both run this class."""

import sys
from dataclasses import dataclass, field, replace

import numpy as np

from shelfwise.catalog.outcomes import Outcomes
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import Floats
from shelfwise.choice.estimation import fit
from shelfwise.choice.gaussian import Gaussian
from shelfwise.choice.sampling import metropolis_draws
from shelfwise.learning.memory import Memory
from shelfwise.learning.window import Window
from shelfwise.policies.snapshot import EXPLOIT_BIN, PILOT_BIN, PILOT_SIZE, Level, Snapshot

WINDOW = 20_000
REFIT_GROWTH = 0.02
_POOL_DRAWS = 64
_POOL_GROWTH = 0.1


@dataclass(eq=False)
class Learner:
    shelf: Shelf
    snapshot: Snapshot
    ladder: int
    memory: Memory = field(default_factory=Memory)
    pool_fitted_at: int = 0
    window_size: int = WINDOW

    @staticmethod
    def blank(shelf: Shelf, window_size: int = WINDOW) -> "Learner":
        return Learner(shelf, Snapshot(shelf.encoder.prior), shelf.ladder, window_size=window_size)

    @property
    def batch_size(self) -> int:
        """How many new outcomes are worth a refit."""
        remembered = min(self.memory.observations, self.shelf.settings.half_life or np.inf)
        return max(1, int(REFIT_GROWTH * remembered))

    def learn(self, outcomes: Outcomes | None, keep_at_most: int = sys.maxsize) -> Snapshot:
        """Take in any new outcomes and any change of `shelf`, refit, and fold what overflows the window."""
        settings, memory, prior = self.shelf.settings, self.memory, self.shelf.encoder.prior
        snapshot, binned = self.snapshot.extended(prior), settings.mode == "supcb"
        memory.half_life = settings.half_life
        # Forgetting bin by bin would send most customers back to low bins and their weak guides.
        aged = memory.observations - memory.ladder_start >= (settings.half_life or np.inf)
        if self.ladder != self.shelf.ladder or aged:
            self.ladder, snapshot = self.shelf.ladder, replace(snapshot, levels=())
            memory.move_to_pilot()
        if outcomes:
            memory.add(Window(outcomes.encoded(self.shelf.encoder), outcomes.bins.copy()))
        if not binned:
            memory.move_to_pilot()
        if memory.observations:
            overall = fit(*memory.everything(prior.evidence), snapshot.fit.mean)
            snapshot = Snapshot(
                overall,
                levels=self._levels(snapshot.levels) if binned else (),
                deviations=self._deviations(overall, snapshot.deviations),
            )
        self.snapshot = replace(
            snapshot,
            version=self.snapshot.version + 1,
            observations=memory.observations,
            bin_counts=dict(memory.bin_counts),
        )
        if (overflow := memory.retained - min(self.window_size, keep_at_most)) > 0:
            memory.fold(overflow, snapshot.fit.mean, self._anchors if binned else None)
        return self.snapshot

    def _levels(self, old: tuple[Level, ...]) -> tuple[Level, ...]:
        """Refit the levels whose data have grown. Not even a warm start may look at a higher bin."""
        memory, prior = self.memory, self.shelf.encoder.prior
        below = memory.bin_counts.get(PILOT_BIN, 0)
        if below < PILOT_SIZE:
            return ()
        levels: list[Level] = []
        for bin_ in range(1, EXPLOIT_BIN):
            inside = memory.bin_counts.get(bin_, 0)
            level = old[bin_ - 1] if bin_ <= len(old) else None
            if level is None or _has_grown(level.below, below):
                level = self._with_own_fit(bin_, self._guide(bin_, level, levels), below, level)
            elif _has_grown(level.inside, inside):
                level = self._with_own_fit(bin_, level.guide, level.below, level)
            levels.append(level.extended(prior))
            if not inside:
                break
            below += inside
        return tuple(levels)

    def _guide(self, bin_: int, old: Level | None, lower: list[Level]) -> Gaussian:
        if lower and self.shelf.settings.search == "exhaustive":
            return lower[0].guide
        prior = self.shelf.encoder.prior
        start = old.guide if old else lower[-1].guide if lower else prior
        return fit(*self.memory.in_bins(PILOT_BIN, bin_ - 1, prior.evidence), start.mean)

    def _with_own_fit(self, bin_: int, guide: Gaussian, below: int, old: Level | None) -> Level:
        memory, prior = self.memory, self.shelf.encoder.prior
        estimate = fit(*memory.in_bins(bin_, bin_, prior.evidence), (old.own if old else prior).mean)
        own = Gaussian(estimate.mean, memory.information(bin_, prior.evidence, guide.mean))
        return Level(guide, own, below, memory.bin_counts.get(bin_, 0))

    def _anchors(self, bin_: int) -> tuple[Floats, Floats]:
        """The best estimates that the invariant allows a bin's outcomes, and its offers, to be folded at."""
        levels = self.snapshot.levels
        guides = [self.shelf.encoder.prior.mean, *(level.guide.mean for level in levels)]
        guide, pooled = guides[min(bin_, len(levels))], guides[min(bin_ + 1, len(levels))]
        if self.shelf.settings.search == "exhaustive" and 1 <= bin_ <= len(levels):
            return levels[bin_ - 1].own.mean, guide
        return pooled, guide

    def _deviations(self, overall: Gaussian, old: Floats | None) -> Floats | None:
        """The chain is rerun less often than the fit; in between, its draws move with the mode."""
        settings, memory = self.shelf.settings, self.memory
        if (settings.mode, settings.sampler) != ("thompson", "mcmc"):
            return None
        remembered = min(self.pool_fitted_at, settings.half_life or np.inf)
        if old is not None and memory.observations - self.pool_fitted_at < _POOL_GROWTH * remembered:
            return old
        self.pool_fitted_at = memory.observations
        rng = np.random.default_rng([settings.seed or 0, memory.observations])
        data = memory.everything(self.shelf.encoder.prior.evidence)
        return metropolis_draws(*data, overall, _POOL_DRAWS, rng) - overall.mean


def _has_grown(before: int, now: int) -> bool:
    return now > before * (1 + REFIT_GROWTH)
