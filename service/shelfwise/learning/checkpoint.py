"""A saved state of a learner."""

from dataclasses import dataclass

from shelfwise.learning.summary import Summary
from shelfwise.learning.time_blocks import TimeBlocks
from shelfwise.model.posterior import Posterior


@dataclass(frozen=True, eq=False)
class Checkpoint:
    """This is a learner as it once was, with all its bins merged into one."""

    fit: Posterior
    model_digest: str  # of the shelf that it was fitted for
    observations: int
    summary: Summary
    time_blocks: TimeBlocks
    retained: int  # the latest outcomes, which are not in the summary and must be supplied again
