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
    return float(np.median(timeit.repeat(job, number=calls, repeat=7))) / calls * 1e6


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
    header(
        "N = 1,000, K = 10, d = 16",
        "µs",
        "× VW",
        "with features encoded afresh",
        "µs at N = 10,000",
        "µs at N = 100,000",
    )
    for mode in ("thompson", "supcb"):
        settings = drawn.settings.model_copy(update={"mode": mode})
        shelf = thousand._replace(settings=settings).shelf()
        seller = LearningSeller(shelf, rng)
        run(steady(shelf, drawn.truth), seller, 20_000, rng)
        times = []
        for count in (1_000, 10_000, 100_000):
            wider = drawn._replace(settings=settings, items=drawn.items[:count]).shelf(shelf)
            decider = Decider(wider, seller.learner.snapshot)
            times.append(microseconds(partial(decider.decide_afresh, decider.anyone, rng), 200_000 // count))
            if count == 1_000:
                vowpal = microseconds(lambda: model.predict(parsed), 100)
                encoded = microseconds(partial(decider.decide, decider.anyone._replace(), rng), 200)
        row(
            mode,
            f"{times[0]:.0f}",
            f"{times[0] / vowpal:.2f}",
            f"{encoded / vowpal:.2f}",
            *(f"{each:,.0f}" for each in times[1:]),
        )
    row("Vowpal Wabbit's predict", f"{vowpal:.0f}", "1", "", "", "")
    model.finish_example(parsed)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
