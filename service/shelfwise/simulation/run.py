"""Running one seller in one world."""

from collections import deque
from dataclasses import dataclass
from itertools import islice

import numpy as np

from shelfwise.choice.arrays import Floats
from shelfwise.choice.likelihood import NO_PURCHASE
from shelfwise.policies.decider import Decision
from shelfwise.simulation.sellers import Seller
from shelfwise.simulation.world import World, simulate_choice

SEGMENTS = 100


@dataclass(frozen=True)
class Run:
    """These are expected values under the true demand, summed over each hundredth of the customers."""

    best: Floats
    earned: Floats
    revenue: Floats
    forecast: Floats  # of that revenue, by the seller's own model

    def share_lost(self, start: float = 0.0, end: float = 1.0) -> float:
        """Return the share of the best value that was lost between these shares of the run."""
        segments = slice(round(start * SEGMENTS), round(end * SEGMENTS))
        return float(1 - self.earned[segments].sum() / self.best[segments].sum())

    @property
    def regret(self) -> float:
        return float(self.best.sum() - self.earned.sum())


def run(world: World, seller: Seller, customers: int, rng: np.random.Generator) -> Run:
    """Serve the customers one by one, and report their outcomes to the seller."""
    chances = rng.random(customers)
    delays = rng.integers(0, world.wait + 1, customers)
    pays_costs = world.shelf.settings.objective == "profit"
    values = np.empty((customers, 4))
    open_decisions: deque[tuple[int, Decision, int]] = deque()
    for now, visit in enumerate(islice(world.visits, customers)):
        decision = seller.offer(visit)
        chosen, revenue, cost = simulate_choice(
            visit.demand, decision.rows, decision.table, visit.shelf.tax_factors, chances[now]
        )
        values[now] = visit.best, revenue - pays_costs * cost, revenue, decision.expected_revenue
        if chosen != NO_PURCHASE:
            world.on_sale(int(decision.rows[chosen]))
        chosen = chosen if visit.is_reported else NO_PURCHASE
        # As in the service: outcomes are learned in decision order, up to the first that is still open.
        open_decisions.append(
            (now + (world.wait if chosen == NO_PURCHASE else delays[now]), decision, chosen)
        )
        while open_decisions and open_decisions[0][0] <= now:
            seller.observe(*open_decisions.popleft()[1:])
    return Run(*np.add.reduceat(values, np.arange(SEGMENTS) * customers // SEGMENTS).T)
