"""Outcomes in, snapshots out. The service and the simulator both run this class."""

from dataclasses import dataclass, replace

import numpy as np

from shelfwise.catalog import labels as label
from shelfwise.catalog.belief import Belief
from shelfwise.catalog.outcomes import Outcomes
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.factor import departures_for
from shelfwise.choice.sampling import metropolis_draws
from shelfwise.learning.levels import REFIT_GROWTH, anchors_for, refit_levels
from shelfwise.learning.memory import Memory
from shelfwise.learning.problem import Problem
from shelfwise.learning.recollection import Recollection
from shelfwise.policies.snapshot import EXPLOIT_BIN, PILOT_BIN, Pool, Snapshot, bin_after

WINDOW = 20_000
_NO_LADDER = -1
_POOL_DRAWS = 64
_POOL_GROWTH = 0.1


@dataclass(eq=False)
class Learner:
    shelf: Shelf
    snapshot: Snapshot
    ladder: int
    memory: Memory
    window_size: int = WINDOW
    is_outdated: bool = False  # its fit was made for other outcomes, features or effects

    @staticmethod
    def blank(shelf: Shelf, window_size: int = WINDOW) -> "Learner":
        return Learner(shelf, Snapshot(), shelf.ladder, Memory(shelf), window_size)

    @property
    def batch_size(self) -> int:
        """How many new outcomes are worth a refit."""
        remembered = min(self.memory.observations, self.shelf.settings.half_life or np.inf)
        return max(1, int(REFIT_GROWTH * remembered))

    def learn(self, outcomes: Outcomes | None, has_ladder: bool = True) -> Snapshot:
        """Take in any new outcomes and any change of `shelf`, refit, and fold what overflows the window."""
        memory, snapshot = self.memory, self.snapshot
        is_binned = has_ladder and self.shelf.settings.mode == "supcb"
        memory.follow(self.shelf)
        if self.ladder != self.shelf.ladder:
            self.ladder, snapshot = self.shelf.ladder, self._without_ladder(snapshot)
        if outcomes:
            memory.add(outcomes)
        if not is_binned:
            snapshot = self._without_ladder(snapshot)
        if memory.observations:
            problem = memory.everything()
            overall = problem.learn(snapshot.fit)
            levels = refit_levels(memory, snapshot.levels) if is_binned else ()
            snapshot = Snapshot(overall, levels=levels, pool=self._pool(problem, overall, snapshot.pool))
        self.snapshot = snapshot = replace(
            snapshot,
            version=self.snapshot.version + 1,
            observations=memory.observations,
            bin_counts=dict(memory.bin_counts),
            first_bin=memory.first_bin,
            audience=memory.window.audience() if self.shelf.settings.has_price_lists else None,
        )
        self.is_outdated = False
        self.fold_beyond(self.window_size)
        return snapshot

    def fold_beyond(self, count: int) -> None:
        """Keep at most so many outcomes whole."""
        if (overflow := self.memory.retained - count) > 0:
            self.memory.fold(
                overflow, lambda bin_: anchors_for(bin_, self.snapshot.levels, self.snapshot.fit)
            )

    def retract(self, count: int) -> None:
        """Forget the latest outcomes at the next refit. That was decided by outcomes, so all bins close."""
        self.memory.retract(min(count, self.memory.retained))
        self.ladder, self.is_outdated = _NO_LADDER, True

    def recollection(self, is_folded: bool = False) -> Recollection:
        memory, fit = self.memory, self.snapshot.fit
        memory.follow(memory.shelf)  # a restored one's summaries may be for earlier features
        summary, retained = (memory.summary(fit), 0) if is_folded else (memory.summary(), memory.retained)
        calendar = memory.calendar.since(memory.observations - retained)
        basis = "" if self.is_outdated else memory.shelf.basis
        return Recollection(fit, basis, memory.observations, summary, calendar, retained)

    def recalling(self, past: Recollection) -> "Learner":
        """As it was then, but with an empty window, and with bins and versions that go on from now."""
        shelf, count = self.shelf, past.observations
        first_bin = bin_after(max(self.memory.first_bin, self._last_bin(self.snapshot)))
        counts, summaries = (
            ({PILOT_BIN: count}, {PILOT_BIN: past.summary.under(shelf)}) if count else ({}, {})
        )
        memory = Memory(shelf, count, counts, summaries, {}, first_bin, count, past.calendar)
        snapshot = Snapshot(past.fit, self.snapshot.version + 1, count, dict(counts), first_bin)
        return Learner(shelf, snapshot, shelf.ladder, memory, self.window_size, past.basis != shelf.basis)

    def _last_bin(self, snapshot: Snapshot) -> int:
        used = [*(level.bin for level in snapshot.levels), *self.memory.bin_counts.keys() - {EXPLOIT_BIN}]
        return max(used, default=0)

    def _without_ladder(self, snapshot: Snapshot) -> Snapshot:
        """No number is used twice, so a decision that is still open cannot land in a new bin."""
        self.memory.retire(max(self.memory.first_bin, bin_after(self._last_bin(snapshot))), everything=True)
        return replace(snapshot, levels=())

    def _pool(self, problem: Problem, overall: Belief, old: Pool | None) -> Pool | None:
        """The chain runs over the core's coefficients, with every other parameter following them."""
        settings, observations = self.shelf.settings, self.memory.observations
        if (settings.mode, settings.sampler) != ("thompson", "mcmc"):
            return None
        # It is rerun less often than the fit; in between, its draws move with the mode.
        if old and observations - old.drawn_at < _POOL_GROWTH * min(
            old.drawn_at, settings.half_life or np.inf
        ):
            return old
        places = np.flatnonzero(label.are_shared(overall.labels[: len(overall.factor.root)]))
        posterior, noise = problem.posterior(overall.spreads), np.zeros(len(overall.mean))

        def log_density(state: np.ndarray) -> float:
            noise[places] = state
            return posterior.at(overall.mean + departures_for(overall.factor, noise)).value

        rng = np.random.default_rng([settings.seed or 0, observations])
        return Pool(
            overall.labels[places], metropolis_draws(log_density, len(places), _POOL_DRAWS, rng), observations
        )
