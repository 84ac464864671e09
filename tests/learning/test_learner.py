from dataclasses import replace

import numpy as np
import pytest

from loadtest.studies.shoppers import item_estimates, random_traffic, trained_learner
from shelfwise.catalog.encoding import labels as label
from shelfwise.catalog.outcomes import PRICE, Outcomes
from shelfwise.learning import summary
from shelfwise.simulation.catalog_worlds import CatalogShape, draw_catalog
from shelfwise.simulation.standard_worlds import SHAPES, draw_shop
from shelfwise.simulation.world import visit


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def quirky(rng, size=12, base=-2.0, **settings):
    return draw_catalog(CatalogShape(size, base, 0.7, 0.2, True), size, rng, {"mode": "thompson", **settings})


def standard_errors_apart(one, other):
    return np.abs(
        (item_estimates(one).appeal - item_estimates(other).appeal) / item_estimates(other).appeal_error
    ).max()


@pytest.mark.parametrize("base", [-3.0, 0.5], ids=["few buy", "most buy"])
def test_window_and_summary_stay_within_a_fraction_of_a_standard_error_of_the_full_fit(rng, base):
    settings, stock = quirky(rng, base=base, period_effects=False)
    typical_visit = stock.visit(settings)
    outcomes = random_traffic(typical_visit, 20_000, rng)
    bounded, full = (trained_learner(typical_visit.shelf, outcomes, size) for size in (2_000, 10**9))
    assert (bounded.data.retained, bounded.snapshot.observations) == (2_000, 20_000)
    assert standard_errors_apart(bounded, full) < 0.4
    np.testing.assert_allclose(
        item_estimates(bounded).appeal_error, item_estimates(full).appeal_error, rtol=0.12
    )


def test_a_levels_lower_fit_is_the_fit_to_the_lower_bins_however_much_is_summarised(rng):
    settings, stock = quirky(rng, mode="supcb", period_effects=False)
    typical_visit = stock.visit(settings)
    lower = []
    learner = trained_learner(typical_visit.shelf, random_traffic(typical_visit, 4_000, rng), 500)
    for _ in range(12):
        top = learner.snapshot.levels[-1]
        lower.append(random_traffic(typical_visit, top.quota, rng, bins=[top.bin]))
        learner.learn(lower[-1])
    top = learner.snapshot.levels[-1]
    assert (top.lower_count, top.bin, len(learner.data.outcomes) > 1) == (
        learner.snapshot.observations,
        13,
        True,
    )
    from_lower_bins = replace(learner, snapshot=replace(learner.snapshot, fit=top.lower_fit))
    assert standard_errors_apart(from_lower_bins, learner) < 0.2


@pytest.mark.parametrize("mode", ["supcb", "thompson"])
def test_half_life_follows_a_change_that_equal_weights_average(rng, mode):
    drawn = draw_shop(SHAPES["small"], rng, {"mode": mode})
    changed = drawn._replace(sensitivities=2 * drawn.sensitivities)
    halves = [
        random_traffic(visit(each.shelf(), each.truth), 6_000, rng, spread=0.5) for each in (drawn, changed)
    ]
    target = item_estimates(trained_learner(drawn.shelf(), halves[1])).sensitivity.mean()
    errors = []
    for half_life in (None, 1_000):
        shelf = drawn._replace(settings=drawn.settings.model_copy(update={"half_life": half_life})).shelf()
        errors.append(
            abs(
                item_estimates(trained_learner(shelf, Outcomes.joined(halves), 1_500)).sensitivity.mean()
                / target
                - 1
            )
        )
    assert errors[1] < 0.12 < 0.2 < errors[0]


