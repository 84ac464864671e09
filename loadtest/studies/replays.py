"""What Shelfwise earns on real orders: python -m loadtest.studies.replays ORDERS [SECTION ...]"""

import os
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np

from loadtest.tables import chosen, header, row
from shelfwise.catalog.building import build_shelf
from shelfwise.catalog.outcomes import LIST_PRICE
from shelfwise.files.daily_sales import DailySales, read_daily_sales
from shelfwise.files.tables.options import Source
from shelfwise.pricing.shop.price_gain import GAIN_PERIODS
from shelfwise.pricing.shop.tuning import Tuning
from shelfwise.simulation.experiment import SeedSummary, play_all
from shelfwise.simulation.price_loop import PriceLoop
from shelfwise.simulation.replay_run import ReplayCase, ReplayRun, replay_summary
from shelfwise.simulation.replayed_shops import REPLAYS, ReplayedShop, sampled_shop

SEEDS = [*range(3000, 3020)]  # the defaults were tuned on seeds below 100
MAIN = ("as-found", "specialist", "well-priced", "waiting", "slow")


def read_sales(path: str) -> DailySales:
    return read_daily_sales(Source(Path(path).read_bytes()), {}, time.time() * 1000)[0]


def case_of(sales: DailySales, shop: str, kind: type[ReplayCase] = ReplayCase, **fields) -> ReplayCase:
    return kind(shop, partial(sampled_shop, sales, REPLAYS[shop], None), **fields)


def _runs(cases: Sequence[ReplayCase], seeds: Sequence[int] = SEEDS) -> Iterator[list[ReplayRun]]:
    runs = play_all(cases, seeds, os.cpu_count() or 1)
    for _ in cases:
        yield [*islice(runs, len(seeds))]


def gains_header() -> None:
    gains = "gain", "best possible", "share of that"
    claims = "claimed", "covered", "mean error", "width"
    header("shop", *gains, *(f"last 30: {each}" for each in gains), "worst seed", "changes a month", *claims)


def gains_row(case: ReplayCase, seeds: Sequence[int], runs: Sequence[ReplayRun]) -> None:
    summary = replay_summary(case, seeds, runs)
    cells = []
    for span in (summary["whole_run"], summary["last_30_days"]):
        share = "{mean:.0%} ± {margin:.0%}".format(**span["share_of_best"])
        cells += ["{mean:+.2%} ± {margin:.2%}".format(**span["gain"]), f"{span['best_gain']:+.1%}", share]
    claim = summary["price_gain"]
    row(
        f"`{case.world}`",
        *cells,
        f"{summary['whole_run']['gain']['worst']:+.1%}",
        f"{summary['changes_a_month']:.2f}",
        f"{claim['estimate']:+.1%}",
        f"{claim['covered']} of {len(seeds)}",
        *(f"{100 * claim[name]:.1f}" for name in ("error", "width")),
    )


def gains(sales: DailySales, shops: Sequence[str], seeds: Sequence[int] = SEEDS) -> None:
    cases = [case_of(sales, shop) for shop in shops]
    gains_header()
    for case, runs in zip(cases, _runs(cases, seeds), strict=True):
        gains_row(case, seeds, runs)


def yardsticks(sales: DailySales) -> None:
    """Give the share of the best gain in `as-found` for a seller who is told only mean sensitivities."""
    found = []
    for seed in SEEDS:
        shop = sampled_shop(sales, REPLAYS["as-found"], None, seed)
        rates = shop.rates[-GAIN_PERIODS:].sum(axis=0)
        truth = shop.sensitivities
        of_categories = (np.bincount(shop.categories, truth) / np.bincount(shop.categories))[shop.categories]
        told = (
            replace(shop, sensitivities=each + 0 * truth) for each in (truth.mean(), of_categories, truth)
        )
        moves = [0 * truth, *(each.best_moves(-0.15, 0.15) for each in told)]
        profits = np.array([shop.profit(rates, each, each) for each in moves])
        found.append(profits[1:] / profits[0] - 1)
    *others, best = np.mean(found, axis=0)
    header("told the shop's mean", "told each category's")
    row(*(f"{each / best:.0%}" for each in others))


def _paired(sales: DailySales, shops: Sequence[str], variants: dict[str, dict]) -> None:
    """Give each variant's paired change in the gain over the whole run and in the last 30 days, in points."""
    header("variant", *(f"`{shop}`" for shop in shops))
    results = _runs([case_of(sales, shop, **fields) for fields in ({}, *variants.values()) for shop in shops])

    def points(runs: Sequence[ReplayRun]) -> np.ndarray:
        return 100 * np.array([[run.gain(), run.gain(GAIN_PERIODS)] for run in runs]).T

    usual = [*map(points, islice(results, len(shops)))]
    for name in variants:
        cells = []
        for before, runs in zip(usual, results, strict=False):
            whole, late = (SeedSummary.of(each.tolist()) for each in points(runs) - before)
            worst = min(run.gain() for run in runs)
            changes = np.mean([run.changes for run in runs])
            cells.append(
                f"{whole.mean:+.1f} ± {whole.margin:.1f} / {late.mean:+.2f} ± {late.margin:.2f} "
                f"({100 * worst:+.1f}; {changes:.1f})"
            )
        row(name, *cells)


