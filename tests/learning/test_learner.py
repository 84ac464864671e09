from dataclasses import replace

import numpy as np
import pytest

from loadtest.studies.shoppers import believed, random_traffic, taught
from shelfwise.catalog import labels as label
from shelfwise.catalog.outcomes import LIVE, PRICE, UNTIMED, Outcomes
from shelfwise.learning import summary
from shelfwise.learning.periods import Calendar
from shelfwise.simulation.benchmarks import SHAPES, draw_shop
from shelfwise.simulation.catalogues import Catalogue, draw_stock
from shelfwise.simulation.world import visit


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def quirky(rng, size=12, base=-2.0, **settings):
    return draw_stock(Catalogue(size, base, 0.7, 0.2, True), size, rng, {"mode": "thompson", **settings})


def standard_errors_apart(one, other):
    return np.abs((believed(one).appeal - believed(other).appeal) / believed(other).appeal_error).max()


@pytest.mark.parametrize("base", [-3.0, 0.5], ids=["few buy", "most buy"])
def test_window_and_summary_stay_within_a_fraction_of_a_standard_error_of_the_full_fit(rng, base):
    settings, stock = quirky(rng, base=base, period_effects=False)
    here = stock.visit(settings)
    outcomes = random_traffic(here, 20_000, rng)
    bounded, full = (taught(here.shelf, outcomes, size) for size in (2_000, 10**9))
    assert (bounded.memory.retained, bounded.snapshot.observations) == (2_000, 20_000)
    assert standard_errors_apart(bounded, full) < 0.4
    np.testing.assert_allclose(believed(bounded).appeal_error, believed(full).appeal_error, rtol=0.12)


def test_a_levels_guide_is_the_fit_to_the_lower_bins_however_much_is_folded(rng):
    settings, stock = quirky(rng, mode="supcb", period_effects=False)
    here = stock.visit(settings)
    lower, learner = [], taught(here.shelf, random_traffic(here, 4_000, rng), 1_000)
    for _ in range(12):
        top = learner.snapshot.levels[-1]
        lower.append(random_traffic(here, top.quota, rng, bins=[top.bin]))
        learner.learn(lower[-1])
    top = learner.snapshot.levels[-1]
    assert (top.below, top.bin, len(learner.memory.outcomes) > 1) == (learner.snapshot.observations, 13, True)
    guided = replace(learner, snapshot=replace(learner.snapshot, fit=top.guide))
    assert standard_errors_apart(guided, learner) < 0.2


@pytest.mark.parametrize("mode", ["supcb", "thompson"])
def test_half_life_follows_a_change_that_full_memory_averages(rng, mode):
    drawn = draw_shop(SHAPES["small"], rng, {"mode": mode})
    changed = drawn._replace(slope=2 * drawn.slope)
    halves = [
        random_traffic(visit(each.shelf(), each.truth), 6_000, rng, spread=0.5) for each in (drawn, changed)
    ]
    target, errors = believed(taught(drawn.shelf(), halves[1])).sensitivity.mean(), []
    for half_life in (None, 1_000):
        shelf = drawn._replace(settings=drawn.settings.model_copy(update={"half_life": half_life})).shelf()
        errors.append(
            abs(believed(taught(shelf, Outcomes.joined(halves), 1_500)).sensitivity.mean() / target - 1)
        )
    assert errors[1] < 0.12 < 0.2 < errors[0]


def test_switching_back_to_supcb_moves_everything_to_the_pilot_bin(rng):
    settings, stock = quirky(rng, mode="supcb")
    here = stock.visit(settings)
    learner = taught(here.shelf, random_traffic(here, 3_000, rng, bins=(0, 1, 2, 99)), 1_000)
    before, learner.shelf = replace(learner), replace(learner.shelf, ladder=2)
    after = learner.learn(None)
    assert (after.bin_counts, len(after.levels)) == ({0: 3_000}, 1)
    assert after.levels[0].bin > before.snapshot.levels[-1].bin, "open decisions must not land in the new bin"
    assert (
        standard_errors_apart(replace(learner, snapshot=replace(after, fit=after.levels[0].guide)), before)
        < 0.2
    )


def test_periods_are_cut_by_count_and_wherever_a_history_says():
    marks = np.repeat([LIVE, UNTIMED, 1, 2, LIVE], [1_100, 2_000, 10, 10, 501])
    calendar = Calendar().extended(marks[:700], 0).extended(marks[700:], 700)
    assert calendar.starts == (0, 500, 1_000, 1_100, 3_100, 3_110, 3_120, 3_620)
    assert (calendar.since(1_099).labels(1_099, 2) - label.PERIOD).tolist() == [1_000, 1_100]


