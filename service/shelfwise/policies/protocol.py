"""What every policy is."""

from typing import NamedTuple, Protocol

import numpy as np

from shelfwise.choice.demand import Items, Offer
from shelfwise.policies.snapshot import PILOT_BIN


class Choice(NamedTuple):
    offer: Offer
    bin: int = PILOT_BIN
    lower_bound: float | None = None


class Policy(Protocol):
    """Built once for a shelf and a snapshot, and never changed, so threads may share it."""

    randomised: bool

    def choose(self, items: Items, rng: np.random.Generator) -> Choice:
        """Pick from at least one item. How much of `rng` is used must not depend on any outcome."""