def ablation(sales: DailySales) -> None:
    without = Tuning()._replace
    variants = {
        "the allowance for short tests": without(novelty_sd=1e-3),
        "margins in the prior": without(informed_odds=0, aware_odds=0, margin_slope=(0, 1e-3)),
        "the spread of margins in the prior": without(most_odds=1),
        "substitution": without(nested=0, nested_if_few=0, shop_nested=0, aware_odds=0),
        "tests of categories": without(tests_categories=False),
        "tests of the whole shop": without(tests_shop=False),
        "the steps that `max_price_change` carries over": without(carries_steps=False),
        "caution and the limit on likely losses": without(caution=0, large_loss=np.inf),
        "the limit on one product's loss": without(product_loss=np.inf),
        "the cost of a change": without(change_cost=0, least_gain=0),
    }
    shops = "as-found", "specialist", "one-category", "slow"
    _paired(sales, shops, {name: {"tuning": each} for name, each in variants.items()})


@dataclass(frozen=True)
class Disturbed(ReplayCase):
    """A replay with campaigns that nobody declares. What they sell counts neither as a gain nor as a loss."""

    campaign: str = ""
    days: tuple[int, ...] = ()

    def reporter(self, shop: ReplayedShop, loop: PriceLoop, seed: int) -> Callable:
        return getattr(_Campaigns(self, shop, loop, seed), self.campaign)


class _Campaigns:
    """Each public method turns a day's usual sales into the orders that Shelfwise gets."""

    def __init__(self, case: Disturbed, shop: ReplayedShop, loop: PriceLoop, seed: int) -> None:
        self._case = case
        self._shop = shop
        self._loop = loop
        self._rng = np.random.default_rng([seed, 2])
        self._chosen = np.zeros(len(shop.items), np.bool_)
        self._unsent = []

    def newsletter(self, sold):
        """Add 500 orders for 25 items that are below list price."""
        if self._is_on(1) and self._chosen.any():
            sold = sold + self._rng.multinomial(500, self._chosen / self._chosen.sum())
        return [self._loop.lines(sold, self._loop.prices)]

    def coupon(self, sold):
        """For five days, such items sell three times as well, and are paid 25% less."""
        is_on = self._is_on(5) & self._chosen
        return [self._loop.lines(sold * (1 + 2 * is_on), self._loop.prices * (1 - 0.25 * is_on))]

    def sale(self, sold):
        """For five days, the owner cuts their list prices by 20% instead."""
        loop = self._loop
        is_on = self._is_on(5) & self._chosen
        factors = np.where(is_on, 0.8, 1)
        if not np.allclose(loop.shelf.table[LIST_PRICE], self._shop.list_prices * factors):
            pairs = zip(self._shop.items, factors, strict=True)
            items = [item.model_copy(update={"price": item.price * factor}) for item, factor in pairs]
            loop.shelf = build_shelf(loop.shelf.settings, items, loop.shelf, is_used=False)
        return [loop.lines(sold * (1 + 2 * is_on), loop.prices)]

    def black_friday(self, sold):
        """For four days, the whole shop sells four times as much, and is paid 20% less."""
        is_on = self._is_on(4)
        return [self._loop.lines(sold * (1 + 3 * is_on), self._loop.prices * (1 - 0.2 * is_on))]

    def daily_file(self, sold):
        """Each day's orders come on the next day."""
        late, self._unsent = self._unsent, [self._loop.lines(sold, self._loop.prices)]
        return late

    def _is_on(self, length: int) -> bool:
        loop = self._loop
        day = loop.day - self._case.first_day
        if day in self._case.days:
            cheap = np.flatnonzero(loop.prices < 0.995 * loop.shelf.table[LIST_PRICE])
            self._chosen = np.isin(np.arange(len(self._chosen)), self._rng.permutation(cheap)[:25])
        return any(first <= day < first + length for first in self._case.days)


def campaigns(sales: DailySales) -> None:
    def disturbed(campaign: str, *days: int, **fields) -> dict:
        return {"kind": Disturbed, "campaign": campaign, "days": days, **fields}

    trusting = Tuning(spike_errors=np.inf, outlier_errors=np.inf)
    variants = {
        "newsletters on days 20, 40 and 55": disturbed("newsletter", 20, 40, 55),
        "newsletters on days 3, 10 and 17, amid the first tests": disturbed("newsletter", 3, 10, 17),
        "the same, with no guard against spikes": disturbed("newsletter", 3, 10, 17, tuning=trusting),
        "coupons on those days": disturbed("coupon", 3, 10, 17),
        "the owner's sales on those days": disturbed("sale", 3, 10, 17),
        "a Black Friday on day 3": disturbed("black_friday", 3),
        "orders as a daily file": disturbed("daily_file"),
    }
    _paired(sales, ("as-found", "well-priced"), variants)


if __name__ == "__main__":
    sections = {
        "main": partial(gains, shops=MAIN),
        "others": partial(gains, shops=[each for each in REPLAYS if each not in MAIN]),
        "more-seeds": partial(gains, shops=MAIN, seeds=range(3020, 3080)),
        "yardsticks": yardsticks,
        "campaigns": campaigns,
        "ablation": ablation,
    }
    wanted = [*chosen(sections, sys.argv[2:])]
    all_sales = read_sales(sys.argv[1])
    for section in wanted:
        section(all_sales)
