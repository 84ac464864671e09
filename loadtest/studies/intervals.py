"""Whether SupCB's intervals can be believed: python -m loadtest.studies.intervals"""

import numpy as np
from threadpoolctl import threadpool_limits

from loadtest.studies.regret import SEEDS, case
from loadtest.tables import header, row
from shelfwise.choice.demand import demand_at
from shelfwise.choice.widths import utility_variances
from shelfwise.policies.ladder import survives
from shelfwise.simulation.run import run


def audit(world_name: str, seed: int) -> tuple[float, float, float]:
    """After 10,000 customers: each bin's coverage, and how often the best offer is dropped."""
    world, seller, rng = case(world_name, "supcb").prepare(seed)
    run(world, seller, 10_000, rng)
    decider, covered, on_offer, dropped = seller.decider, [], [], []
    for _ in range(50):
        here = next(world.visits)
        items = decider.items(here.customer or decider.anyone)
        offer, _, floors = decider.policy.climb(items, rng)
        dropped.append(not survives(items, here.best_offer, decider.policy.ladder, floors))
        prices = rng.uniform(items.low, items.high)
        prices[offer.rows] = offer.prices
        for level in decider.snapshot.levels[:-1]:
            appeal, sensitivity = demand_at(items._replace(min_sensitivity=-np.inf), level.own.mean)
            least, curvature, centre = utility_variances(items, level.own.covariance)
            error = appeal - here.demand.appeal - (sensitivity - here.demand.sensitivity) * prices
            holds = np.abs(error) <= 1.96 * np.sqrt(least + curvature * (prices - centre) ** 2)
            covered.append(holds.mean())
            on_offer.append(holds[offer.rows].mean())
    return np.mean(covered), np.mean(on_offer), np.mean(dropped)


if __name__ == "__main__":
    header(
        "world", "95% interval holds, any item and price", "on the served offer", "true best offer eliminated"
    )
    with threadpool_limits(1):
        for name in ("small", "store", "contextual", "low-conversion"):
            row(
                name, *(f"{rate:.1%}" for rate in np.mean([audit(name, seed) for seed in SEEDS[:10]], axis=0))
            )
