"""What every policy is."""

from typing import NamedTuple, Protocol

from shelfwise.choice.demand import Items, Offer
from shelfwise.policies.snapshot import PILOT_BIN


class Choice(NamedTuple):
    offer: Offer
    bin: int = PILOT_BIN
    lower_bound: float | None = None


class Policy(Protocol):
    """Built once for a shelf and a snapshot, and never changed, so threads may share it."""

    randomised: bool

    def choose(self, items: Items, seed: int) -> Choice:
        """Pick from at least one item. All its randomness comes from the seed."""
