"""Running Shelfwise in a replayed shop, day by day. The shop sends nothing but its orders."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from shelfwise.catalog.building import build_shelf
from shelfwise.catalog.outcomes import LIST_PRICE
from shelfwise.catalog.settings import Settings
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import Floats, Indices
from shelfwise.pricing.reasons import PriceGain
from shelfwise.pricing.shop.periods import OrderLines
from shelfwise.pricing.shop.price_gain import GAIN_PERIODS
from shelfwise.pricing.shop.tuning import Tuning
from shelfwise.simulation.experiment import SeedSummary, share_of_best
from shelfwise.simulation.price_loop import FIRST_DAY, PriceLoop
from shelfwise.simulation.replayed_shops import ReplayedShop
from shelfwise.simulation.shops import SHOP_SETTINGS
from shelfwise.validation import parse

REPLAY_SETTINGS = {**SHOP_SETTINGS, "min_margin": 0}
_MONTH = 30


class ReplayRun(NamedTuple):
    """The shop's expected profits on each day, on its real lines, and what Shelfwise said of them."""

    at_list_prices: Floats
    at_our_prices: Floats
    at_best_prices: Floats
    changes: float  # of an item's price in a month, on average
    claim: PriceGain  # on the last day

    def gain(self, days: int | None = None, best: bool = False) -> float:
        """Return the gain over list prices, in all days or in so many of the last."""
        span = slice(-days if days else None, None)
        earned = self.at_best_prices if best else self.at_our_prices
        return float(earned[span].sum() / max(self.at_list_prices[span].sum(), 1e-9) - 1)


class Shoppers:
    """A replayed shop's customers, who buy at each day's prices. They keep the record of what those earn."""

    def __init__(self, shop: ReplayedShop, shelf: Shelf, seed: int) -> None:
        self._shop = shop
        self._seed = seed
        self._best = shop.best_moves(shelf.low / shop.list_prices - 1, shelf.high / shop.list_prices - 1)
        self._moves = self._habits = np.zeros(len(shop.items))
        self._changes = 0
        self._profits: list[list[float]] = []

    def buy(self, moves: Floats) -> Indices:
        """Return each item's order lines on the next day."""
        shop = self._shop
        day = len(self._profits)
        choices = (0 * moves, 0 * moves), (moves, self._habits), (self._best, self._best)
        self._profits.append([shop.profit(shop.rates[day], *each) for each in choices])
        # Each day has its own stream, so that runs with other prices get nearly the same luck.
        sold = shop.sell(day, moves, self._habits, np.random.default_rng([self._seed, 1, day]))
        self._changes += int((~np.isclose(moves, self._moves, atol=1e-6)).sum())
        self._moves, self._habits = moves, shop.habits_after(self._habits, moves)
        return sold

    def run(self, claim: PriceGain) -> ReplayRun:
        at_list_prices, ours, best = np.array(self._profits).T
        return ReplayRun(
            at_list_prices, ours, best, self._changes / len(self._moves) / len(ours) * _MONTH, claim
        )


@dataclass(frozen=True)
class ReplayCase:
    """One replayed shop, under some settings."""

    world: str
    make_shop: Callable[[int], ReplayedShop]  # from a seed
    settings: Mapping[str, Any] = field(default_factory=dict)
    tuning: Tuning = field(default_factory=Tuning)
    first_day: int = FIRST_DAY
    policy = "orders-only"

    def prepare(self, seed: int) -> tuple[ReplayedShop, Shelf]:
        shop = self.make_shop(seed)
        return shop, build_shelf(
            parse(Settings, {**REPLAY_SETTINGS, "seed": seed, **self.settings}), shop.items
        )

    def play(self, seed: int) -> ReplayRun:
        """Run the case for one seed."""
        shop, shelf = self.prepare(seed)
        loop = PriceLoop(shelf, self.tuning, self.first_day)
        shoppers = Shoppers(shop, shelf, seed)
        report = self.reporter(shop, loop, seed)
        with threadpool_limits(1):
            for _ in shop.rates:
                status = loop.close_day(
                    report(shoppers.buy(loop.prices / loop.shelf.table[LIST_PRICE] - 1))
                ).shop_status
        return shoppers.run(status.gain if status else PriceGain())

    def reporter(
        self, shop: ReplayedShop, loop: PriceLoop, seed: int
    ) -> Callable[[Indices], list[OrderLines]]:
        """Return the function that turns a day's sales into the orders that Shelfwise gets on that day."""
        return lambda sold: [loop.lines(sold, loop.prices / loop.shelf.tax_factors, shop.quantities)]


def replay_summary(case: ReplayCase, seeds: Sequence[int], runs: Sequence[ReplayRun]) -> dict[str, Any]:
    """Summarise a case's runs. A gain is a share of the profit at list prices."""

    def over(days: int | None) -> dict[str, Any]:
        ours, best = (np.array([run.gain(days, each) for run in runs]) for each in (False, True))
        return {
            "gain": SeedSummary.of(ours.tolist())._asdict() | {"worst": float(ours.min())},
            "best_gain": float(best.mean()),
            "share_of_best": share_of_best(ours, best),
            "gain_by_seed": dict(zip(map(str, seeds), ours.tolist(), strict=True)),
        }

    claims = [(*run.claim[:3], run.gain(GAIN_PERIODS)) for run in runs if run.claim.estimate is not None]
    estimates, lows, highs, truths = np.array(claims, float).reshape(-1, 4).T
    means = {"estimate": estimates, "error": np.abs(estimates - truths), "width": highs - lows}
    return {
        "world": case.world,
        "days": len(runs[0].at_list_prices),
        "settings": dict(case.settings),
        "whole_run": over(None),
        "last_30_days": over(GAIN_PERIODS),
        "changes_a_month": float(np.mean([run.changes for run in runs])),
        "price_gain": {
            "given": len(claims),
            "covered": int(((lows <= truths) & (truths <= highs)).sum()),
            **{name: float(each.mean()) if claims else None for name, each in means.items()},
        },
    }
