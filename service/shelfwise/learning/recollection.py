"""A learner as it once was, with all its bins as one."""

from dataclasses import dataclass

from shelfwise.catalog.belief import Belief
from shelfwise.learning.periods import Calendar
from shelfwise.learning.summary import Summary


@dataclass(frozen=True, eq=False)
class Recollection:
    fit: Belief
    basis: str  # of the shelf that it was fitted for
    observations: int
    summary: Summary
    calendar: Calendar
    retained: int  # the latest outcomes, which are not in the summary and must be supplied again