@pytest.mark.parametrize("window", [10**9, 2_000])
def test_a_fall_in_all_demand_is_followed_and_not_blamed_on_the_prices_of_the_day(rng, window):
    errors = {}
    for has_periods in (True, False):
        settings, stock = quirky(np.random.default_rng(1), period_effects=has_periods)
        usual, slump = stock.visit(settings), replace(stock, appeal=stock.appeal - 1.5).visit(settings)
        # The shop happened to raise every price by a fifth when the slump came.
        raised = slump._replace(demand=slump.demand._replace(sensitivity=1.2 * slump.demand.sensitivity))
        later = random_traffic(raised, 5_000, rng, spread=0.15)
        later.shown[PRICE] *= 1.2
        outcomes = Outcomes.joined([random_traffic(usual, 5_000, rng, spread=0.15), later])
        appeal, _, sensitivity, _ = believed(taught(usual.shelf, outcomes, window))
        errors[has_periods] = (
            abs((sensitivity - stock.sensitivity).mean()),
            abs((appeal - slump.popularity).mean()),
        )
    assert errors[True][0] < 0.5 < 1.5 < errors[False][0]
    assert errors[True][1] < 0.3 < errors[False][1]


def rated_shop(rng, features):
    """Appeal is a rating and little else. The last ten items are never shown."""
    settings, stock = quirky(np.random.default_rng(2), 60, features=features, price_features=[])
    rating = np.array([item.features["x1"] for item in stock.items])
    return settings, replace(stock, appeal=-2 + 1.2 * rating + rng.normal(0, 0.1, 60))


@pytest.mark.parametrize("window", [10**9, 200], ids=["from the window", "from the summary"])
def test_a_feature_that_is_added_is_learned_from_past_outcomes_and_one_that_is_dropped_loses_nothing(
    rng, window
):
    settings, stock = rated_shop(rng, [])
    here = stock.visit(settings)
    learner = taught(here.shelf, random_traffic(here, 8_000, rng, among=50), window)
    before = believed(learner).appeal

    learner.shelf = stock.visit(settings.model_copy(update={"features": ["x1"]}), here.shelf).shelf
    learner.learn(None)
    assert np.abs(before - stock.appeal)[50:].mean() > 0.4
    assert np.abs(believed(learner).appeal - stock.appeal)[50:].mean() < 0.2

    learner.shelf = stock.visit(settings, learner.shelf).shelf
    learner.learn(None)
    np.testing.assert_allclose(believed(learner).appeal[:50], before[:50], atol=0.08)


def test_item_effects_are_ready_when_they_are_switched_on(rng):
    settings, stock = quirky(rng, 30, item_effects=False)
    here = stock.visit(settings)
    learner = taught(here.shelf, random_traffic(here, 10_000, rng), 200)
    without = np.abs(believed(learner).appeal - stock.appeal).mean()
    learner.shelf = stock.visit(settings.model_copy(update={"item_effects": True}), here.shelf).shelf
    learner.learn(None)
    assert np.abs(believed(learner).appeal - stock.appeal).mean() < 0.6 * without


@pytest.mark.parametrize(("absence", "is_remembered"), [(1_500, True), (4_000, False)])
def test_a_departed_item_is_remembered_for_a_time_and_then_freed(rng, monkeypatch, absence, is_remembered):
    monkeypatch.setattr(summary, "REMEMBERED_FOR", 2_000)
    settings, stock = quirky(rng, 30)
    here = stock.visit(settings)
    learner = taught(here.shelf, random_traffic(here, 6_000, rng), 500)
    error_before = believed(learner).appeal_error[0]

    without = stock.taken(list(range(1, 30))).visit(settings, here.shelf)
    taught(without.shelf, random_traffic(without, absence, rng), learner=learner)
    stored = np.concatenate([learner.memory.outcomes[0].evidence.labels, learner.snapshot.fit.labels])
    assert (here.shelf.keys[0] in label.payloads_of(stored)) == is_remembered

    learner.shelf = stock.visit(settings, without.shelf).shelf
    learner.learn(None)
    assert (believed(learner).appeal_error[0] < 1.5 * error_before) == is_remembered
