"""The time of one uncached decision, beside Vowpal Wabbit's: python -m loadtest.decision"""

from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits
from vowpalwabbit import Workspace

from loadtest.tables import header, row
from loadtest.timing import against, microseconds
from shelfwise.catalog.building import build_shelf
from shelfwise.policies.decider import Decider
from shelfwise.simulation.run import run
from shelfwise.simulation.sellers import LearningSeller
from shelfwise.simulation.standard_worlds import WorldShape, draw_shop
from shelfwise.simulation.world import steady

SIZES = (1_000, 10_000, 100_000)


def main() -> None:
    rng = np.random.default_rng(1000)
    drawn = draw_shop(WorldShape(SIZES[-1], 10, 16, -5.0), rng, {})
    thousand = drawn._replace(items=drawn.items[: SIZES[0]])

    model = Workspace("--cb_explore_adf --quiet")
    lines = [
        "|x " + " ".join(f"{name}:{value}" for name, value in item.features.items())
        for item in thousand.items
    ]
    for index in range(200):
        model.learn([f"0:{-rng.random()}:0.5 {lines[index]}", lines[index + 1]])
    parsed = model.parse(lines)

    shelf = thousand.shelf()
    seller = LearningSeller(shelf, rng)
    run(steady(shelf, drawn.truth), seller, 20_000, rng)
    header("K = 10, d = 16", "thompson, µs", "supcb, µs", "supcb ÷ thompson", "each ÷ VW", "items left")
    for size in SIZES:
        jobs = []
        for mode in ("thompson", "supcb"):
            settings = drawn.settings.model_copy(update={"mode": mode})
            wider = build_shelf(settings, drawn.items[:size], shelf, is_used=False)
            decider = Decider(wider, seller.learner.snapshot)
            # Raw features are standardised afresh in every decision, so encoding is included.
            jobs.append(partial(decider.decide_uncached, decider.anonymous._replace(), rng))
        times = (f"{microseconds(job, 100_000 // size):,.0f}" for job in jobs)
        beside = [f"{against(job, partial(model.predict, parsed)):.2f}" for job in jobs if size == SIZES[0]]
        row(
            f"{size:,} items",
            *times,
            f"{against(*jobs[::-1], 3):.2f}",
            ", ".join(beside),
            len(decider.survivors_by_level[-1].rows),
        )
    model.finish_example(parsed)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
