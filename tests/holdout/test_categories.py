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
        *map(
            CategoryPeriod,
            range(0, count * BLOCK_PERIODS, BLOCK_PERIODS),
            is_held_out,
            revenue,
            revenue,
            profit,
        )
    ]


def test_sales_that_the_other_categories_lost_are_no_gain():
    """A cut to three quarters of the margin sells 60% more than the others, but the shop sells no more."""
    rng = np.random.default_rng(2)
    periods = []
    for number in range(0, 30 * BLOCK_PERIODS, BLOCK_PERIODS):
        is_held_out = rng.random(12) < 0.5
        appeal = np.where(is_held_out, 1, 1.6)
        sold = rng.poisson(1_000 * appeal / appeal.mean()).astype(float)
        periods.append(CategoryPeriod(number, is_held_out, sold, sold, sold * np.where(is_held_out, 4, 3)))
    treated = np.mean([~each.is_held_out for each in periods])
    truth = (np.mean([each.earnings for each in periods]) / 4_000 - 1) / treated
    assert price_uplift(periods).low > 0.1
    known, unsure = price_uplift(periods, 1.0), price_uplift(periods, 1.0, 0.2)
    assert known.estimate == pytest.approx(truth, abs=0.02)
    assert known.high < -0.2
    assert unsure.high - unsure.low > 3 * (known.high - known.low)


@pytest.mark.parametrize("categories", [1, 2, 3])
def test_a_shop_in_which_few_categories_sell_gets_no_false_interval(categories):
    rng = np.random.default_rng(3)
    found = [price_uplift(weeks(rng, count, 0.0, categories)) for count in range(2, 30)]
    assert all(each is None or each.low is None or each.low < 0 < each.high for each in found)


@pytest.mark.parametrize("lift", [0.0, 0.15])
def test_the_interval_holds_the_truth_at_every_look(lift):
    rng = np.random.default_rng(1)
    covered = found = 0
    for _ in range(300):
        periods = weeks(rng, 20, lift)
        looks = [
            each for end in range(1, 21) if (each := price_uplift(periods[:end])) and each.low is not None
        ]
        covered += all(each.low <= lift <= each.high for each in looks)
        found += looks[-1].low > 0
    assert covered >= 285
    assert found >= 240 if lift else found <= 6


def test_there_is_no_estimate_without_both_arms_or_without_sales():
    first, second = weeks(np.random.default_rng(0), 2, 0.1)
    assert price_uplift([first]) is None
    assert price_uplift([first, second._replace(revenue=0 * second.revenue)]) is None
