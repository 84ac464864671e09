"""What the learner publishes and the policies read."""

from dataclasses import dataclass, field

from shelfwise.catalog.belief import Belief
from shelfwise.choice.arrays import Floats, Indices

PILOT_BIN = 0
PILOT_SIZE = 10
EXPLOIT_BIN = 99


def bin_after(bin_: int) -> int:
    return bin_ + 1 + (bin_ + 1 == EXPLOIT_BIN)


@dataclass(frozen=True, eq=False)
class Level:
    """One rung of SupCB's ladder. Only `own.mean` depends on the outcomes in the level's own bin."""

    bin: int
    guide: Belief  # the fit to all lower bins
    opened_at: int = 0  # in the shelf's observations
    quota: int = 0
    below: int = 0  # the outcomes behind the guide
    basis: str = ""  # of the shelf that the guide was fitted for
    own: Belief | None = (
        None  # once the quota is met: the bin's MLE, and the Hessian of its offers at the guide
    )
    inside: int = 0  # the outcomes behind `own`
    information: float = 0.0  # the purchases that the guide expects of them


@dataclass(frozen=True, eq=False)
class Pool:
    """MCMC draws, as the noise that gives each under the fit's factor."""

    labels: Indices
    noise: Floats  # (draws, labels)
    drawn_at: int  # in the shelf's observations


@dataclass(frozen=True, eq=False)
class Audience:
    """What a price list must know of the latest visits. None of it depends on what they bought."""

    shown: Indices  # the items' keys
    contexts: Floats  # (attributes, a few of the customers)
    layout: int  # the encoder's


@dataclass(frozen=True, eq=False)
class Snapshot:
    fit: Belief = field(default_factory=Belief.blank)  # to all outcomes
    version: int = 0
    observations: int = 0
    bin_counts: dict[int, int] = field(default_factory=dict)
    first_bin: int = 1  # lower ones have been merged into the pilot bin
    # From `first_bin` to the first that is short of its quota; none in the pilot.
    levels: tuple[Level, ...] = ()
    pool: Pool | None = None
    audience: Audience | None = None  # only where there are price lists
    closed_below: int = 0  # a price list has read the outcomes in lower bins, so they take nobody more
