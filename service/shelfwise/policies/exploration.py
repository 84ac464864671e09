"""Randomised exploration, which Thompson sampling and SupCB's step (a) share.

An exploring offer is the best offer under a narrowed draw of θ, when a sale of a little-known item earns a
bonus. Now and then one of its slots goes to a new item. `tuning.py` has the values.
"""

import math
from typing import NamedTuple

import numpy as np

from shelfwise.catalog.encoding import labels as label
from shelfwise.catalog.shelf import Shelf
from shelfwise.choice.arrays import Flags, Floats
from shelfwise.choice.best_offer import best_offer, search_best_offer
from shelfwise.choice.compilation import inline_kernel, kernel
from shelfwise.choice.demand import Demand, Items, Offer, is_dense, margin_at, with_costs
from shelfwise.choice.model import Model, SamplingWidths, expected_demand, sample_demand
from shelfwise.model.posterior import Posterior, cached_per_posterior, model_of
from shelfwise.policies.new_items import insert_new_item, on_trial
from shelfwise.policies.tuning import TUNING


class Sampler(NamedTuple):
    """This is all that `exploring_offer` needs of a posterior."""

    model: Model
    widths: SamplingWidths
    bonus: float  # as a share of the margin, for each unit of variance in an item's own appeal
    is_on_trial: Flags
    anonymous_value: float  # the value of the best offer for an anonymous customer


def sampler_for(shelf: Shelf, posterior: Posterior, observations: int) -> Sampler:
    """Apply the exploration schedule. After n outcomes, at a conversion rate c:

        purchases = c · (n + horizon)
        intensity = log(1 + purchases / few_purchases) / log(1 + usual_purchases / few_purchases)

    The bonus is multiplied by the intensity, and each width by its square root, up to a width of 1. So a shop
    with few sales explores less, and an unlucky start is not permanent.
    """
    outcomes = min(observations, shelf.settings.half_life or math.inf)
    purchases = posterior.conversion * (outcomes + TUNING.horizon)
    intensity = math.log1p(purchases / TUNING.few_purchases) / math.log1p(
        TUNING.usual_purchases / TUNING.few_purchases
    )
    sensitivity_width, feature_width, item_width = (
        min(math.sqrt(intensity) * width, 1.0)
        for width in (TUNING.sensitivity_width, TUNING.feature_width, TUNING.item_width)
    )

    model = model_of(shelf, posterior)
    labels = model.labels[: model.factor.tiers[1]]
    kinds = label.kinds_of(labels)
    widths = np.full(len(labels), item_width)
    widths[labels == label.SENSITIVITY] = sensitivity_width
    widths[(kinds == label.TASTE) | (kinds == label.SLOT)] = feature_width
    # Time effects are not drawn, since no offer reveals more about them than another.
    widths[(kinds == label.TIME_EFFECT) | (kinds == label.AUXILIARY)] = 0.0
    return Sampler(
        model,
        SamplingWidths(widths, item_width),
        intensity * TUNING.bonus,
        on_trial(shelf, posterior),
        _anonymous_value(shelf, posterior),
    )


@cached_per_posterior
def _anonymous_value(shelf: Shelf, posterior: Posterior) -> float:
    """Return the best offer's value.

    It only starts a search, so it may outlast a change of prices or stock.
    """
    items = shelf.items(shelf.in_stock, shelf.table, shelf.unknown_context, shelf.settings.max_items)
    return (
        best_offer(items, expected_demand(items, model_of(shelf, posterior)))[1] if len(items.rows) else 0.0
    )


@inline_kernel
def first_guess(items: Items, sampler: Sampler) -> float:
    """Guess the best offer's value. A few candidates are seldom worth as much as the whole shelf."""
    return sampler.anonymous_value if is_dense(items) else 0.0


@kernel
def costs_less_bonus(items: Items, sampler: Sampler, demand: Demand) -> Floats:
    """Return each eligible item's cost, less the bonus for what one of its sales teaches.

    The bonus makes a little-known item both likelier to be shown and cheaper. It is a share of the margin
    that the item would have if it were sold alone. That share is at most 1, so no price falls below cost.
    """
    conditional_sd = sampler.model.factor.conditional_sd
    tastes = sampler.model.indices.tastes
    costs = np.empty(len(items.cost))
    for each in items.rows:
        row = np.uint64(each)
        price = items.cost[row] * items.tax_factor[row] + 1.0 / demand.sensitivity[row]
        margin = margin_at(items, row, min(max(price, items.low[row]), items.high[row]))
        share = min(sampler.bonus * conditional_sd[np.uint64(tastes[row])] ** 2, 1.0)
        costs[row] = items.cost[row] - share * max(margin, 0.0)
    return costs


@kernel
def exploring_offer(items: Items, sampler: Sampler, given: Floats, guess: float, seed: int) -> Offer:
    """Return one draw's best offer with the bonus counted, and sometimes with a new item in it."""
    demand = sample_demand(items, sampler.model, sampler.widths, given, seed)
    with_bonus = with_costs(items, costs_less_bonus(items, sampler, demand))
    offer, value = search_best_offer(with_bonus, demand, guess, 0.0)
    insert_new_item(with_bonus, sampler.is_on_trial, demand, offer, value, seed)
    return offer
