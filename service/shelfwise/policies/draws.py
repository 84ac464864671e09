"""Plausible demands, for the policies that explore by drawing one."""

import math
from typing import NamedTuple

import numpy as np

from shelfwise.catalog import labels as label
from shelfwise.catalog.belief import Belief, model_of, remembered
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import Flags, Floats
from shelfwise.choice.best_offer import best_offer, improve
from shelfwise.choice.compilation import kernel, kernel_leaf
from shelfwise.choice.demand import Items, Offer, is_dense
from shelfwise.choice.model import Model, Spread, drawn_demand, expected_demand
from shelfwise.policies.doubts import slope_variances
from shelfwise.policies.probes import Probes, probe
from shelfwise.policies.trials import join_newcomer, on_trial

# As shares of the posterior's standard deviation. No offer teaches more of a period than another would.
_WIDTHS = {
    label.TASTE: 1.0,
    label.PRICE: 0.4,
    label.SLOT: 0.5,
    label.ITEM_TASTE: 0.5,
    label.ITEM_PRICE: 0.4,
}
_MATURE_CUSTOMERS = 300_000
_YOUNG_CUSTOMERS = 5_000
_YOUNG_CUSTOMERS_UNDER_LISTS = 15_000  # a period tries one price an item, so it teaches less
_YOUNG_OPTIMISM = 1.75
_PROBE, _YOUNG_PROBE = 0.75, 0.5
_DISCOUNT = 2.75
_HALF_APPETITE_CONVERSION = 0.06


class Explorer(NamedTuple):
    model: Model
    spread: Spread
    is_on_trial: Flags
    probes: Probes
    usual_value: float  # of the best offer for an anonymous customer


def explorer_for(shelf: Shelf, belief: Belief, observations: int) -> Explorer:
    """Draws are narrower than the posterior, since among many items a full one always finds a wild item.

    What is learned early pays for longest, so a young shelf also leans towards the items that it knows least,
    and probes prices harder. An experiment is repaid by later sales, so where few buy there is less
    appetite for all of this. Lest an unlucky start become permanent, draws tend to full width with age.
    """
    age = min(observations, shelf.settings.half_life or math.inf)
    young_for = _YOUNG_CUSTOMERS_UNDER_LISTS if shelf.settings.has_price_lists else _YOUNG_CUSTOMERS
    youth, maturity = young_for / (young_for + age), age / (_MATURE_CUSTOMERS + age)
    appetite = belief.conversion / (belief.conversion + _HALF_APPETITE_CONVERSION)
    young = math.sqrt(appetite) * np.array([_WIDTHS.get(kind, 0.0) for kind in label.KINDS])
    spread = Spread(young + maturity * (1 - young) * (young > 0), _YOUNG_OPTIMISM * youth * appetite)
    probes = Probes(
        (_PROBE + _YOUNG_PROBE * youth) * math.sqrt(appetite),
        _DISCOUNT * appetite,
        slope_variances(shelf, belief),
    )
    return Explorer(
        model_of(shelf, belief), spread, on_trial(shelf, belief), probes, _usual_value(shelf, belief)
    )


@remembered
def _usual_value(shelf: Shelf, belief: Belief) -> float:
    """It only starts a search, so it may outlast a change of prices or stock."""
    items = shelf.items(shelf.in_stock, shelf.table, shelf.unknown_context, shelf.settings.max_items)
    return best_offer(items, expected_demand(items, model_of(shelf, belief)))[1] if len(items.rows) else 0.0


@kernel_leaf
def first_guess(items: Items, explorer: Explorer) -> float:
    """At the best offer's value. A few candidates are seldom worth what the whole shelf is."""
    return explorer.usual_value if is_dense(items) else 0.0


@kernel
def explored(items: Items, explorer: Explorer, given: Floats, guess: float, seed: int) -> Offer:
    """One draw's best offer with its prices probed, and now and then a newcomer in it."""
    demand = drawn_demand(items, explorer.model, explorer.spread, given, seed)
    offer, value = improve(items, demand, guess, 0.0)
    join_newcomer(items, explorer.is_on_trial, demand, offer, value, seed)
    probe(items, explorer.model, explorer.probes, demand, offer, seed)
    return offer
