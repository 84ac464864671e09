"""What Shelfwise earns in the benchmark shops: python -m loadtest.studies.shops [SECTION ...]"""

import os
import sys
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from loadtest.studies.ideal_listing import ideal_listing_gain
from loadtest.tables import chosen, header, row
from shelfwise.pricing.shop.tuning import Tuning
from shelfwise.simulation.experiment import SeedSummary, play_all
from shelfwise.simulation.shop_run import ORDERS_ONLY, ShopCase, ShopRun, shop_summary

SEEDS = [*range(3000, 3020)]  # the defaults were tuned on seeds below 100
MAIN = ("as-found", "well-priced", "substitutes", "small-shop", "no-costs")
OTHERS = ("insensitive", "sensitive", "loyal-pages", "rising", "cross-substitutes", "drifting", "seasonal")
_MANY_SEEDS = [*range(3000, 3100)]
_TRIAL_DAYS = 182
_TRIAL_SEEDS = [*range(3000, 3040)]


def _runs(cases: Sequence[ShopCase], seeds: Sequence[int]) -> Iterator[tuple[ShopCase, list[ShopRun]]]:
    runs = play_all(cases, seeds, os.cpu_count() or 1)
    for case in cases:
        yield case, [*islice(runs, len(seeds))]


def _report(cases: Sequence[ShopCase]) -> None:
    columns = "gain", "best possible", "share of that", "last ten days", "worst seed"
    header(
        "shop", "policy", *(f"prices: {each}" for each in columns), *(f"listing: {each}" for each in columns)
    )
    for case, runs in _runs(cases, SEEDS):
        summary = shop_summary(case, SEEDS, runs)
        cells = []
        for each in (summary["from_prices"], summary["with_listing"]):
            cells += [
                f"{each['gain']['mean']:+.1%}",
                f"{each['best_gain']:+.1%}",
                "{mean:.0%} ± {margin:.0%}".format(**each["share_of_best"]),
                f"{each['share_of_best_in_last_days']:.0%}",
                f"{each['gain']['worst']:+.1%}",
            ]
        row(f"`{case.world}`", f"`{case.policy}`", *cells)


def main_shops() -> None:
    _report([ShopCase(shop, policy) for policy in ("supcb", "thompson", ORDERS_ONLY) for shop in MAIN])


def other_shops() -> None:
    _report([ShopCase(shop, "thompson") for shop in OTHERS])


def ablation() -> None:
    """Switch each part off, and give the paired change in the gain from prices."""
    shops = "as-found", "well-priced", "substitutes", "cross-substitutes"
    usual = Tuning()
    variants = {
        "the defaults": usual,
        "no substitution": usual._replace(nested=0, shop_nested=0, no_nesting=(0, 1e-6)),
        "no evidence rule": usual._replace(needed_information=0, z=0),
        "no tests": usual._replace(test_size=0),
        "no tests and no evidence rule": usual._replace(test_size=0, needed_information=0, z=0),
        "no tests of whole categories": usual._replace(category_tests=0),
        "no substitution between categories": usual._replace(shop_nested=0),
        "no use of margins in the prior": usual._replace(informed=0, margin_slope=(0, 1e-6)),
    }
    header("variant", *(f"`{shop}`" for shop in shops))
    results = _runs(
        [
            ShopCase(shop, ORDERS_ONLY, tuning=each, finds_best=False)
            for each in variants.values()
            for shop in shops
        ],
        SEEDS,
    )
    defaults: dict[str, np.ndarray] = {}
    for name in variants:
        cells = []
        for case, runs in islice(results, len(shops)):
            gains = np.array([100 * (run.from_prices.sum() / run.baseline.sum() - 1) for run in runs])
            change = SeedSummary.of((gains - defaults.get(case.world, 0)).tolist())
            defaults.setdefault(case.world, gains)
            cells.append(f"{change.mean:+.1f} ± {change.margin:.1f} ({gains.min():+.1f})")
        row(name, *cells)


