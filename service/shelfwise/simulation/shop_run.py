"""Running Shelfwise in a benchmark shop, day by day, with the service's own code for all that it decides."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from shelfwise.catalog.building import build_shelf
from shelfwise.catalog.settings import Settings
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import Floats, Indices
from shelfwise.choice.demand import Demand, Offer
from shelfwise.choice.likelihood import NO_PURCHASE
from shelfwise.pricing.lists import with_popularity
from shelfwise.pricing.reasons import ShopStatus
from shelfwise.pricing.shop.periods import OrderLines
from shelfwise.pricing.shop.tuning import Tuning
from shelfwise.simulation.experiment import POLICY_SETTINGS, SeedSummary, share_of_best
from shelfwise.simulation.price_loop import FIRST_DAY, PriceLoop
from shelfwise.simulation.sellers import LearningSeller
from shelfwise.simulation.shops import SHOPS, Shop
from shelfwise.simulation.world import EQUAL_SLOTS, Visit, simulate_choice
from shelfwise.validation import parse

DAYS = 60
ORDERS_ONLY = "orders-only"  # the shop keeps its own listing, and sends nothing but orders
SHOP_POLICIES = ("supcb", "thompson", ORDERS_ONLY)
_LAST_DAYS = 10
_DAYS_BETWEEN_SEARCHES = 15  # for the best prices, since demand drifts


class ShopRun(NamedTuple):
    """These are the whole shop's expected profits on each day, under its true demand."""

    baseline: Floats  # at list prices, with the top earners in the listing
    from_prices: Floats  # at Shelfwise's prices, with the same listing
    with_listing: Floats  # at its prices, with its listing
    best_from_prices: Floats
    best_with_listing: Floats
    statuses: list[ShopStatus | None]  # at the end of each day
    gains_and_bases: Floats  # (days, 2): see `Shop.gain_and_base`


@dataclass(frozen=True)
class ShopCase:
    """A case is one policy in one shop."""

    world: str
    policy: str
    days: int = DAYS
    settings: Mapping[str, Any] = field(default_factory=dict)
    tuning: Tuning = field(default_factory=Tuning)
    finds_best: bool = True  # if not, the best possible profits are the baseline's, which saves a search

    def prepare(self, seed: int) -> tuple[Shop, Shelf]:
        """Build the shop and its shelf. A seed gives every policy the same shop."""
        shop = Shop.drawn(SHOPS[self.world], np.random.default_rng([seed, 0]))
        fields = {**shop.settings, **POLICY_SETTINGS.get(self.policy, {}), "seed": seed, **self.settings}
        return shop, build_shelf(parse(Settings, fields), shop.items)

    def play(self, seed: int) -> ShopRun:
        """Run the case for one seed."""
        with threadpool_limits(1):
            return _Simulation(self, seed).run()


