from dataclasses import replace

import numpy as np
import pytest

from shelfwise.catalog.encoding.labels import INTERCEPT, ITEM_PRICE, ITEM_TASTE, SENSITIVITY, item_keys
from shelfwise.choice.model import sample_demand
from shelfwise.model.posterior import Posterior
from shelfwise.policies.decider import Decider
from shelfwise.policies.exploration import exploring_offer, sampler_for
from shelfwise.policies.snapshot import Snapshot
from tests.support import shelf_of

ITEM = {"price": 10, "min_price": 1, "max_price": 20, "cost": 4}
SHELF = shelf_of({"max_items": 2, "objective": "profit", "items": [{"id": each, **ITEM} for each in "ab"]})
ITEMS = (decider := Decider(SHELF, Snapshot())).items(decider.anonymous)
NO_CHAIN = np.empty(0)


def sampler(error_of_b, conversion=0.5, observations=0):
    """All is known but b's own appeal. The defaults give the schedule an intensity of 1."""
    labels = np.concatenate(
        [[INTERCEPT, SENSITIVITY], ITEM_PRICE | item_keys("ab"), ITEM_TASTE | item_keys("ab")]
    )
    known = Posterior.dense(labels, np.array([-4.0, 2, 0, 0, 0, 0]), np.diag([1e-6] * 5 + [error_of_b]))
    return sampler_for(SHELF, replace(known, conversion=conversion), observations)


@pytest.mark.parametrize("error", [1e-6, 0.4, 5.0])
def test_the_bonus_prices_a_little_known_item_as_if_it_cost_less_but_never_below_cost(error):
    drawn = sampler(error)
    drawn = drawn._replace(widths=drawn.widths._replace(leading=0 * drawn.widths.leading, items=0.0))
    offer = exploring_offer(ITEMS, drawn, NO_CHAIN, 0.0, 1)

    a, b = np.meshgrid(*[np.arange(100, 2_001) / 100] * 2, sparse=True, indexing="ij")
    attraction_a, attraction_b = (np.exp(-4 - 2 * (price / 10 - 1)) for price in (a, b))
    bonus = min(1.8 * error**2, 1) * 5  # sold alone, an item's margin is 10 / 2
    values = (attraction_a * (a - 4) + attraction_b * (b - 4 + bonus)) / (1 + attraction_a + attraction_b)
    best = (100 + np.array(np.unravel_index(values.argmax(), values.shape))) / 100
    np.testing.assert_allclose(offer.prices[np.argsort(offer.rows)], best)
    assert offer.prices.min() >= 4


def test_a_draw_of_an_items_appeal_is_narrowed_and_centred():
    drawn = sampler(0.8)
    appeal = [sample_demand(ITEMS, drawn.model, drawn.widths, NO_CHAIN, n).base_utility for n in range(4_000)]
    difference = np.diff(appeal)
    assert (difference.mean(), difference.std()) == pytest.approx((0, 0.45 * 0.8), abs=0.02)


def test_a_shelf_explores_more_the_more_purchases_it_has_ahead():
    shelves = [sampler(0.5, *each) for each in ((0.001, 0), (0.02, 0), (0.02, 10**6), (0.5, 10**7))]
    assert (np.diff([each.bonus for each in shelves]) > 0).all()
    assert (np.diff([each.widths.items for each in shelves]) > 0).all()
    assert max(each.widths.leading.max() for each in shelves) == 1