def sharing() -> None:
    """Switch off each thing that the listing and the rest of the shop share, where it should matter most."""
    usual = Tuning()
    variants = [
        ("the listing's measurements of sensitivity", "listing-heavy", usual._replace(uses_listing=False)),
        ("the shop's orders in the listing's prior", "no-history", usual._replace(shares_popularity=False)),
        ("the shop's orders in the listing's prior", "small-shop", usual._replace(shares_popularity=False)),
        ("the cost of displaced sales", "displacing", usual._replace(displacement=0)),
    ]
    header("without", "shop", "gain with it", "change")
    for name, shop, tuning in variants:
        cases = [ShopCase(shop, "thompson", tuning=each, finds_best=False) for each in (usual, tuning)]
        on, off = (
            np.array([100 * (run.with_listing.sum() / run.baseline.sum() - 1) for run in runs])
            for _, runs in _runs(cases, SEEDS[:10])
        )
        change = SeedSummary.of((off - on).tolist())
        row(name, f"`{shop}`", f"{on.mean():+.1f}", f"{change.mean:+.1f} ± {change.margin:.1f}")


def listing_limits() -> None:
    """Give what the ideal seller's listing gains in the two shops where Shelfwise's gains least."""
    ((_, runs),) = _runs([ShopCase("small-shop", "thompson", finds_best=False)], _MANY_SEEDS)
    gains = {
        ("small-shop", "Shelfwise"): [run.with_listing.sum() / run.baseline.sum() - 1 for run in runs],
        **{
            (shop, "ideal"): [ideal_listing_gain(shop, seed) for seed in _MANY_SEEDS]
            for shop in ("small-shop", "no-costs")
        },
    }
    header("shop", "seller", "gain on 20 seeds", "gain on 100 seeds", "seeds over 1.5% behind")
    for (shop, seller), each in gains.items():
        summaries = SeedSummary.of(each[: len(SEEDS)]), SeedSummary.of(each)
        cells = (f"{summary.mean:+.1%} ± {summary.margin:.1%}" for summary in summaries)
        row(f"`{shop}`", seller, *cells, sum(gain < -0.015 for gain in each))


def proof() -> None:
    """Look at the category holdout's interval every day, and compare it with the true gain so far."""
    trials = [
        ("as-found", ORDERS_ONLY, 0.5),
        ("as-found", ORDERS_ONLY, 0.25),
        ("substitutes", ORDERS_ONLY, 0.5),
        ("well-priced", ORDERS_ONLY, 0.5),
        ("cross-substitutes", ORDERS_ONLY, 0.5),
        ("drifting", ORDERS_ONLY, 0.5),
        ("substitutes", "thompson", 0.5),
    ]
    columns = (
        "true gain",
        "estimate",
        "covered at every look",
        "gain shown",
        "median day",
        "± at day 60",
        "± at the end",
    )
    header("shop", "policy", "held out", "runs", *columns)
    for shop, policy, share in trials:
        seeds = _TRIAL_SEEDS if policy == ORDERS_ONLY else SEEDS[:10]
        ((_, runs),) = _runs(
            [ShopCase(shop, policy, _TRIAL_DAYS, {"category_holdout": share}, finds_best=False)], seeds
        )
        covered = 0
        truths = []
        first_days = []
        for run in runs:
            gained, at_list_prices = run.gains_and_bases.cumsum(axis=0).T
            truth = gained / at_list_prices.clip(1e-9)
            looks = [(day, each) for day, each in enumerate(run.uplifts) if each and each.low is not None]
            covered += all(each.low <= truth[day] <= each.high for day, each in looks)
            first_days.append(next((day + 1 for day, each in looks if each.low > 0), np.inf))
            truths.append(truth[-1])
        median = np.median(first_days)
        row(
            f"`{shop}`",
            f"`{policy}`",
            f"{share:.0%}",
            len(runs),
            f"{np.mean(truths):+.1%}",
            f"{np.mean([run.uplifts[-1].estimate if run.uplifts[-1] else 0 for run in runs]):+.1%}",
            covered,
            int(np.isfinite(first_days).sum()),
            f"{median:.0f}" if np.isfinite(median) else f"over {_TRIAL_DAYS}",
            *(f"{np.median([_half_width(run, day) for run in runs]):.1%}" for day in (59, -1)),
        )


def _half_width(run: ShopRun, day: int) -> float:
    uplift = run.uplifts[day]
    return (uplift.high - uplift.low) / 2 if uplift and uplift.low is not None else np.inf


if __name__ == "__main__":
    sections = {
        "main": main_shops,
        "others": other_shops,
        "ablation": ablation,
        "sharing": sharing,
        "limits": listing_limits,
        "proof": proof,
    }
    for section in chosen(sections, sys.argv[1:]):
        section()
