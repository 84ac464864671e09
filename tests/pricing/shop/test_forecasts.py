import numpy as np

from shelfwise.pricing.shop.forecasts import Noise, Series, follow, likely_noise

SPANS, ITEMS, SENSITIVITY = 12, 300, 2.0


def chasing_shop(rng, drift=0.003):
    """Demand drifts, and whatever has just sold well gets a lower price. Steps are added at random."""
    rates = rng.lognormal(1.5, 0.7, ITEMS)
    opening = rng.poisson(4 * rates).astype(float)
    last = opening / 4
    orders, moves = np.zeros((2, SPANS, ITEMS))
    steps = rng.choice([-0.1, 0.1], (SPANS, ITEMS))
    for span in range(SPANS):
        rates = rates * rng.lognormal(0, np.sqrt(7 * drift), ITEMS)
        moves[span] = steps[span] - 0.15 * np.sign(last - opening / 4)
        orders[span] = last = rng.poisson(rates * np.exp(-SENSITIVITY * moves[span]))
    none = np.zeros((SPANS, ITEMS))
    return Series(
        lengths=np.full(SPANS, 7.0),
        weights=np.ones(SPANS),
        groups=np.arange(ITEMS) // 50,
        sensitivities=np.outer([SENSITIVITY, 0], np.ones(ITEMS)),
        opening=opening,
        orders=orders,
        exposure=7 * np.exp(-SENSITIVITY * moves),
        steps=np.stack([steps, none], axis=1),
        discounts=none,
        doubts=none,
        jumps=none,
    ), moves


def measured(series, noise):
    information, weighted = follow(series, noise, 3.5).measurements
    return weighted[0].sum() / information[0, 0].sum(), information[0, 0].sum() ** -0.5


def test_prices_that_chase_the_drift_do_not_bias_the_estimate_even_under_a_wrong_forecast():
    shops = [chasing_shop(np.random.default_rng(seed), drift=0.01) for seed in range(40)]
    too_little_drift = Noise(0.0005, 0.06)
    ours = np.mean([measured(series, too_little_drift)[0] for series, _ in shops])
    naive = np.mean(
        [
            measured(each._replace(steps=np.stack([moves, 0 * moves], 1)), too_little_drift)[0]
            for each, moves in shops
        ]
    )
    assert abs(ours - SENSITIVITY) < 0.1 < 0.3 < abs(naive - SENSITIVITY)


def test_the_drift_is_learned_and_the_standard_error_is_the_true_one():
    shops = [chasing_shop(np.random.default_rng(seed), drift=0.01)[0] for seed in range(40)]
    noise = likely_noise(shops[0], Noise(0.003, 0.06), 3.5)
    estimates, errors = np.array([measured(each, noise) for each in shops]).T
    assert 0.006 < noise.drift < 0.016
    assert 0.7 < np.std((estimates - SENSITIVITY) / errors) < 1.3