def test_switching_back_to_supcb_moves_everything_to_the_pilot_bin(rng):
    settings, stock = quirky(rng, mode="supcb")
    typical_visit = stock.visit(settings)
    learner = trained_learner(
        typical_visit.shelf, random_traffic(typical_visit, 3_000, rng, bins=(0, 1, 2, 99)), 1_000
    )
    before = replace(learner)
    learner.shelf = replace(learner.shelf, bins_generation=2)
    after = learner.learn(None)
    assert (after.bin_counts, len(after.levels)) == ({0: 3_000}, 1)
    assert after.levels[0].bin > before.snapshot.levels[-1].bin, "open decisions must not land in the new bin"
    assert (
        standard_errors_apart(
            replace(learner, snapshot=replace(after, fit=after.levels[0].lower_fit)), before
        )
        < 0.2
    )


@pytest.mark.parametrize("window", [10**9, 2_000])
def test_a_fall_in_all_demand_is_followed_and_not_blamed_on_the_prices_of_the_day(rng, window):
    errors = {}
    for has_periods in (True, False):
        settings, stock = quirky(np.random.default_rng(1), period_effects=has_periods)
        usual = stock.visit(settings)
        slump = replace(stock, appeal=stock.appeal - 1.5).visit(settings)
        # The shop happened to raise every price by a fifth when the slump came.
        raised = slump._replace(demand=slump.demand._replace(sensitivity=1.2 * slump.demand.sensitivity))
        later = random_traffic(raised, 5_000, rng, spread=0.15)
        later.shown[PRICE] *= 1.2
        outcomes = Outcomes.joined([random_traffic(usual, 5_000, rng, spread=0.15), later])
        appeal, _, sensitivity, _ = item_estimates(trained_learner(usual.shelf, outcomes, window))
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
    typical_visit = stock.visit(settings)
    learner = trained_learner(
        typical_visit.shelf, random_traffic(typical_visit, 8_000, rng, among=50), window
    )
    before = item_estimates(learner).appeal

    learner.shelf = stock.visit(settings.model_copy(update={"features": ["x1"]}), typical_visit.shelf).shelf
    learner.learn(None)
    assert np.abs(before - stock.appeal)[50:].mean() > 0.4
    assert np.abs(item_estimates(learner).appeal - stock.appeal)[50:].mean() < 0.2

    learner.shelf = stock.visit(settings, learner.shelf).shelf
    learner.learn(None)
    np.testing.assert_allclose(item_estimates(learner).appeal[:50], before[:50], atol=0.08)


def test_item_effects_are_ready_when_they_are_switched_on(rng):
    settings, stock = quirky(rng, 30, item_effects=False)
    typical_visit = stock.visit(settings)
    learner = trained_learner(typical_visit.shelf, random_traffic(typical_visit, 10_000, rng), 200)
    without = np.abs(item_estimates(learner).appeal - stock.appeal).mean()
    learner.shelf = stock.visit(settings.model_copy(update={"item_effects": True}), typical_visit.shelf).shelf
    learner.learn(None)
    assert np.abs(item_estimates(learner).appeal - stock.appeal).mean() < 0.6 * without


@pytest.mark.parametrize(("absence", "is_remembered"), [(1_500, True), (4_000, False)])
def test_a_removed_item_is_remembered_for_a_time_and_then_freed(rng, monkeypatch, absence, is_remembered):
    monkeypatch.setattr(summary, "REMEMBERED_FOR", 2_000)
    settings, stock = quirky(rng, 30)
    typical_visit = stock.visit(settings)
    learner = trained_learner(typical_visit.shelf, random_traffic(typical_visit, 6_000, rng), 500)
    error_before = item_estimates(learner).appeal_error[0]

    without = stock.taken(list(range(1, 30))).visit(settings, typical_visit.shelf)
    trained_learner(without.shelf, random_traffic(without, absence, rng), learner=learner)
    stored = np.concatenate([learner.data.outcomes[0].likelihood.labels, learner.snapshot.fit.labels])
    assert (typical_visit.shelf.keys[0] in label.payloads_of(stored)) == is_remembered

    learner.shelf = stock.visit(settings, without.shelf).shelf
    learner.learn(None)
    assert (item_estimates(learner).appeal_error[0] < 1.5 * error_before) == is_remembered
