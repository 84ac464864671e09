"""What the two ways of choosing prices take and give."""

from typing import NamedTuple

import numpy as np

from shelfwise.choice.arrays import Flags, Floats
from shelfwise.pricing.reasons import Reasons
from shelfwise.pricing.rounds import Round


class Limits(NamedTuple):
    """These are each item's present price, and the lowest and highest that the next list can give it."""

    before: Floats
    low: Floats
    high: Floats
    is_held: Flags  # its price changed too lately to change again


class Plan(NamedTuple):
    """A plan is the next list's prices, with what is recorded beside them."""

    prices: Floats
    reasons: Reasons | None = None
    round: Round | None = None
    displaced: Floats = np.empty(0)
    popularity: Floats = np.empty(0)
