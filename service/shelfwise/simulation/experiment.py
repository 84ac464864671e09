"""Running named policies in named worlds, over many seeds."""

import multiprocessing
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np
from scipy.stats import t as student
from threadpoolctl import threadpool_limits

from shelfwise.catalog.modes import MODES
from shelfwise.choice.arrays import Floats
from shelfwise.policies.greedy import Greedy
from shelfwise.simulation.catalog_worlds import CATALOG_WORLDS, Sales, catalog_world
from shelfwise.simulation.disrupted_worlds import DISRUPTED_WORLDS
from shelfwise.simulation.run import Run, run
from shelfwise.simulation.sellers import LearningSeller, RandomSeller, Seller, TopSellers, explore_then_commit
from shelfwise.simulation.standard_worlds import PUBLISHED, SHAPES, Overrides, published, standard
from shelfwise.simulation.vowpal import DEFAULT_OPTIONS, VowpalSeller
from shelfwise.simulation.world import World

MakeWorld = Callable[[np.random.Generator, Overrides], World]
Result_co = TypeVar("Result_co", covariant=True)

WORLDS = (*SHAPES, *CATALOG_WORLDS, *PUBLISHED, *DISRUPTED_WORLDS)
POLICY_SETTINGS: dict[str, Overrides] = {
    **{mode: {"mode": mode} for mode in MODES},
    "mcmc": {"mode": "thompson", "sampler": "mcmc"},
    "textbook": {"mode": "supcb", "search": "exhaustive", "width": "itemwise"},
}
POLICIES = (*POLICY_SETTINGS, "greedy", "explore-then-commit", "top-sellers", "random", "vw")


def usual_length(name: str) -> int:
    """Return a world's default number of customers."""
    if name in CATALOG_WORLDS:
        return CATALOG_WORLDS[name].customers
    return 2_000 if name in PUBLISHED else 20_000


def world_named(
    name: str, customers: int, decide: str = "both", sales: Sales = "none", list_price: float | None = None
) -> MakeWorld:
    """Return the function that builds this world."""
    if name in CATALOG_WORLDS:
        return partial(catalog_world, CATALOG_WORLDS[name], sales=sales)
    if name in SHAPES:
        return partial(standard, SHAPES[name], decide=decide)
    if name in PUBLISHED:
        shape = PUBLISHED[name]
        return partial(published, shape._replace(list_price=list_price or shape.list_price))
    return partial(DISRUPTED_WORLDS[name], midway=customers // 2)


@dataclass(frozen=True)
class Case:
    """A case is one policy in one world."""

    world: str
    make_world: MakeWorld
    policy: str
    customers: int
    settings: Mapping[str, Any] = field(default_factory=dict)
    vw_options: str = DEFAULT_OPTIONS

    def prepare(self, seed: int) -> tuple[World, Seller, np.random.Generator]:
        """Build the world and the seller. A seed gives every policy the same world and the same shoppers."""
        for_world, for_seller, for_shoppers = (np.random.default_rng([seed, stream]) for stream in range(3))
        salt = {"seed": seed} if "pricing" in self.settings else {}  # it scatters a first list
        world = self.make_world(
            for_world,
            {**POLICY_SETTINGS.get(self.policy, POLICY_SETTINGS["thompson"]), **salt, **self.settings},
        )
        sellers: dict[str, Callable[[], Seller]] = {
            "greedy": lambda: LearningSeller(world.shelf, for_seller, Greedy),
            "explore-then-commit": lambda: explore_then_commit(world.shelf, for_seller, self.customers),
            "top-sellers": TopSellers,
            "random": lambda: RandomSeller(for_seller),
            "vw": lambda: VowpalSeller(for_seller, self.vw_options),
        }
        seller = sellers.get(self.policy, lambda: LearningSeller(world.shelf, for_seller))()
        return world, seller, for_shoppers

    def play(self, seed: int) -> Run:
        """Run the case for one seed."""
        world, seller, rng = self.prepare(seed)
        with threadpool_limits(1):
            return run(world, seller, self.customers, rng)


class Playable(Protocol[Result_co]):
    """This is anything that can be run for a seed."""

    def play(self, seed: int) -> Result_co: ...


def _play(case: Playable[Result_co], seed: int) -> Result_co:
    return case.play(seed)


def play_all(cases: Sequence[Playable[Result_co]], seeds: Sequence[int], jobs: int) -> Iterator[Result_co]:
    """Run every seed of the first case, then of the second, and so on."""
    work = [case for case in cases for _ in seeds], [*seeds] * len(cases)
    if jobs == 1:
        yield from map(_play, *work)
        return
    pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"))
    try:
        yield from pool.map(_play, *work)
    finally:
        pool.shutdown(cancel_futures=True)


class SeedSummary(NamedTuple):
    """This summarises one figure over the seeds."""

    mean: float
    margin: float | None  # half the 95% confidence interval of the mean
    worst: float

    @staticmethod
    def of(values: Sequence[float]) -> "SeedSummary":
        count = len(values)
        margin = None
        if count > 1:
            margin = float(student.ppf(0.975, count - 1) * np.std(values, ddof=1) / np.sqrt(count))
        return SeedSummary(float(np.mean(values)), margin, max(values))


def share_of_best(gains: Floats, best: Floats) -> dict[str, float | None]:
    """Return the ratio of the seeds' mean gain to their mean best one, with half of its 95% interval."""
    usual = max(float(best.mean()), 1e-9)
    share = float(gains.mean()) / usual
    return {"mean": share, "margin": SeedSummary.of(((gains - share * best) / usual).tolist()).margin}


def summary(case: Case, seeds: Sequence[int], runs: Sequence[Run]) -> dict[str, Any]:
    """Summarise a case's runs for `shelfwise simulate`."""
    lost = [each.share_lost() for each in runs]
    return {
        "world": case.world,
        "policy": case.policy,
        "customers": case.customers,
        "settings": dict(case.settings),
        "share_lost": SeedSummary.of(lost)._asdict(),
        "share_lost_first_tenth": SeedSummary.of([each.share_lost(0, 0.1) for each in runs])._asdict(),
        "share_lost_last_tenth": SeedSummary.of([each.share_lost(0.9) for each in runs])._asdict(),
        "regret": SeedSummary.of([each.regret for each in runs])._asdict(),
        "worst_seed": seeds[int(np.argmax(lost))],
        "share_lost_by_seed": dict(zip(map(str, seeds), lost, strict=True)),
        "regret_curve": np.mean([np.cumsum(each.best - each.earned) for each in runs], axis=0).tolist(),
    }
