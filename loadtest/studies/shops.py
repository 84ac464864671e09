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
    """Compare the claimed gains with the true ones after half a year, with and without a category holdout."""
    columns = "true gain", "estimate", "covered", "gain shown", "median day", "width"
    header("shop", "figure", "runs", *columns)
    for shop, share in (("as-found", 0), ("as-found", 0.5), ("substitutes", 0.5), ("well-priced", 0.5)):
        case = ShopCase(shop, ORDERS_ONLY, _TRIAL_DAYS, {"category_holdout": share}, finds_best=False)
        ((_, runs),) = _runs([case], SEEDS)
        found = []
        for run in runs:
            claims = [each.holdout_gain if share else each.gain for each in run.statuses]
            estimate, low, high, periods = claims[-1]
            gained, at_list_prices = run.gains_and_bases[-periods:].sum(axis=0)
            truth = gained / at_list_prices
            shown = (day for day, each in enumerate(claims, 1) if each and (each.low or 0) > 0)
            found.append((truth, estimate, low <= truth <= high, low > 0, next(shown, np.inf), high - low))
        truths, estimates, covered, is_shown, days, widths = np.array(found).T
        row(
            f"`{shop}`",
            "`price_uplift`" if share else "`price_gain`",
            len(runs),
            *(f"{each.mean():+.1%}" for each in (truths, estimates)),
            *(int(each.sum()) for each in (covered, is_shown)),
            f"{np.median(days):.0f}",
            f"{100 * widths.mean():.1f}",
        )


if __name__ == "__main__":
    sections = {
        "main": main_shops,
        "others": other_shops,
        "sharing": sharing,
        "limits": listing_limits,
        "proof": proof,
    }
    for section in chosen(sections, sys.argv[1:]):
        section()
