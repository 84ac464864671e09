"""Running the cases of `shelfwise simulate`, with progress."""

import json
from argparse import Namespace
from collections.abc import Callable, Sequence
from typing import Any

from rich.table import Table

from shelfwise.cli.reading import plain_console, progress
from shelfwise.simulation.experiment import Case, play_all
from shelfwise.simulation.replay_run import ReplayCase
from shelfwise.simulation.shop_run import ShopCase

Summaries = list[dict[str, Any]]


def run_and_print(
    cases: Sequence[Case] | Sequence[ShopCase] | Sequence[ReplayCase],
    arguments: Namespace,
    summarise: Callable[..., dict[str, Any]],
    tabulate: Callable[[Summaries, int], Table],
    overall: Callable[[Summaries], dict[str, Any]] = lambda summaries: {},
) -> Summaries:
    """Run each case for every seed, and print and return the summaries."""
    seeds = [*range(arguments.first_seed, arguments.first_seed + arguments.seeds)]
    for case in cases:
        case.prepare(seeds[0])  # so that a refusal comes before the long run, not in the middle of it
    runs = play_all(cases, seeds, min(arguments.jobs, len(cases) * len(seeds)))
    summaries = []
    with progress(len(cases) * len(seeds)) as step:
        for case in cases:
            finished = []
            for seed in seeds:
                step(f"{case.world}: {case.policy}, seed {seed}")
                finished.append(next(runs))
            summaries.append(summarise(case, seeds, finished))
    if arguments.json:
        print(json.dumps({"seeds": seeds, "results": summaries, **overall(summaries)}, indent=2))
    else:
        plain_console().print(tabulate(summaries, len(seeds)))
    return summaries
