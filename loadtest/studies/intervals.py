"""The coverage of the model's 95% intervals: python -m loadtest.studies.intervals"""

import numpy as np
from threadpoolctl import threadpool_limits

from loadtest.studies.regret import SEEDS, case
from loadtest.studies.shoppers import item_estimates, random_traffic, trained_learner
from loadtest.tables import header, row
from shelfwise.choice.arrays import Z_95
from shelfwise.choice.confidence_widths import utility_variances
from shelfwise.choice.model import expected_demand
from shelfwise.model.posterior import model_of
from shelfwise.simulation.catalog_worlds import CatalogShape, draw_catalog
from shelfwise.simulation.run import run


def item_coverage(base: float, size: int, customers: int, seed: int) -> tuple[float, float, float]:
    """Make random offers of 40 items.

    Return the conversion, and how often the 95% intervals hold the truth.
    """
    rng = np.random.default_rng(seed)
    settings, stock = draw_catalog(
        CatalogShape(40, base, 0.7, 0.35), 40, rng, {"mode": "thompson", "max_items": size}
    )
    typical_visit = stock.visit(settings)
    outcomes = random_traffic(typical_visit, customers, rng, size)
    found = item_estimates(
        trained_learner(typical_visit.shelf, outcomes, window_size=customers // 2, batch=customers // 10)
    )
    return (
        np.mean(outcomes.chosen >= 0),
        np.mean(np.abs(found.appeal - stock.appeal) <= Z_95 * found.appeal_error),
        np.mean(np.abs(found.sensitivity - stock.sensitivity) <= Z_95 * found.sensitivity_error),
    )


def audit(world_name: str, seed: int) -> tuple[float, float]:
    """Return each full bin's coverage after 10,000 customers."""
    world, seller, rng = case(world_name, "supcb").prepare(seed)
    run(world, seller, 10_000, rng)
    decider = seller.decider
    covered = []
    on_offer = []
    for draw in range(50):
        typical_visit = next(world.visits)
        items = decider.items(typical_visit.customer or decider.anonymous)
        offer = decider.policy.choose(items, draw).offer
        prices = rng.uniform(items.low, items.high)
        prices[offer.rows] = offer.prices
        for model in (
            model_of(decider.shelf, level.bin_fit) for level in decider.snapshot.levels if level.bin_fit
        ):
            appeal, sensitivity, _ = expected_demand(items._replace(min_sensitivity=-np.inf), model)
            least, curvature, centre = utility_variances(
                items, model._replace(first_slot=len(model.factor.root))
            )
            error = (
                appeal
                - typical_visit.demand.base_utility
                - (sensitivity - typical_visit.demand.sensitivity) * prices
            )
            holds = np.abs(error) <= Z_95 * np.sqrt(least + curvature * (prices - centre) ** 2)
            covered.append(holds.mean())
            on_offer.append(holds[offer.rows].mean())
    return np.mean(on_offer), np.mean(covered)


def _mean_row(name: str, rates: list[tuple[float, ...]]) -> None:
    row(name, *(f"{rate:.1%}" for rate in np.mean(rates, axis=0)))


if __name__ == "__main__":
    with threadpool_limits(1):
        header("offer size", "conversion", "interval holds an item's appeal", "its sensitivity")
        for size, base in ((5, -6.0), (5, -4.0), (5, -0.5), (5, 1.0), (1, 1.0)):
            _mean_row(str(size), [item_coverage(base, size, 20_000, seed) for seed in SEEDS])
        header("world", "a bin's interval holds a served item", "any item at any price")
        for name in ("store", "quirks"):
            _mean_row(name, [audit(name, seed) for seed in SEEDS[:10]])
