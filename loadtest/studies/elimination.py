"""What SupCB's steps do, and what elimination gains: python -m loadtest.studies.elimination"""

import math
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from loadtest.studies.regret import CATALOGUE_SEEDS, case, lost
from loadtest.tables import header, row
from loadtest.timing import against
from shelfwise.policies.decider import Decider, Decision
from shelfwise.policies.protocol import Step
from shelfwise.policies.supcb import supcb_policy
from shelfwise.simulation.experiment import Case, SeedSummary
from shelfwise.simulation.run import Run, run
from shelfwise.simulation.sellers import LearningSeller

CUSTOMERS = 15_000
without_elimination = partial(supcb_policy, z=math.inf)


class _Counting(LearningSeller):
    steps: Counter[object]

    def observe(self, decision: Decision, chosen: int) -> None:
        self.steps.update([decision.step, *["eliminated"] * decision.has_eliminated])
        super().observe(decision, chosen)


class StepShares(NamedTuple):
    run: Run
    steps: list[float]  # the shares of decisions that filled, explored, exploited and eliminated
    left: float  # this and the later fields describe the shelf at the end of the run
    best_kept: float
    offers_changed: float
    time_ratio: float


def run_with_elimination(each: Case, seed: int) -> StepShares:
    with threadpool_limits(1):
        world, _, rng = each.prepare(seed)
        seller = _Counting(world.shelf, np.random.default_rng([seed, 1]))
        seller.steps = Counter()
        whole = run(world, seller, each.customers, rng)
        typical_visit = next(world.visits)
        decider = seller.decider
        plain = Decider(decider.shelf, decider.snapshot, without_elimination)
        left = decider.survivors_by_level[-1].rows
        items = decider.items(decider.anonymous)
        offers = (
            [one.policy.choose(items, draw).offer.rows for one in (decider, plain)] for draw in range(500)
        )
        return StepShares(
            whole,
            [
                seller.steps[step] / each.customers
                for step in (Step.FILL, Step.EXPLORE, Step.EXPLOIT, "eliminated")
            ],
            len(left) / len(items.rows),
            np.isin(typical_visit.best_offer.rows, left).mean(),
            np.mean([set(one) != set(other) for one, other in offers]),
            against(
                *(partial(one.decide_uncached, one.anonymous, rng) for one in (decider, plain)), rounds=3
            ),
        )


def run_without_elimination(each: Case, seed: int) -> Run:
    with threadpool_limits(1):
        world, _, rng = each.prepare(seed)
        seller = LearningSeller(world.shelf, np.random.default_rng([seed, 1]), without_elimination)
        return run(world, seller, each.customers, rng)


def main() -> None:
    cases = {
        "catalogue, recent sales": (case("catalogue", "supcb", CUSTOMERS, sales="true"), 20),
        "quirks": (case("quirks", "supcb", CUSTOMERS), 6),
        "stock-out": (case("stock-out", "supcb", CUSTOMERS), 6),
        "small, assortment only": (case("small", "supcb", CUSTOMERS, "assortment"), 6),
    }
    steps = ("(a) quota", "(a) width", "(b)", "(c)")
    ends = ("left", "most left", "best kept", "offers changed")
    header("world", "seeds", *steps, *ends, "time ÷ without", "lost", "lost without", "difference")
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for name, (each, count) in cases.items():
            eliminating, without = (
                list(pool.map(partial(job, each), CATALOGUE_SEEDS[:count]))
                for job in (run_with_elimination, run_without_elimination)
            )
            runs, shares, left, kept, changed, ratios = zip(*eliminating, strict=True)
            figures = (*np.mean(shares, axis=0), np.mean(left), max(left), np.mean(kept), np.mean(changed))
            gap = SeedSummary.of(
                [100 * (a.share_lost() - b.share_lost()) for a, b in zip(runs, without, strict=True)]
            )
            cells = (
                f"{np.median(ratios):.2f}",
                lost(runs),
                lost(without),
                f"{gap.mean:+.2f} ± {gap.margin:.2f}",
            )
            row(name, count, *(f"{figure:.1%}" for figure in figures), *cells)


if __name__ == "__main__":
    main()
