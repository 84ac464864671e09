import numpy as np
import pytest

from shelfwise.catalog.local_time import DAY_MS
from shelfwise.pricing.shop.time_series import Series, fit_slope

DAYS = np.arange(60)


def series_of(rng, variable, walk=0.0, noise=0.1, factors=1.0):
    season = rng.normal(0, walk, 60).cumsum() + 0.2 * np.sin(2 * np.pi * DAYS / 7) + rng.normal(0, noise, 60)
    orders = rng.poisson(200 * np.exp(0.5 * variable + season) * factors)
    return Series(DAYS * float(DAY_MS), orders.astype(float), np.ones(60))


@pytest.mark.parametrize(("walk", "noise"), [(0.0, 0.05), (0.03, 0.1), (0.1, 0.2)])
def test_the_interval_holds_the_slope_whatever_the_season_does(walk, noise):
    rng = np.random.default_rng(0)
    step = 0.5 * (DAYS >= 20)
    information, estimates = np.array(
        [fit_slope(series_of(rng, step, walk, noise), step) for _ in range(100)]
    ).T
    errors = (estimates - 0.5) * np.sqrt(information)
    assert np.mean(np.abs(errors) < 1.96) >= 0.9
    assert errors.std() > 0.5


def test_an_outage_on_the_day_of_a_change_says_little():
    step = 0.5 * (DAYS >= 20)
    whole, cut = (
        fit_slope(series_of(np.random.default_rng(1), step, factors=np.where(DAYS == 20, kept, 1)), step)[1]
        for kept in (1, 0.1)
    )
    assert cut == pytest.approx(whole, abs=0.15)


def test_a_constant_gives_no_information():
    assert fit_slope(series_of(np.random.default_rng(0), np.ones(60)), np.ones(60)) == (0, 0)
