import itertools

import numpy as np
import pytest

from shelfwise.choice.best_offer import best_offer
from shelfwise.choice.bounded_offer import bounded_offer
from shelfwise.choice.demand import Demand, Offer, demand_at, forecast
from shelfwise.choice.gaussian import Gaussian
from shelfwise.choice.widths import itemwise_width, tight_width, utility_variances
from tests.support import every_offer, features_at, probabilities, random_items, value_of


def plain_value(items, demand, rows, prices):
    return value_of(demand.appeal[rows] - demand.sensitivity[rows] * prices, prices - items.cost[rows])


def assert_is_allowed(items, offer):
    assert len(set(offer.rows)) == len(offer.rows) <= items.max_items
    assert set(np.flatnonzero(items.pinned)) <= set(offer.rows)
    assert (items.low[offer.rows] <= offer.prices).all()
    assert (offer.prices <= items.high[offer.rows]).all()
    assert not (offer.prices % items.step).any()


def random_belief(rng, size=4):
    spread = rng.normal(size=(size, size))
    return Gaussian(rng.normal([0, 0, 1.5, 0], 0.7), spread @ spread.T + 0.5 * np.eye(size))


@pytest.mark.parametrize("extreme", [0, 1000], ids=["ordinary", "utilities of ±1000"])
def test_the_best_offer_equals_brute_force(extreme):
    rng = np.random.default_rng(4)
    for _ in range(150):
        items = random_items(rng, count=5)
        demand = Demand(rng.normal(1, 2, 5) + extreme * rng.integers(-1, 2, 5), rng.uniform(0.1, 3, 5))
        offer, value = best_offer(items, demand, float(rng.choice([0, 1, 50, -3])))
        assert_is_allowed(items, offer)
        assert value == pytest.approx(plain_value(items, demand, *offer), abs=1e-9)
        assert value == pytest.approx(
            max(plain_value(items, demand, *each) for each in every_offer(items)), abs=1e-9
        )


@pytest.mark.parametrize("radius", [-2.0, -0.5, 0.5, 2.0])
@pytest.mark.parametrize(("count", "most_steps"), [(4, 2), (2, 14)])
def test_pessimistic_and_optimistic_offers_equal_brute_force(radius, count, most_steps):
    rng = np.random.default_rng(5)
    for _ in range(25):
        items, belief = random_items(rng, count, most_steps=most_steps), random_belief(rng)
        demand = demand_at(items, belief.mean)

        def over_all_corners(rows, prices, items=items, belief=belief, demand=demand):
            rows_z = [features_at(items, row, price) for row, price in zip(rows, prices, strict=True)]
            widths = np.array(
                [abs(radius) * np.sqrt(z @ np.linalg.solve(belief.precision, z)) for z in rows_z]
            )
            utilities = demand.appeal[rows] - demand.sensitivity[rows] * prices
            corners = itertools.product((-1, 1), repeat=len(rows))
            values = [value_of(utilities + widths * corner, prices - items.cost[rows]) for corner in corners]
            return max(values) if radius > 0 else min(values)

        offer, value = bounded_offer(items, demand, utility_variances(items, belief.covariance), radius)
        assert_is_allowed(items, offer)
        assert value == pytest.approx(over_all_corners(*offer), abs=1e-9)
        assert value == pytest.approx(max(over_all_corners(*each) for each in every_offer(items)), abs=1e-9)


def test_the_widths_match_their_definitions():
    rng = np.random.default_rng(6)
    items, belief = random_items(rng), random_belief(rng)
    offer = Offer(np.array([2, 0]), np.array([2.0, 3.0]))
    rows_z = np.array([features_at(items, *each) for each in zip(*offer, strict=True)])
    covariance, margins = np.linalg.inv(belief.precision), offer.prices - items.cost[offer.rows]
    expected = forecast(items, offer, belief.mean)

    def value(theta):
        return value_of(rows_z @ theta, margins)

    slope = (
        np.array([value(belief.mean + nudge) - value(belief.mean - nudge) for nudge in 1e-6 * np.eye(4)])
        / 2e-6
    )
    assert expected.value == pytest.approx(value(belief.mean))
    assert tight_width(items, offer, expected, belief.root) == pytest.approx(
        np.sqrt(slope @ covariance @ slope)
    )
    variances, (*shares, outside) = (
        np.diag(rows_z @ covariance @ rows_z.T),
        probabilities(rows_z @ belief.mean),
    )
    itemwise = np.sqrt(outside * (shares @ variances)) + variances.max()
    assert itemwise_width(items, offer, expected, belief.root) == pytest.approx(itemwise)


def test_demand_that_rises_with_price_is_priced_at_the_floor():
    items = random_items(np.random.default_rng(7))
    demand = demand_at(items, np.array([0.5, 0.0, -2.0, 0.0]))
    np.testing.assert_allclose(demand.sensitivity * items.scale, items.min_sensitivity)
    np.testing.assert_allclose(demand.appeal - demand.sensitivity * items.scale, 2.5)
