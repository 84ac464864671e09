"""What the learner publishes and the policies read."""

from dataclasses import dataclass, field, replace

from shelfwise.choice.arrays import Floats
from shelfwise.choice.gaussian import Gaussian

PILOT_BIN = 0
PILOT_SIZE = 10
EXPLOIT_BIN = 99


@dataclass(frozen=True, eq=False)
class Level:
    """One rung of SupCB's ladder. Only `own.mean` depends on the outcomes in the level's own bin."""

    guide: Gaussian  # the fit to all lower bins
    own: Gaussian  # the bin's MLE, and the Hessian of the bin's offers at the guide's mean
    below: int  # the outcomes behind the guide
    inside: int  # the outcomes behind `own`

    def extended(self, prior: Gaussian) -> "Level":
        if len(self.guide.mean) == len(prior.mean):
            return self
        return replace(self, guide=self.guide.extended(prior), own=self.own.extended(prior))


@dataclass(frozen=True, eq=False)
class Snapshot:
    fit: Gaussian  # to all outcomes
    version: int = 0
    observations: int = 0
    bin_counts: dict[int, int] = field(default_factory=dict)
    levels: tuple[Level, ...] = ()  # bins 1, 2, ... as far as the first empty one; none during the pilot
    deviations: Floats | None = None  # MCMC draws, less the mode

    def extended(self, prior: Gaussian) -> "Snapshot":
        """Cover categories that were added after this snapshot was fitted."""
        pool_fits = self.deviations is not None and self.deviations.shape[1] == len(prior.mean)
        return replace(
            self,
            fit=self.fit.extended(prior),
            levels=tuple(level.extended(prior) for level in self.levels),
            deviations=self.deviations if pool_fits else None,
        )
