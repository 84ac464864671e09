"""Choosing a shop's next prices. A move is price ÷ list price − 1.

Every price starts at list price. Once random steps have measured how the shop's customers react to prices, a
price moves towards the estimate of the best one. Prices change together, at the start of a round.
"""

from typing import NamedTuple

import numpy as np

from shelfwise.catalog.outcomes import LIST_PRICE
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import Flags, Floats, sums_by
from shelfwise.pricing.groups import MoveBounds, tied_means, ties_of
from shelfwise.pricing.listing_demand import ListingDemand
from shelfwise.pricing.lists import PricingInputs
from shelfwise.pricing.plan import Limits, Plan
from shelfwise.pricing.reasons import Cause, Reasons, Rule, binding_rules, first_cause, immovable_causes
from shelfwise.pricing.rounds import Round
from shelfwise.pricing.schedule import Schedule
from shelfwise.pricing.shop.best_moves import BestMoves
from shelfwise.pricing.shop.category_holdout import held_out_items, held_out_share
from shelfwise.pricing.shop.demand import DemandModel
from shelfwise.pricing.shop.outlook import Outlook
from shelfwise.pricing.shop.periods import SalesHistory
from shelfwise.pricing.shop.price_tests import Arms, DrawnTests, PriceTests
from shelfwise.pricing.shop.status import shop_status
from shelfwise.pricing.shop.tuning import Tuning

_LEAST_STEP = 0.01  # as a share of list price


class NextPeriod(NamedTuple):
    """The period that is being planned."""

    starts_ms: int
    limits: Limits
    is_held_out: bool  # every item keeps its list price
    last_round: Round | None  # with its age in this period


