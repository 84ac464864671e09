"""Where the lost profit goes, by phase of a run: python -m loadtest.studies.losses

Three offers are compared with the best one, under the true demand. The greedy offer is the best one at the
posterior mean. "Wrong items" is what its items lose even at their best prices. "Wrong prices" is what its
prices lose besides. "Exploration" is what the offer that was served loses against the greedy offer.
"""

import os
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
from threadpoolctl import threadpool_limits

from loadtest.studies.regret import CATALOGUE_SEEDS, case
from loadtest.tables import header, row
from shelfwise.catalog.outcomes import PRICE
from shelfwise.choice.best_offer import best_offer, value_of
from shelfwise.choice.demand import Offer
from shelfwise.choice.model import expected_demand
from shelfwise.policies.decider import Decision
from shelfwise.simulation.experiment import Case, play_all
from shelfwise.simulation.run import run
from shelfwise.simulation.sellers import LearningSeller
from shelfwise.simulation.world import Visit

SAMPLES = 2_000
PHASES = {"first tenth": 0.1, "to half-way": 0.5, "second half": 1.0}


@dataclass
class Observed:
    """This seller passes everything on, and values the three offers at every so many visits."""

    seller: LearningSeller
    every: int
    visits: int = 0
    values: list[tuple[float, ...]] = field(default_factory=list)

    def offer(self, visit: Visit) -> Decision:
        decision = self.seller.offer(visit)
        if self.visits % self.every == 0:
            decider = self.seller.decider
            items = decider.items(visit.customer or decider.anonymous)
            greedy, _ = best_offer(items, expected_demand(items, decider.model))
            truth = visit.demand._replace(sensitivity=np.maximum(visit.demand.sensitivity, 1e-12))
            _, repriced = best_offer(items._replace(rows=np.sort(greedy.rows)), truth)
            served = Offer(decision.rows, decision.table[PRICE].copy())
            self.values.append(
                (visit.best, repriced, value_of(items, truth, greedy), value_of(items, truth, served))
            )
        self.visits += 1
        return decision

    def observe(self, decision: Decision, chosen: int) -> None:
        self.seller.observe(decision, chosen)


@dataclass(frozen=True)
class Losses:
    case: Case

    def play(self, seed: int) -> np.ndarray:
        """Return each phase's three losses, as percentages of the whole run's best value."""
        world, seller, rng = self.case.prepare(seed)
        observed = Observed(seller, self.case.customers // SAMPLES)
        with threadpool_limits(1):
            run(world, observed, self.case.customers, rng)
        values = np.array(observed.values)
        losses = -100 * np.diff(values) / values[:, 0].sum()
        edges = [round(end * len(values)) for end in (0, *PHASES.values())]
        return np.array([losses[start:end].sum(axis=0) for start, end in pairwise(edges)])


def main() -> None:
    header("supcb", *(f"{phase}: items, prices, exploration" for phase in PHASES), "in all")
    for world, sales in (
        ("published-2", "none"),
        ("published-3", "none"),
        ("quirks", "none"),
        ("real", "true"),
    ):
        cases = [Losses(case(world, "supcb", sales=sales))]
        mean = np.mean(list(play_all(cases, CATALOGUE_SEEDS[:10], os.cpu_count() or 1)), axis=0)
        row(world, *(", ".join(f"{loss:.1f}" for loss in phase) for phase in mean), f"{mean.sum():.1f}")


if __name__ == "__main__":
    main()
