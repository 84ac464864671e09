"""The learner, which turns outcomes into snapshots. The service and the simulator both run this class."""

from dataclasses import dataclass, replace

import numpy as np

from shelfwise.catalog.encoding import labels as label
from shelfwise.catalog.outcomes import Outcomes
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.covariance_factor import deviations_for
from shelfwise.choice.mcmc import metropolis_draws
from shelfwise.learning.checkpoint import Checkpoint
from shelfwise.learning.fit_problem import FitProblem
from shelfwise.learning.levels import REFIT_GROWTH, expansion_points, refit_levels
from shelfwise.learning.training_data import TrainingData
from shelfwise.model.posterior import Posterior
from shelfwise.policies.snapshot import EXPLOIT_BIN, PILOT_BIN, McmcDraws, Snapshot, bin_after

WINDOW = 20_000
_NO_GENERATION = -1
_MCMC_DRAWS = 64
_MCMC_RERUN_GROWTH = 0.1


@dataclass(eq=False)
class Learner:
    """A learner holds one shelf's training data and its latest snapshot."""

    shelf: Shelf
    snapshot: Snapshot
    bins_generation: int
    data: TrainingData
    window_size: int = WINDOW
    is_outdated: bool = False  # its fit was made for other outcomes, features or effects

    @staticmethod
    def empty(shelf: Shelf, window_size: int = WINDOW) -> "Learner":
        """Return a learner that has seen no outcome."""
        return Learner(shelf, Snapshot(), shelf.bins_generation, TrainingData(shelf), window_size)

    @property
    def batch_size(self) -> int:
        """Return how many new outcomes are worth a refit."""
        remembered = min(self.data.observations, self.shelf.settings.half_life or np.inf)
        return max(1, int(REFIT_GROWTH * remembered))

    def learn(self, outcomes: Outcomes | None, has_bins: bool = True) -> Snapshot:
        """Take in new outcomes and any change of `shelf`, refit, and summarise the window's overflow."""
        data = self.data
        snapshot = self.snapshot
        is_binned = has_bins and self.shelf.settings.mode_spec.uses_bins
        data.set_shelf(self.shelf)
        if self.bins_generation != self.shelf.bins_generation:
            snapshot = self._without_levels(snapshot)
            self.bins_generation = self.shelf.bins_generation
        if outcomes:
            data.add(outcomes)
        if not is_binned:
            snapshot = self._without_levels(snapshot)
        if data.observations:
            problem = data.in_all_bins()
            overall = problem.fit_with_scales(snapshot.fit)
            levels = refit_levels(data, snapshot.levels) if is_binned else ()
            snapshot = Snapshot(
                overall, levels=levels, mcmc_draws=self._mcmc_draws(problem, overall, snapshot.mcmc_draws)
            )
        self.snapshot = snapshot = replace(
            snapshot,
            version=self.snapshot.version + 1,
            observations=data.observations,
            bin_counts=dict(data.bin_counts),
            first_bin=data.first_bin,
            recent_visits=data.window.recent_visits() if self.shelf.settings.has_price_lists else None,
        )
        self.is_outdated = False
        self.summarise_beyond(self.window_size)
        return snapshot

    def summarise_beyond(self, count: int) -> None:
        """Keep at most `count` outcomes in the window, and summarise the older ones."""
        if (overflow := self.data.retained - count) > 0:
            self.data.summarise_oldest(
                overflow, lambda bin_: expansion_points(bin_, self.snapshot.levels, self.snapshot.fit)
            )

    def retract(self, count: int) -> None:
        """Forget the latest outcomes at the next refit.

        That choice depended on outcomes, so all bins are closed.
        """
        self.data.retract(min(count, self.data.retained))
        self.bins_generation = _NO_GENERATION
        self.is_outdated = True

    def checkpoint(self, is_summarised: bool = False) -> Checkpoint:
        """Return a checkpoint. If `is_summarised`, it needs no outcomes from the log to be restored."""
        data = self.data
        fit = self.snapshot.fit
        data.set_shelf(data.shelf)  # a restored learner's summaries may be for earlier features
        summary, retained = (data.summary(fit), 0) if is_summarised else (data.summary(), data.retained)
        time_blocks = data.time_blocks.since(data.observations - retained)
        digest = "" if self.is_outdated else data.shelf.model_digest
        return Checkpoint(fit, digest, data.observations, summary, time_blocks, retained)

    def restored_from(self, checkpoint: Checkpoint) -> "Learner":
        """Return the learner of a checkpoint.

        Its window is empty, and its bins and versions continue from now.
        """
        shelf = self.shelf
        count = checkpoint.observations
        first_bin = bin_after(max(self.data.first_bin, self._last_bin(self.snapshot)))
        counts, summaries = (
            ({PILOT_BIN: count}, {PILOT_BIN: checkpoint.summary.converted_to(shelf)}) if count else ({}, {})
        )
        data = TrainingData(shelf, count, counts, summaries, {}, first_bin, count, checkpoint.time_blocks)
        snapshot = Snapshot(checkpoint.fit, self.snapshot.version + 1, count, dict(counts), first_bin)
        return Learner(
            shelf,
            snapshot,
            shelf.bins_generation,
            data,
            self.window_size,
            checkpoint.model_digest != shelf.model_digest,
        )

    def _last_bin(self, snapshot: Snapshot) -> int:
        used = [*(level.bin for level in snapshot.levels), *self.data.bin_counts.keys() - {EXPLOIT_BIN}]
        return max(used, default=0)

    def _without_levels(self, snapshot: Snapshot) -> Snapshot:
        """Merge all bins into the pilot bin.

        No bin number is reused, so an open decision cannot land in a new bin.
        """
        self.data.retire(max(self.data.first_bin, bin_after(self._last_bin(snapshot))), everything=True)
        return replace(snapshot, levels=())

    def _mcmc_draws(self, problem: FitProblem, overall: Posterior, old: McmcDraws | None) -> McmcDraws | None:
        """Run the chain over the core's shared coefficients.

        Every other parameter takes its mean given them.
        """
        settings = self.shelf.settings
        observations = self.data.observations
        if settings.sampler != "mcmc" or not settings.mode_spec.accepts_mcmc:
            return None
        # It is rerun less often than the fit; in between, its draws move with the mode.
        if old and observations - old.drawn_at < _MCMC_RERUN_GROWTH * min(
            old.drawn_at, settings.half_life or np.inf
        ):
            return old
        indices = np.flatnonzero(label.are_shared(overall.labels[: len(overall.factor.root)]))
        log_posterior = problem.log_posterior(overall.prior_scales)
        noise = np.zeros(len(overall.mean))

        def log_density(state: np.ndarray) -> float:
            noise[indices] = state
            return log_posterior.at(overall.mean + deviations_for(overall.factor, noise)).value

        rng = np.random.default_rng([settings.seed or 0, observations])
        return McmcDraws(
            overall.labels[indices],
            metropolis_draws(log_density, len(indices), _MCMC_DRAWS, rng),
            observations,
        )
