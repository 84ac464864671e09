"""The next price list. Each customer's own draw then picks among the items, at those prices.

An item's price is the one that it would have in the best offer, whether or not it is in it. Modes that
explore at random then probe each price apart: only items that move against each other can tell a
sensitivity from a good or a bad day.
"""

import numpy as np
from scipy.special import softmax

from shelfwise.catalog.belief import Belief
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import Flags, Floats, Indices
from shelfwise.choice.best_offer import best_offer, best_prices
from shelfwise.choice.bounded_offer import bounded_prices
from shelfwise.choice.demand import Demand, Items, Offer, forecast
from shelfwise.choice.model import Model, expected_demand
from shelfwise.choice.noise import new_seed
from shelfwise.choice.widths import utility_variances
from shelfwise.holdout.uplift import HELD_OUT
from shelfwise.policies import ucb
from shelfwise.policies.draws import explorer_for
from shelfwise.policies.modes import with_ladder
from shelfwise.policies.opening import opened
from shelfwise.policies.pessimistic import Pessimistic
from shelfwise.policies.probes import probe
from shelfwise.policies.snapshot import Audience, Snapshot
from shelfwise.pricing.lists import PriceList, Terms, prices_under
from shelfwise.pricing.moves import arm_of, bounds_for

_WORTH_A_CHANGE = 0.02  # of its price, for an item that is not being shown


def next_list(
    shelf: Shelf, snapshot: Snapshot, last: PriceList | None, rng: np.random.Generator
) -> PriceList:
    terms, number = Terms.of(shelf), last.number + 1 if last else 1
    before, (belief, closed_below) = prices_under(last, terms), _allowed_belief(shelf, snapshot)
    arm = arm_of(terms, number, before[0])
    if shelf.settings.paused or arm == HELD_OUT:
        prices = np.tile(terms.list_prices, (terms.panels, 1))
    else:
        drawer = _Drawer(shelf, snapshot, belief, before)
        panels = [drawer.prices(each, *bounds_for(terms, number, each), new_seed(rng)) for each in before]
        prices = terms.nearest(np.array(panels))
    # It starts from the last list, and so has read whatever that one did.
    closed_below = max(closed_below, last.closed_below if last else 0)
    amounts = prices, terms.list_prices, terms.costs
    return PriceList(number, terms.keys, *amounts, closed_below, arm, shelf.experiment)


def _allowed_belief(shelf: Shelf, snapshot: Snapshot) -> tuple[Belief, int]:
    """SupCB's invariant: a list reads only the bins below the open one, and they then take nobody more."""
    if shelf.settings.mode != "supcb":
        return snapshot.fit, 0
    levels = with_ladder(snapshot).levels
    return (levels[-1].guide, levels[-1].bin) if levels else (Belief.blank(), 0)


class _Drawer:
    def __init__(self, shelf: Shelf, snapshot: Snapshot, belief: Belief, before: Floats) -> None:
        self._shelf, self._snapshot, mode = shelf, snapshot, shelf.settings.mode
        explorer = explorer_for(shelf, belief, snapshot.observations)
        self._model = model = explorer.model
        self._probes, self._explores = explorer.probes, mode in ("supcb", "thompson")

        rows, (contexts, counts) = np.arange(len(shelf.ids)), _kinds_of_customer(shelf, snapshot.audience)
        self._items = items = shelf.items(rows, shelf.table, shelf.unknown_context, shelf.settings.max_items)
        self._is_shown: Flags = np.isin(shelf.keys, snapshot.audience.shown if snapshot.audience else ())
        self._demand, values = _pooled(shelf, items, model, before.mean(axis=0), contexts, counts)
        if self._explores:
            self._aims = best_prices(items, self._demand, values)
        else:
            radius = ucb.RADIUS if mode == "ucb" else -Pessimistic(shelf, snapshot).radius
            usual = items._replace(context=contexts[:, [counts.argmax()]])
            self._aims = bounded_prices(items, self._demand, utility_variances(usual, model), radius, values)

    def prices(self, before: Floats, low: Floats, high: Floats, seed: int) -> Floats:
        """An item that is not being shown is not probed: its product page would pay for no lesson."""
        is_close = np.abs(self._aims - before) < _WORTH_A_CHANGE * before
        prices: Floats = np.where(is_close & ~self._is_shown, before, self._aims)
        if self._explores:
            shown = Offer(np.flatnonzero(self._is_shown), prices[self._is_shown])
            probe(self._items, self._model, self._probes, self._demand, shown, seed)
            prices[shown.rows] = shown.prices
        allowed = opened(self._shelf, self._snapshot, self._items, seed if self._explores else None)
        return prices.clip(allowed.low, allowed.high).clip(low, high)


def _kinds_of_customer(shelf: Shelf, audience: Audience | None) -> tuple[Floats, Indices]:
    """Contexts, as columns, and how many of a few recent customers had each."""
    if audience is None or audience.layout != shelf.encoder.layout or not audience.contexts.size:
        return shelf.unknown_context, np.ones(1, np.int64)
    return np.unique(audience.contexts, axis=1, return_counts=True)


def _pooled(
    shelf: Shelf, items: Items, model: Model, prices: Floats, contexts: Floats, counts: Indices
) -> tuple[Demand, Floats]:
    """For each item, one demand and one offer's value that stand for all these kinds of customer.

    Profit peaks where Σ q (1 − sensitivity · (margin − value)) is zero, for a kind's share q of the item's
    sales. So sensitivities are averaged by q, and values by q · sensitivity. Both are as at `prices`.
    """
    log_shares, sensitivities, values = [], [], []
    for context, count in zip(contexts.T, counts.tolist(), strict=True):
        kind = items._replace(context=context[:, None].copy())
        demand = expected_demand(kind, model)
        offer, value = best_offer(kind._replace(rows=shelf.in_stock, low=prices, high=prices), demand)
        stays_away = 1 - forecast(kind, offer, model.places, model.mean).shares.sum()
        log_shares.append(demand.appeal - demand.sensitivity * prices + np.log(count * max(stays_away, 1e-9)))
        sensitivities.append(demand.sensitivity)
        values.append(value)
    shares = softmax(log_shares, axis=0)
    weights = shares * sensitivities
    sensitivity = weights.sum(axis=0)
    return demand._replace(sensitivity=sensitivity), np.array(values) @ weights / sensitivity