class _Simulation:
    def __init__(self, case: ShopCase, seed: int) -> None:
        self._case = case
        self._shop, shelf = case.prepare(seed)
        for_seller, self._for_shoppers, self._for_days = (
            np.random.default_rng([seed, stream]) for stream in (1, 2, 3)
        )
        self._seller = LearningSeller(shelf, for_seller)
        self._loop = PriceLoop(shelf, case.tuning, FIRST_DAY)

    def run(self) -> ShopRun:
        loop = self._loop
        at_list_prices = np.zeros(len(loop.shelf.ids))
        best = [(at_list_prices, self._shop.top_earners)] * 2
        profits = []
        statuses = []
        gains_and_bases = []
        for day in range(self._case.days):
            shop = self._shop
            if self._case.finds_best and day % _DAYS_BETWEEN_SEARCHES == 0:
                best = shop.best_choices()
            moves = loop.prices / shop.list_prices - 1
            listing_units, lines = self._sell(day, moves)
            choices = (at_list_prices, shop.top_earners), (moves, shop.top_earners), *best
            baseline, from_prices, *most = (shop.profit_with(*each) for each in choices)
            profits.append([baseline, from_prices, shop.profit(moves, listing_units), *most])
            drawn = loop.posted.later.round if loop.posted.later else None
            is_treated = ~drawn.is_held_out if drawn else np.ones(len(moves), np.bool_)
            gains_and_bases.append(shop.gain_and_base(is_treated, moves, listing_units))

            draft = loop.close_day(lines, self._seller.learner.snapshot, (day + 1) * shop.shape.visits)
            loop.shelf = with_popularity(loop.shelf, draft.price_list)
            self._seller.post(draft.price_list)
            statuses.append(draft.shop_status)
            self._shop = shop.after_a_day(self._for_days)
        baselines, *others = np.array(profits).T
        return ShopRun(
            baselines, others[0], others[1], others[2], others[3], statuses, np.array(gains_and_bases)
        )

    def _sell(self, day: int, moves: Floats) -> tuple[Floats, list[OrderLines]]:
        """Return what the listing sold on average, and the day's orders."""
        shop = self._shop
        noise = shop.noise(day, self._for_days)
        has_listing = self._case.policy != ORDERS_ONLY
        if has_listing:
            expected, sold = self._serve_listing(moves, noise)
        else:
            expected = shop.listing_units(moves, shop.top_earners)
            sold = self._for_shoppers.poisson(expected * noise)
        others = self._for_shoppers.poisson(shop.other_units(moves, expected) * noise)
        loop = self._loop
        return expected, [
            loop.lines(sold, loop.prices, is_credited=has_listing),
            loop.lines(others, loop.prices),
        ]

    def _serve_listing(self, moves: Floats, noise: Floats) -> tuple[Floats, Indices]:
        """Send the day's visitors to the listing. Return its expected and its actual sales."""
        shop = self._shop
        shelf = self._loop.shelf
        utilities = np.log(shop.listing_attractions(moves) * noise)
        demand = Demand(utilities, np.zeros(len(moves)), EQUAL_SLOTS)  # at the day's prices
        visit = Visit(shelf, None, demand, np.nan, Offer(shelf.in_stock[:0], moves[:0]), utilities)
        offers = Counter[bytes]()
        sold = np.zeros(len(moves), np.int64)
        for chance in self._for_shoppers.random(shop.shape.visits):
            decision = self._seller.offer(visit)
            chosen = simulate_choice(demand, decision.rows, decision.table, shelf.tax_factors, chance)[0]
            self._seller.observe(decision, chosen)
            offers[decision.rows.tobytes()] += 1
            if chosen != NO_PURCHASE:
                sold[decision.rows[chosen]] += 1
        shares = (
            shop.listing_units(moves, np.frombuffer(rows, np.int64)) * count for rows, count in offers.items()
        )
        return np.sum([*shares], axis=0) / shop.shape.visits, sold


def shop_summary(case: ShopCase, seeds: list[int], runs: list[ShopRun]) -> dict[str, Any]:
    """Summarise a case's runs. A gain is a share of the baseline's profit."""

    def gains(name: str, days: slice) -> Floats:
        return np.array([getattr(run, name)[days].sum() / run.baseline[days].sum() - 1 for run in runs])

    def described(name: str) -> dict[str, Any]:
        ours, best, late, late_best = (
            gains(each, days)
            for days in (slice(None), slice(-_LAST_DAYS, None))
            for each in (name, f"best_{name}")
        )
        return {
            "gain": SeedSummary.of(ours.tolist())._asdict() | {"worst": float(ours.min())},
            "best_gain": float(best.mean()),
            "share_of_best": share_of_best(ours, best),
            "share_of_best_in_last_days": float(late.mean() / late_best.mean()),
            "gain_by_seed": dict(zip(map(str, seeds), ours.tolist(), strict=True)),
        }

    return {
        "world": case.world,
        "policy": case.policy,
        "days": case.days,
        "settings": dict(case.settings),
        **{name: described(name) for name in ("from_prices", "with_listing")},
    }
