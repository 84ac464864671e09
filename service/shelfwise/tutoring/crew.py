"""How learners share the shelves, with no leader. Only a shelf's lease says who may publish.

A shelf stays with its learner, who has its state in memory. One that has none goes to the least loaded,
and a busy learner lets shelves go while that brings it nearer to the least loaded.
"""

import time
from collections.abc import Callable
from typing import NamedTuple

from shelfwise.store.roster import Duty
from shelfwise.tutoring.tutor import LEASE_SECONDS

_COURTESY_SECONDS = 0.5  # a free shelf is left for so long to a learner with less to do
_HALF_LIFE_SECONDS = 10.0
_FORGOTTEN_SECONDS = 60.0
_BALANCING_SECONDS = 5.0  # long enough for the last move to show in the roster
_BUSY = 0.05  # of a core; below this, a move costs more than it brings
_EVEN_ENOUGH = 0.2
_FIRST_GUESS_SECONDS = 0.01


class _Burden(NamedTuple):
    seconds: float  # of processor time for one refit
    busy_at: float


class Crew:
    def __init__(self, name: str, clock: Callable[[], float] = time.monotonic) -> None:
        self.name, self._clock = name, clock
        self.others: dict[str, Duty] = {}
        self._burdens: dict[str, _Burden] = {}
        self._balanced_at, self._worked_since = clock(), 0.0

    @property
    def duty(self) -> Duty:
        loads = self._loads()
        return Duty(sum(loads.values()), len(loads))

    def may_claim(self, owner: str, seconds_free: float) -> bool:
        """Of another's shelf, or nobody's, that has had work and no lease for so long."""
        if owner in self.others:
            return seconds_free > LEASE_SECONDS
        return seconds_free > _COURTESY_SECONDS or self.duty.load <= self._least_of_others()

    def is_busy_with(self, shelf: str) -> None:
        if shelf in self._burdens:
            seconds = self._burdens[shelf].seconds
        else:
            load, shelves = map(sum, zip(self.duty, *self.others.values(), strict=True))
            seconds = load / shelves if shelves else _FIRST_GUESS_SECONDS
        self._burdens[shelf] = _Burden(seconds, self._clock())

    def refitted(self, shelf: str, seconds: float) -> None:
        self._worked_since += seconds
        if burden := self._burdens.get(shelf):
            self._burdens[shelf] = burden._replace(seconds=(burden.seconds + seconds) / 2)

    def lost(self, shelf: str) -> None:
        self._burdens.pop(shelf, None)

    def to_let_go(self) -> list[str]:
        elapsed = self._clock() - self._balanced_at
        if elapsed < _BALANCING_SECONDS:
            return []
        is_busy, self._balanced_at, self._worked_since = (
            self._worked_since > _BUSY * elapsed,
            self._clock(),
            0.0,
        )
        loads, let_go = self._loads(), []
        mine, least = sum(loads.values()), self._least_of_others()
        if is_busy and mine - least > _EVEN_ENOUGH * mine:
            for shelf in sorted(loads, key=loads.__getitem__, reverse=True):
                # A shelf that is too light to matter is not worth restoring elsewhere.
                if 0.01 * mine < loads[shelf] < 0.75 * (mine - least):
                    mine, least = mine - loads[shelf], least + loads[shelf]
                    let_go.append(shelf)
        return let_go

    def _least_of_others(self) -> float:
        return min((duty.load for duty in self.others.values()), default=float("inf"))

    def _loads(self) -> dict[str, float]:
        ages = ((shelf, each.seconds, self._clock() - each.busy_at) for shelf, each in self._burdens.items())
        return {
            shelf: seconds * 0.5 ** (age / _HALF_LIFE_SECONDS)
            for shelf, seconds, age in ages
            if age < _FORGOTTEN_SECONDS
        }
