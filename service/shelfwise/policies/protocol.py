"""What every policy is."""

from enum import IntEnum
from typing import NamedTuple, Protocol

from shelfwise.choice.demand import Items, Offer
from shelfwise.policies.snapshot import PILOT_BIN


class Step(IntEnum):
    """Where a customer's climb of SupCB's ladder ended. The values are part of the storage format."""

    NONE = 0  # there was no ladder
    FILL = 1  # (a), because the bin is short of its quota
    EXPLORE = 2  # (a), because a full bin knows too little of the offer
    EXPLOIT = 3  # (b)


STEP_NAMES = tuple(step.name.lower() for step in Step if step)  # in the counters; the first is step 1


class Choice(NamedTuple):
    offer: Offer
    bin: int = PILOT_BIN
    step: int = Step.NONE
    has_eliminated: bool = False  # whether step (c) dropped anything on the way
    lower_bound: float | None = None


class Policy(Protocol):
    """Built once for a shelf and a snapshot, and never changed, so threads may share it."""

    randomised: bool

    def choose(self, items: Items, seed: int) -> Choice:
        """Pick from at least one item. All its randomness comes from the seed."""
