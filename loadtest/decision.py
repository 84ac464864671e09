"""The time of one uncached decision, beside Vowpal Wabbit's: python -m loadtest.decision"""

import timeit
from collections.abc import Callable
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits
from vowpalwabbit import Workspace

from loadtest.tables import header, row
from shelfwise.policies.decider import Decider
from shelfwise.simulation.benchmarks import Shape, draw_shop
from shelfwise.simulation.run import run
from shelfwise.simulation.sellers import LearningSeller
from shelfwise.simulation.world import steady


def microseconds(job: Callable[[], object], calls: int) -> float:
    job()
    return min(timeit.repeat(job, number=calls, repeat=5)) / calls * 1e6


def against(job: Callable[[], object], yardstick: Callable[[], object]) -> float:
    """In alternating rounds, since a shared machine's speed drifts."""
    return float(np.median([microseconds(job, 30) / microseconds(yardstick, 20) for _ in range(11)]))


def main() -> None:
    rng = np.random.default_rng(1000)
    drawn = draw_shop(Shape(100_000, 10, 16, -5.0), rng, {})
    thousand = drawn._replace(items=drawn.items[:1_000])

    model = Workspace("--cb_explore_adf --quiet")
    lines = [
        "|x " + " ".join(f"{name}:{value}" for name, value in item.features.items())
        for item in thousand.items
    ]
    for index in range(200):
        model.learn([f"0:{-rng.random()}:0.5 {lines[index]}", lines[index + 1]])
    parsed = model.parse(lines)
    predict, sizes = partial(model.predict, parsed), (1_000, 10_000, 100_000)
    header(
        "K = 10, d = 16", "× VW at N = 1,000", "encoding features too", *(f"µs at {size:,}" for size in sizes)
    )
    for mode in ("thompson", "supcb"):
        settings = drawn.settings.model_copy(update={"mode": mode})
        shelf = thousand._replace(settings=settings).shelf()
        seller = LearningSeller(shelf, rng)
        run(steady(shelf, drawn.truth), seller, 20_000, rng)
        times, ratios = [], []
        for size in sizes:
            wider = drawn._replace(settings=settings, items=drawn.items[:size]).shelf(shelf)
            decider = Decider(wider, seller.learner.snapshot)
            uncached = partial(decider.decide_afresh, decider.anyone, rng)
            times.append(microseconds(uncached, 200_000 // size))
            if size == 1_000:
                described = partial(decider.decide, decider.anyone._replace(), rng)
                ratios = [against(uncached, predict), against(described, predict)]
        row(mode, *(f"{ratio:.2f}" for ratio in ratios), *(f"{each:,.0f}" for each in times))
    model.finish_example(parsed)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
