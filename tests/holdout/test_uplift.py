import numpy as np
import pytest

from loadtest.studies.holdout import watch, watch_periods
from shelfwise.holdout.uplift import REVENUE, assign, empty_bucket_totals, uplift


@pytest.mark.parametrize("lift", [0.0, 0.2])
def test_the_interval_covers_the_truth_at_every_look_despite_repeat_customers(lift):
    trials = [
        watch(np.random.default_rng(seed), lift, looks=25, customers_per_look=600) for seed in range(120)
    ]
    assert np.mean([trial.always_covered for trial in trials]) >= 0.95
    assert np.mean([trial.naive_always_covered for trial in trials]) < 0.6, "the case must be a hard one"


@pytest.mark.parametrize(("lift", "share"), [(0.0, 0.1), (0.3, 0.5)])
def test_the_interval_between_periods_covers_the_truth_despite_good_and_bad_days(lift, share):
    trials = [watch_periods(np.random.default_rng(seed), lift, 100, share) for seed in range(100)]
    assert np.mean([trial.always_covered for trial in trials]) >= 0.95
    assert np.mean([trial.naive_always_covered for trial in trials]) < 0.6


def test_a_real_gain_is_found():
    assert watch_periods(np.random.default_rng(0), 0.5, 100, 0.5).found_gain
    assert watch(np.random.default_rng(0), 0.5, looks=20, customers_per_look=3_000).found_gain


def test_too_little_data_gives_no_interval():
    totals = empty_bucket_totals()
    assert uplift(totals, REVENUE) is None
    totals[:, :, 0] = [[4, 1, 10, 5], [2, 1, 3, 1]]
    assert uplift(totals, REVENUE) == (1.0, None, None, 2.5, 1.5, 4, 2)


def test_assignment_is_uniform_and_differs_between_shelves():
    places = np.array([[assign(salt, f"c{number}")[0] for salt in "ab"] for number in range(4_000)])
    assert (places < 0.1).mean() == pytest.approx(0.1, abs=0.015)
    assert abs(np.corrcoef(places.T)[0, 1]) < 0.05
