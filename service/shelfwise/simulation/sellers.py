"""The sellers that can be simulated: Shelfwise itself, and simple baselines."""

import sys
from collections.abc import Callable
from dataclasses import replace
from typing import Protocol

import numpy as np

from shelfwise.catalog.outcomes import Outcomes
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.demand import Items, Offer
from shelfwise.choice.likelihood import NO_PURCHASE
from shelfwise.learning.learner import Learner
from shelfwise.learning.outage_detector import OutageDetector
from shelfwise.policies.decider import Decider, Decision, first_that_fit
from shelfwise.policies.greedy import Greedy
from shelfwise.policies.protocol import Policy, PolicyChoice
from shelfwise.policies.registry import policy_for
from shelfwise.policies.snapshot import Snapshot
from shelfwise.pricing.generation import next_list
from shelfwise.pricing.lists import PriceList, PricingInputs, displaced_under, prices_under
from shelfwise.simulation.world import Visit


class Seller(Protocol):
    """A seller makes offers, and is told what was chosen."""

    def offer(self, visit: Visit) -> Decision: ...

    def observe(self, decision: Decision, chosen: int) -> None: ...


class LearningSeller:
    """This is the service's decider and learner, joined directly rather than through Redis.

    A customer comes each second, so `price_period_seconds` counts customers.
    """

    def __init__(
        self,
        shelf: Shelf,
        rng: np.random.Generator,
        make_policy: Callable[[Shelf, Snapshot], Policy] = policy_for,
        learn_until: float = np.inf,
    ) -> None:
        self.learner = Learner.empty(shelf)
        self.decider = Decider(shelf, self.learner.snapshot, make_policy)
        self._rng = rng
        self._make_policy = make_policy
        self._outcomes_left = learn_until
        self._outage_detector = OutageDetector()
        self._pending: list[tuple[Decision, int]] = []
        self._customers = 0
        self._list_rng = rng.spawn(1)[0]
        self.price_list: PriceList | None = None
        self._cohorts = self._cohort_deciders()

    def offer(self, visit: Visit) -> Decision:
        if visit.shelf is not self.learner.shelf or len(self._pending) >= self.learner.batch_size:
            self.learner.shelf = visit.shelf
            self.refit()
        decider = self.decider
        settings = visit.shelf.settings
        if settings.has_price_lists:
            if self._customers >= settings.price_period_seconds:
                learner = self.learner
                self.post(next_list(learner.shelf, learner.snapshot, self.price_list, self._list_rng))
            self._customers += 1
            decider = self._cohorts[self._customers % len(self._cohorts)]
        return decider.decide(visit.customer or decider.anonymous, self._rng)

    def post(self, price_list: PriceList) -> None:
        """Start a period with this list."""
        self._customers = 0
        self.price_list = price_list
        self._decide_from(self.learner.snapshot)

    def observe(self, decision: Decision, chosen: int) -> None:
        if self._outcomes_left <= 0 or not len(decision.rows):
            return
        self._outcomes_left -= 1
        self._pending.append((decision, chosen))
        if unwanted := self._outage_detector.observe(
            chosen != NO_PURCHASE, self.learner.shelf.settings.hold_when_silent
        ):
            learned = max(unwanted - len(self._pending), 0)
            del self._pending[-unwanted:]
            if unwanted > 1:
                self.learner.retract(learned)
                self.refit()

    def refit(self) -> None:
        outcomes = None
        if self._pending:
            decisions, chosen = zip(*self._pending, strict=True)
            tables = [each.table for each in decisions]
            contexts = [each.context for each in decisions]
            keys = self.decider.shelf.keys[np.concatenate([each.rows for each in decisions])]
            bins = [each.bin for each in decisions]
            outcomes = Outcomes.served(
                tables, keys, contexts, chosen, bins, self.decider.shelf.encoder.layout
            )
            self._pending.clear()
        self._decide_from(self.learner.learn(outcomes))

    def _decide_from(self, snapshot: Snapshot) -> None:
        if self.price_list:
            snapshot = replace(snapshot, closed_below=self.price_list.closed_below)
        self.decider = Decider(self.learner.shelf, snapshot, self._make_policy)
        self._cohorts = self._cohort_deciders()

    def _cohort_deciders(self) -> list[Decider]:
        inputs = PricingInputs.of(self.decider.shelf)
        cohorts = prices_under(self.price_list, inputs) if inputs.settings.has_price_lists else ()
        displaced = displaced_under(self.price_list, inputs)
        return [self.decider.with_fixed_prices(prices, displaced) for prices in cohorts]


class RandomOffers:
    """This policy offers random items at random prices."""

    randomised = True

    def __init__(self, shelf: Shelf, snapshot: Snapshot) -> None:
        self._shelf = shelf

    def choose(self, items: Items, seed: int) -> PolicyChoice:
        rng = np.random.default_rng(seed)
        shuffled = items.rows[np.argsort(rng.random(len(items.rows)) - items.pinned[items.rows])]
        rows = np.array(first_that_fit(self._shelf, shuffled, items.max_items))
        steps = np.rint((items.high[rows] - items.low[rows]) / items.step)
        return PolicyChoice(
            Offer(rows, items.low[rows] + items.step * np.floor(rng.random(len(rows)) * (steps + 1)))
        )


class RandomSeller:
    """This seller makes random offers, and learns nothing."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._rng = rng
        self._decider: Decider | None = None

    def offer(self, visit: Visit) -> Decision:
        if self._decider is None or visit.shelf is not self._decider.shelf:
            # With this many observations, the ramp-up no longer holds prices near list price.
            self._decider = Decider(visit.shelf, Snapshot(observations=sys.maxsize), RandomOffers)
        return self._decider.decide_uncached(visit.customer or self._decider.anonymous, self._rng)

    def observe(self, decision: Decision, chosen: int) -> None:
        pass


def explore_then_commit(shelf: Shelf, rng: np.random.Generator, customers: int) -> Seller:
    """Return a seller that explores and then commits.

    It offers at random to the first T^(2/3) customers, and then keeps the best offer under their fit.
    """
    trial = round(customers ** (2 / 3))

    def make_policy(shelf: Shelf, snapshot: Snapshot) -> Policy:
        return (RandomOffers if snapshot.observations < 0.97 * trial else Greedy)(shelf, snapshot)

    return LearningSeller(shelf, rng, make_policy, learn_until=trial)


class TopSellers:
    """This seller offers the truly most popular items at list price, like a sales ranking without noise."""

    def offer(self, visit: Visit) -> Decision:
        shelf = visit.shelf
        stock = visit.shelf.in_stock
        ranking = np.lexsort((-visit.popularity[stock], ~shelf.pinned[stock]))
        rows = np.array(first_that_fit(shelf, stock[ranking], shelf.settings.max_items))
        return Decision(rows, shelf.table.take(rows, axis=1), shelf.unknown_context, 0, np.nan)

    def observe(self, decision: Decision, chosen: int) -> None:
        pass
