"""Drawing the next price list. Each customer's decision then chooses among the items at those prices."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import Floats
from shelfwise.choice.random_numbers import new_seed
from shelfwise.holdout.uplift import HELD_OUT
from shelfwise.model.posterior import Posterior
from shelfwise.policies.snapshot import Snapshot
from shelfwise.policies.supcb import with_first_level
from shelfwise.pricing.change_limits import arm_of, limits_for
from shelfwise.pricing.listing_demand import ListingDemand, listing_demand
from shelfwise.pricing.listing_planning import ListingPlanner
from shelfwise.pricing.lists import PriceList, PricingInputs, prices_under
from shelfwise.pricing.plan import Plan
from shelfwise.pricing.reasons import Reasons
from shelfwise.pricing.shop.periods import SalesHistory
from shelfwise.pricing.shop.planning import NextPeriod, ShopPlanner
from shelfwise.pricing.shop.tuning import Tuning


class PlanningInputs(NamedTuple):
    """This is what a posted list needs besides the listing's model."""

    listing: ListingDemand | None = None  # None leaves the list without reasons
    history: SalesHistory | None = None  # with one, the prices are chosen for the whole shop
    starts_ms: int = 0
    elapsed: int = 1  # the periods since the last list started
    tuning: Tuning = Tuning()


def next_list(
    shelf: Shelf, snapshot: Snapshot, last: PriceList | None, rng: np.random.Generator
) -> PriceList:
    """Draw the list that follows `last` from the listing's model alone."""
    return explained_list(shelf, snapshot, last, rng, PlanningInputs())[0]


def explained_list(
    shelf: Shelf,
    snapshot: Snapshot,
    last: PriceList | None,
    rng: np.random.Generator,
    planning_inputs: PlanningInputs,
) -> tuple[PriceList, Reasons | None]:
    """Draw the list that follows `last`, within the shelf's price rules, and give its reasons."""
    inputs = PricingInputs.of(shelf)
    number = last.number + 1 if last else 1
    before = prices_under(last, inputs)
    listing, history, starts_ms, elapsed, tuning = planning_inputs
    hold = shelf.settings.hold_periods
    ages = np.minimum(last.ages_of(inputs) + elapsed, hold) if last else np.full(len(inputs.keys), hold)
    is_held = (ages < hold) & (not shelf.settings.paused)
    limits = [limits_for(inputs, number, each, is_held) for each in before]
    posterior, closed_below = _allowed_posterior(shelf, snapshot)
    arm = arm_of(inputs, number, before[0], is_held)
    is_held_out = arm == HELD_OUT

    def allowed(prices: Floats) -> Floats:
        if shelf.settings.paused or is_held_out:
            return np.tile(inputs.list_prices, (inputs.cohorts, 1))
        return np.where(is_held, before, inputs.nearest(np.atleast_2d(prices)))

    if listing and history:
        last_round = replace(last.round, age=last.round.age + elapsed) if last and last.round else None
        period = NextPeriod(starts_ms, limits[0], is_held_out, last_round)
        plan = ShopPlanner(shelf, history, listing, period, tuning).plan()
    else:
        planner = ListingPlanner(shelf, snapshot, posterior, before)
        wanted = [planner.wanted_prices(each, new_seed(rng)) for each in before]
        prices = allowed(np.array([*map(planner.within, wanted, limits)]))
        plan = Plan(
            prices, listing and planner.reasons(wanted[0], prices[0], limits[0], listing, is_held_out)
        )
    prices = allowed(plan.prices)
    price_list = PriceList(
        number,
        inputs.keys,
        prices,
        inputs.list_prices,
        inputs.costs,
        # It starts from the last list, and so has read whatever that one did.
        max(closed_below, last.closed_below if last else 0),
        arm,
        shelf.experiment,
        groups=inputs.groups if shelf.settings.price_by_group else inputs.groups[:0],
        displaced=plan.displaced,
        popularity=plan.popularity,
        ages=ages * (prices == before).all(axis=0) if hold > 1 else ages[:0],
        round=plan.round,
    )
    return price_list, plan.reasons


def forecast_listing(shelf: Shelf, snapshot: Snapshot, prices: Floats, visits: float) -> ListingDemand:
    """Return the listing's demand at these prices and this many visits a period, as a list may read it."""
    return listing_demand(
        shelf, _allowed_posterior(shelf, snapshot)[0], snapshot.observations, prices, visits
    )


def _allowed_posterior(shelf: Shelf, snapshot: Snapshot) -> tuple[Posterior, int]:
    """Return the fit that a list may read, and the bin below which it closes the bins.

    By SupCB's invariant, a list reads only the bins below the open one, and those then take no more
    customers.
    """
    if not shelf.settings.mode_spec.uses_bins:
        return snapshot.fit, 0
    levels = with_first_level(snapshot).levels
    return (levels[-1].lower_fit, levels[-1].bin) if levels else (Posterior.empty(), 0)
