"""Rounds. A shop's prices change together, and then stay for `price_hold_periods`."""

from dataclasses import dataclass

import numpy as np

from shelfwise.choice.arrays import Flags, Floats, Indices, find, take_or

_SAME_MOVE = 0.002


@dataclass(frozen=True, eq=False)
class Round:
    """What was drawn for a round. Each array has an entry for each item."""

    keys: Indices
    moves: Floats  # price ÷ list price − 1
    steps: Floats  # the random part of each move, whose mean over the possible draws is 0
    is_test: Flags
    is_held_out: Flags
    test_cost: float  # expected in one period
    age: int = 0  # the periods from its start to that of the list that carries it

    def steps_at(self, keys: Indices, moves: Floats) -> Floats:
        """Return the random part of these moves. It is 0 where a move is not the one that was drawn."""
        rows = find(keys, self.keys)
        is_as_drawn = np.abs(take_or(self.moves, rows, np.inf) - moves) < _SAME_MOVE
        return np.asarray(take_or(self.steps, rows, 0.0) * is_as_drawn)
