"""The snapshot, which the learner publishes and the policies read."""

from dataclasses import dataclass, field

from shelfwise.choice.arrays import Floats, Indices
from shelfwise.model.posterior import Posterior

PILOT_BIN = 0
PILOT_SIZE = 10
EXPLOIT_BIN = 99


def bin_after(bin_: int) -> int:
    """Return the number of the next bin, skipping the one that is reserved for exploited decisions."""
    return bin_ + 1 + (bin_ + 1 == EXPLOIT_BIN)


@dataclass(frozen=True, eq=False)
class Level:
    """This is one of SupCB's levels. Only `bin_fit.mean` depends on the outcomes in the level's own bin."""

    bin: int
    lower_fit: Posterior  # the fit to all lower bins
    opened_at: int = 0  # in the shelf's observations
    quota: int = 0
    lower_count: int = 0  # the number of outcomes in `lower_fit`
    model_digest: str = ""  # of the shelf that `lower_fit` was fitted for
    bin_fit: Posterior | None = (
        None  # once the quota is met: the bin's own estimate, with its offers' Hessian at `lower_fit`
    )
    bin_count: int = 0  # the number of outcomes in `bin_fit`
    information: float = 0.0  # the purchases that `lower_fit` expects of them


@dataclass(frozen=True, eq=False)
class McmcDraws:
    """These are MCMC draws, each stored as the noise that produces it under the fit's covariance factor."""

    labels: Indices
    noise: Floats  # (draws, labels)
    drawn_at: int  # in the shelf's observations


@dataclass(frozen=True, eq=False)
class RecentVisits:
    """This is what a price list must know of the latest visits. None of it depends on what they bought."""

    shown: Indices  # the keys of the products that were shown
    contexts: Floats  # (attributes, a few of the customers)
    layout: int  # the encoder's layout


@dataclass(frozen=True, eq=False)
class Snapshot:
    """A snapshot is an immutable record of all that has been learned. Decisions read nothing else."""

    fit: Posterior = field(default_factory=Posterior.empty)  # the fit to all outcomes
    version: int = 0
    observations: int = 0
    bin_counts: dict[int, int] = field(default_factory=dict)
    first_bin: int = 1  # lower ones have been merged into the pilot bin
    # The levels run from `first_bin` to the first bin that is short of its quota. There are none during the
    # pilot.
    levels: tuple[Level, ...] = ()
    mcmc_draws: McmcDraws | None = None
    recent_visits: RecentVisits | None = None  # only where there are price lists
    closed_below: int = 0  # a price list has read the outcomes in lower bins, so they take nobody more
