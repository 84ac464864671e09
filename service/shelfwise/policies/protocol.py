"""The interface that every policy implements."""

from enum import IntEnum
from typing import NamedTuple, Protocol

from shelfwise.choice.demand import Items, Offer
from shelfwise.policies.snapshot import PILOT_BIN


class Step(IntEnum):
    """This is the step of SupCB's loop at which a decision ended.

    The values are part of the storage format.
    """

    NONE = 0  # the policy has no levels
    FILL = 1  # (a), because the bin is short of its quota
    EXPLORE = 2  # (a), because a full bin knows too little of the offer
    EXPLOIT = 3  # (b)


# as the counters name them; the first is step 1
STEP_NAMES = tuple(step.name.lower() for step in Step if step)


class PolicyChoice(NamedTuple):
    """This is a policy's offer, with what SupCB or the pessimistic policy says about it."""

    offer: Offer
    bin: int = PILOT_BIN
    step: int = Step.NONE
    has_eliminated: bool = False  # whether step (c) dropped anything on the way
    lower_bound: float | None = None


class Policy(Protocol):
    """A policy is built once for a shelf and a snapshot. It never changes, so threads may share it."""

    randomised: bool

    def choose(self, items: Items, seed: int) -> PolicyChoice:
        """Choose an offer from at least one eligible item. All randomness comes from the seed."""


class ConfidenceBoundPolicy(Policy, Protocol):
    """This kind of policy shifts each utility by a fixed number of standard errors, and is not randomised."""

    shift: float  # in standard errors; negative for the worst case
