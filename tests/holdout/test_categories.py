import numpy as np
import pytest

from shelfwise.holdout.categories import BLOCK_PERIODS, CategoryPeriod, price_uplift


def weeks(rng, count, lift, categories=12):
    """Return weeks of categories that differ in size and have their own seasons. The first has no trial."""
    sizes = rng.lognormal(5, 0.7, categories)
    seasons = np.exp(rng.normal(0, 0.05, (count, categories)).cumsum(axis=0) + rng.normal(0, 0.2, (count, 1)))
    is_held_out = rng.random((count, categories)) < 0.5
    is_held_out[0] = True
    revenue = rng.poisson(sizes * seasons).astype(float)
    profit = revenue * rng.uniform(0.3, 0.6, categories) * np.where(is_held_out, 1, 1 + lift)
    return [
        *map(CategoryPeriod, range(0, count * BLOCK_PERIODS, BLOCK_PERIODS), is_held_out, revenue, profit)
    ]


def test_the_estimate_is_that_of_weighted_least_squares():
    periods = weeks(np.random.default_rng(0), 6, 0.1)
    _, is_held_out, revenue, profit = map(np.array, zip(*periods, strict=True))
    sizes = np.outer(revenue.sum(axis=1), revenue.sum(axis=0)).ravel() / revenue.sum()
    design = np.column_stack(
        [~is_held_out.ravel(), np.repeat(np.eye(6), 12, axis=0), np.tile(np.eye(12), (6, 1))]
    )
    effect = np.linalg.lstsq(np.sqrt(sizes)[:, None] * design, profit.ravel() / np.sqrt(sizes))[0][0]
    at_list_prices = profit.sum() - effect * sizes @ ~is_held_out.ravel()
    assert price_uplift(periods).estimate == pytest.approx(effect * revenue.sum() / at_list_prices)


@pytest.mark.parametrize("lift", [0.0, 0.15])
def test_the_interval_holds_the_truth_at_every_look(lift):
    rng = np.random.default_rng(1)
    covered = found = 0
    for _ in range(100):
        periods = weeks(rng, 20, lift)
        looks = [
            each for end in range(1, 21) if (each := price_uplift(periods[:end])) and each.low is not None
        ]
        covered += all(each.low <= lift <= each.high for each in looks)
        found += looks[-1].low > 0
    assert covered >= 95
    assert found >= 80 if lift else found <= 2


def test_there_is_no_estimate_without_both_arms_or_without_sales():
    first, second = weeks(np.random.default_rng(0), 2, 0.1)
    assert price_uplift([first]) is None
    assert price_uplift([first, second._replace(revenue=0 * second.revenue)]) is None
