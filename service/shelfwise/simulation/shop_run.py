"""Running Shelfwise in a benchmark shop, day by day, with the service's own code for all that it decides."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from shelfwise.catalog.building import build_shelf
from shelfwise.catalog.local_time import DAY_MS
from shelfwise.catalog.settings import Settings
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import Floats, Indices
from shelfwise.choice.demand import Demand, Offer
from shelfwise.choice.likelihood import NO_PURCHASE
from shelfwise.holdout.categories import PriceUplift, clusters_of
from shelfwise.pricing.generation import PlanningInputs, explained_list, forecast_listing
from shelfwise.pricing.lists import PricingInputs, prices_under, with_popularity
from shelfwise.pricing.reasons import ShopStatus
from shelfwise.pricing.shop.periods import Events, OrderLines, SalesChanges, SalesHistory, ShopState, updated
from shelfwise.pricing.shop.tuning import Tuning
from shelfwise.simulation.experiment import POLICY_SETTINGS, SeedSummary
from shelfwise.simulation.sellers import LearningSeller
from shelfwise.simulation.shops import PAST_DAYS, SHOPS, Shop
from shelfwise.simulation.world import EQUAL_SLOTS, Visit, simulate_choice
from shelfwise.validation import parse

DAYS = 60
ORDERS_ONLY = "orders-only"  # the shop keeps its own listing, and sends nothing but orders
SHOP_POLICIES = ("supcb", "thompson", ORDERS_ONLY)
_LAST_DAYS = 10
_FIRST_DAY = 7_000  # since 1970; it begins a block of the category holdout
_DAYS_BETWEEN_SEARCHES = 15  # for the best prices, where demand changes
_NO_EVENTS = Events(np.empty(0, np.int64), np.empty(0, np.int64))


class ShopRun(NamedTuple):
    """These are the whole shop's expected profits on each day, under its true demand."""

    baseline: Floats  # at list prices, with the top earners in the listing
    from_prices: Floats  # at Shelfwise's prices, with the same listing
    with_listing: Floats  # at its prices, with its listing
    best_from_prices: Floats
    best_with_listing: Floats
    uplifts: list[PriceUplift | None]  # as the category holdout has measured them by each day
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
        self._shop, self._shelf = case.prepare(seed)
        self._for_seller, self._for_shoppers, self._for_days = (
            np.random.default_rng([seed, stream]) for stream in (1, 2, 3)
        )
        self._seller = LearningSeller(self._shelf, self._for_seller)
        self._history = SalesHistory(_FIRST_DAY * DAY_MS)

    def run(self) -> ShopRun:
        shelf = self._shelf
        at_list_prices = np.zeros(len(shelf.ids))
        lines = self._past_orders() if shelf.settings.category_holdout else []
        best = [(at_list_prices, self._shop.top_earners)] * 2
        profits = []
        uplifts = []
        gains_and_bases = []
        for day in range(self._case.days):
            shop = self._shop
            if self._case.finds_best and (
                day == 0 or (shop.is_changing and day % _DAYS_BETWEEN_SEARCHES == 0)
            ):
                best = shop.best_choices()
            prices = prices_under(self._seller.price_list, PricingInputs.of(shelf))[0]
            moves = prices / shop.list_prices - 1
            listing_units = self._sell(day, prices, lines)
            choices = (at_list_prices, shop.top_earners), (moves, shop.top_earners), *best
            baseline, from_prices, *most = (shop.profit_with(*each) for each in choices)
            profits.append([baseline, from_prices, shop.profit(moves, listing_units), *most])
            status = self._post_next_list(
                day, prices, OrderLines(*map(np.concatenate, zip(*lines, strict=True)))
            )
            lines = []
            uplifts.append(self._history.uplift(shelf.settings, status) if status else None)
            gains_and_bases.append(
                shop.gain_and_base(
                    ~self._history.periods[-1].is_held_out[clusters_of(shelf)], moves, listing_units
                )
            )
            self._shop = shop.after_a_day(self._for_days)
        baselines, *others = np.array(profits).T
        return ShopRun(
            baselines, others[0], others[1], others[2], others[3], uplifts, np.array(gains_and_bases)
        )

    def _past_orders(self) -> list[OrderLines]:
        """Return the orders of the days before Shelfwise, as an export would bring them."""
        shop = self._shop
        moves = np.zeros(shop.shape.items)
        listed = shop.listing_units(moves, shop.top_earners)
        usual = listed + shop.other_units(moves, listed)
        rng = self._for_shoppers
        return [
            self._lines(day, rng.poisson(usual * shop.noise(day, rng)), shop.list_prices, False)
            for day in range(-PAST_DAYS, 0)
        ]

    def _sell(self, day: int, prices: Floats, lines: list[OrderLines]) -> Floats:
        """Add the day's orders to `lines`, and return what the listing sold on average."""
        shop = self._shop
        moves = prices / shop.list_prices - 1
        noise = shop.noise(day, self._for_days)
        if self._case.policy == ORDERS_ONLY:
            expected = shop.listing_units(moves, shop.top_earners)
            sold = self._for_shoppers.poisson(expected * noise)
        else:
            expected, sold = self._serve_listing(moves, noise)
        others = self._for_shoppers.poisson(shop.other_units(moves, expected) * noise)
        lines += (
            self._lines(day, sold, prices, self._case.policy != ORDERS_ONLY),
            self._lines(day, others, prices, False),
        )
        return expected

    def _serve_listing(self, moves: Floats, noise: Floats) -> tuple[Floats, Indices]:
        """Send the day's visitors to the listing. Return its expected and its actual sales."""
        shop = self._shop
        shelf = self._shelf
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

    def _lines(self, day: int, sold: Indices, prices: Floats, is_credited: bool) -> OrderLines:
        rows = np.repeat(np.arange(len(sold)), sold)
        ones = np.ones(len(rows), np.int64)
        costs = np.where(self._shelf.has_cost, self._shop.costs, np.nan)[rows]
        noon = ones * round((_FIRST_DAY + day + 0.5) * DAY_MS)
        credited = np.full(len(rows), is_credited)
        return OrderLines(
            noon,
            self._shelf.keys[rows],
            ones,
            credited,
            ones,
            prices[rows],
            0 * ones,
            np.zeros(len(rows)),
            costs,
        )

    def _post_next_list(self, day: int, prices: Floats, lines: OrderLines) -> ShopStatus | None:
        shelf = self._shelf
        last = self._seller.price_list
        snapshot = self._seller.learner.snapshot
        listing = forecast_listing(shelf, snapshot, prices, self._shop.shape.visits)
        tomorrow = _FIRST_DAY + day + 1
        state = ShopState(shelf, tomorrow * DAY_MS - 1, prices, last.test_cost if last else 0.0)
        self._history = updated(self._history, state, SalesChanges(lines, _NO_EVENTS, _NO_EVENTS))
        history = self._history if shelf.settings.prices_for_shop else None
        planning_inputs = PlanningInputs(listing, history, tomorrow, self._case.tuning)
        price_list, reasons = explained_list(shelf, snapshot, last, self._for_seller, planning_inputs)
        self._shelf = with_popularity(shelf, price_list)
        self._seller.post(price_list)
        return reasons.shop if reasons else None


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
        share = ours.mean() / best.mean()
        margin = SeedSummary.of(((ours - share * best) / best.mean()).tolist()).margin
        return {
            "gain": SeedSummary.of(ours.tolist())._asdict() | {"worst": float(ours.min())},
            "best_gain": float(best.mean()),
            "share_of_best": {"mean": float(share), "margin": margin},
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