class ShopPlanner:
    """Fits a shop's demand, and plans the prices of one period."""

    def __init__(
        self, shelf: Shelf, history: SalesHistory, listing: ListingDemand, period: NextPeriod, tuning: Tuning
    ) -> None:
        self._shelf = shelf
        self._listing = listing
        self._period = period
        self._tuning = tuning
        self._products = shelf.products.indices
        self._ties = ties_of(shelf)
        before, low, high, _ = period.limits
        self._before = before / shelf.table[LIST_PRICE] - 1
        self._range = MoveBounds.of(shelf, shelf.low, shelf.high)
        self._allowed = self._range.shared(self._ties)
        self._reachable = MoveBounds.of(shelf, low, high).shared(self._ties)

        self._demand = DemandModel(shelf, history, tuning).fit()
        self._outlook = Outlook(shelf, self._demand, listing, self._before, tuning)
        self._exceptions = self._causes_to_stay()
        self._stays = np.any([flags for flags, _ in self._exceptions], axis=0)
        at_list_price = self._allowed.clip(np.zeros(len(before)))
        self._bounds = MoveBounds(*(np.where(self._stays, at_list_price, end) for end in self._allowed))
        self._best = BestMoves(shelf, self._outlook, self._bounds, self._demand.table.mean_changes(), tuning)
        self._status = shop_status(shelf, history, self._demand, self._outlook, self._best.moves, tuning)

    def plan(self) -> Plan:
        """Choose the prices, and give their reasons."""
        shelf = self._shelf
        is_measured = self._outlook.is_measured
        supported = np.where(self._stays | ~is_measured, 0.0, self._best.supported)
        wanted = self._best.if_worthwhile(supported, self._before) * is_measured
        last = self._period.last_round
        is_stopped = shelf.settings.paused or self._period.is_held_out
        if last and last.age < shelf.settings.hold_periods and not is_stopped:
            moves, drawn = self._reachable.clip(self._before), last
        else:
            drawn = self._new_round(wanted)
            moves = drawn.moves
        # A round that would change nothing is not begun, so that the next period may begin one.
        is_empty = not (drawn.age or drawn.steps.any()) and np.allclose(moves, self._before)
        return Plan(
            shelf.table[LIST_PRICE] * (1 + moves),
            self._reasons(supported, wanted, moves, drawn),
            None if is_stopped or is_empty else drawn,
            self._outlook.market.displaced(moves) * self._demand.has_evidence,
            self._demand.popularity if self._tuning.shares_popularity else np.empty(0),
        )

    def _causes_to_stay(self) -> list[tuple[Flags, Cause]]:
        """List the causes for which an item keeps its list price, whatever the demand."""
        shelf = self._shelf
        sales = self._demand.order_rates + np.nan_to_num(shelf.units_sold) + self._listing.units
        return [
            *immovable_causes(shelf, self._allowed),
            (np.full(len(sales), self._period.is_held_out), Cause.HOLDOUT),
            (sums_by(self._ties, shelf.available)[self._ties] == 0, Cause.UNAVAILABLE),
            (shelf.products.sums(sales)[self._products] == 0, Cause.NO_SALES),
        ]

    def _new_round(self, wanted: Floats) -> Round:
        shelf = self._shelf
        index = Schedule.of(shelf.settings).index_of(self._period.starts_ms)
        is_held_out = held_out_items(shelf, index)
        moves, steps, cost = self._tests(self._on_grid(wanted * ~is_held_out), is_held_out, index)
        if share := held_out_share(shelf):  # the moves that a category makes or forgoes are then random too
            others = (share - is_held_out) * self._bounds.clip(wanted)
        else:
            others = self._carried_steps(self._bounds.clip(wanted))
        return Round(shelf.keys, moves, steps + others, steps != 0, is_held_out, cost)

    def _tests(self, untested: Floats, is_held_out: Flags, period_index: int) -> DrawnTests:
        shelf = self._shelf
        status = self._status
        if status.state not in ("measuring", "pricing") or not status.test_budget_left:
            return DrawnTests(untested, 0 * untested, 0.0)
        starts = self._period.starts_ms
        ends = starts + shelf.settings.hold_periods * Schedule.of(shelf.settings).period
        down, up = (self._on_grid(untested + side * self._tuning.test_size) for side in (-1, 1))
        is_spared = tied_means(self._ties, (is_held_out | shelf.in_events(starts, ends)).astype(float)) > 0
        is_spared |= tied_means(self._ties, up - down) < 2 * _LEAST_STEP
        arms = Arms(untested, *(np.where(is_spared, untested, each) for each in (down, up)))
        tests = PriceTests(shelf, self._demand, self._outlook, self._best, arms, self._tuning)
        return tests.draw(period_index, status.test_budget_left)

    def _carried_steps(self, wanted: Floats) -> Floats:
        """Return what is left of the last round's steps, where `max_price_change` slows the way on."""
        last = self._period.last_round
        limit = self._shelf.settings.max_price_change
        if last is None or limit is None or not self._tuning.carries_steps:
            return 0 * wanted
        other = self._before - 2 * last.steps_at(self._shelf.keys, self._before)
        ours, others = (
            wanted.clip(each - limit * (1 + each), each + limit * (1 + each))
            for each in (self._before, other)
        )
        return np.asarray((ours - others) / 2)

    def _on_grid(self, moves: Floats) -> Floats:
        """Return the nearest moves that the next list can make."""
        list_prices = self._shelf.table[LIST_PRICE]
        moves = self._reachable.clip(self._bounds.clip(moves))
        prices = PricingInputs.of(self._shelf).nearest(list_prices * (1 + moves))
        return np.asarray(prices / list_prices - 1)

    def _reasons(self, supported: Floats, wanted: Floats, moves: Floats, drawn: Round) -> Reasons:
        shelf = self._shelf
        steps = drawn.steps_at(shelf.keys, moves)
        is_test = np.isin(shelf.keys, drawn.keys[drawn.is_test]) & (steps != 0)
        is_held_out = np.isin(shelf.keys, drawn.keys[drawn.is_held_out])
        wanted = np.where(is_test, moves, wanted * ~is_held_out)
        is_held = self._period.limits.is_held | (drawn.age > 0)
        distances = np.abs(self._allowed.clip(wanted) - moves) * shelf.table[LIST_PRICE]
        waits = is_held & (distances > shelf.settings.step * 0.51)  # more than rounding explains
        causes = [
            (is_test, Cause.TEST),
            *self._exceptions,
            (is_held_out, Cause.HOLDOUT),
            (~self._outlook.is_measured, Cause.NO_EVIDENCE),
            (wanted == 0, Cause.NEAR_BEST),
            (waits & (moves == 0), Cause.WAITING),
        ]
        # A rule limits a price that stays at the end of its range too, and a test that it cut short.
        wanted = np.where(~is_test & np.isclose(self._allowed.clip(supported), wanted), supported, wanted)
        wanted += (
            np.sign(steps) * (is_test & (np.abs(steps) < self._tuning.test_size - _LEAST_STEP)) * _LEAST_STEP
        )
        rules = binding_rules(
            wanted, self._range, self._allowed, self._allowed if drawn.age else self._reachable
        )
        rules[self._stays & (rules != Rule.MAX_PRICE_CHANGE)] = Rule.NONE
        return Reasons(
            first_cause(causes, Cause.ESTIMATE),
            np.where(waits, Rule.PRICE_HOLD_PERIODS, rules),
            shelf.products.sums(self._demand.orders)[self._products].astype(np.int64),
            self._listing.observations,
            self._outlook.sensitivities(),
            *self._outlook.forecast(moves),
            self._status,
        )
