"""Dividing the shelves among learners, with no coordinator. Only a shelf's lease decides who may publish.

A shelf stays with its learner, which has its state in memory. A shelf without one goes to the least loaded. A
busy learner releases shelves for as long as that brings its load closer to the lowest.
"""

import time
from collections.abc import Callable
from typing import NamedTuple

from shelfwise.store.repositories.heartbeats import Load
from shelfwise.trainer.shelf_trainer import LEASE_SECONDS

_GRACE_SECONDS = 0.5  # a free shelf is left this long for a learner with less to do
_HALF_LIFE_SECONDS = 10.0
_FORGOTTEN_SECONDS = 60.0
_BALANCING_SECONDS = 5.0  # long enough for the last move to show in the heartbeats
_BUSY = 0.05  # of a core; below this, a move costs more than it brings
_EVEN_ENOUGH = 0.2
_FIRST_GUESS_SECONDS = 0.01


class _ShelfCost(NamedTuple):
    seconds: float  # of processor time for one refit
    busy_at: float


class LoadBalancer:
    """This tracks one learner's load and compares it with the others'."""

    def __init__(self, name: str, clock: Callable[[], float] = time.monotonic) -> None:
        self.name = name
        self._clock = clock
        self.others: dict[str, Load] = {}
        self._costs: dict[str, _ShelfCost] = {}
        self._balanced_at = clock()
        self._worked_since = 0.0

    @property
    def load(self) -> Load:
        """Return this learner's load, in which a shelf counts for less the longer it has been idle."""
        loads = self._loads()
        return Load(sum(loads.values()), len(loads))

    def may_claim(self, owner: str, seconds_free: float) -> bool:
        """Tell whether to claim a shelf that has had work, and no lease, for `seconds_free`."""
        if owner in self.others:
            return seconds_free > LEASE_SECONDS
        return seconds_free > _GRACE_SECONDS or self.load.seconds <= self._least_of_others()

    def mark_busy(self, shelf: str) -> None:
        if shelf in self._costs:
            seconds = self._costs[shelf].seconds
        else:
            total, shelves = map(sum, zip(self.load, *self.others.values(), strict=True))
            seconds = total / shelves if shelves else _FIRST_GUESS_SECONDS
        self._costs[shelf] = _ShelfCost(seconds, self._clock())

    def record_refit(self, shelf: str, seconds: float) -> None:
        self._worked_since += seconds
        if cost := self._costs.get(shelf):
            self._costs[shelf] = cost._replace(seconds=(cost.seconds + seconds) / 2)

    def remove(self, shelf: str) -> None:
        self._costs.pop(shelf, None)

    def shelves_to_release(self) -> list[str]:
        """Return the shelves that another learner should take."""
        elapsed = self._clock() - self._balanced_at
        if elapsed < _BALANCING_SECONDS:
            return []
        is_busy = self._worked_since > _BUSY * elapsed
        self._balanced_at = self._clock()
        self._worked_since = 0.0
        loads = self._loads()
        released = []
        mine = sum(loads.values())
        least = self._least_of_others()
        if is_busy and mine - least > _EVEN_ENOUGH * mine:
            for shelf in sorted(loads, key=loads.__getitem__, reverse=True):
                # A shelf that is too light to matter is not worth restoring elsewhere.
                if 0.01 * mine < loads[shelf] < 0.75 * (mine - least):
                    mine = mine - loads[shelf]
                    least = least + loads[shelf]
                    released.append(shelf)
        return released

    def _least_of_others(self) -> float:
        return min((load.seconds for load in self.others.values()), default=float("inf"))

    def _loads(self) -> dict[str, float]:
        ages = ((shelf, each.seconds, self._clock() - each.busy_at) for shelf, each in self._costs.items())
        return {
            shelf: seconds * 0.5 ** (age / _HALF_LIFE_SECONDS)
            for shelf, seconds, age in ages
            if age < _FORGOTTEN_SECONDS
        }
