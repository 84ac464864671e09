import numpy as np
import pytest

from loadtest.studies.shoppers import item_estimates, random_traffic, trained_learner
from shelfwise.learning.outage_detector import OutageDetector
from shelfwise.simulation.catalog_worlds import CATALOG_WORLDS, draw_catalog


def learned_from(purchases, outage_detector=None):
    outage_detector = outage_detector or OutageDetector()
    kept = []
    for is_purchase in purchases:
        kept.append(bool(is_purchase))
        if unwanted := outage_detector.observe(bool(is_purchase), may_hold=True):
            del kept[-unwanted:]
    return kept


@pytest.mark.parametrize("conversion", [0.5, 0.05, 0.003])
def test_a_steady_shop_is_never_held_and_an_outage_leaves_no_trace(conversion):
    rng = np.random.default_rng(0)
    before, after = rng.random((2, 100_000)) < conversion
    assert len(learned_from(before)) == len(before)

    kept = learned_from([*before, *[False] * 50_000, *after])
    assert kept == [*before[: np.flatnonzero(before)[-1] + 1], *after[after.argmax() + 1 :]]


def test_a_real_fall_in_demand_is_soon_learned():
    rng = np.random.default_rng(0)
    kept = learned_from([*(rng.random(5_000) < 0.2), *(rng.random(100_000) < 0.005)])
    assert len(kept) > 95_000
    assert np.mean(kept[5_000:]) == pytest.approx(0.005, rel=0.15)


def test_a_shelf_that_has_never_sold_is_not_held_unless_its_history_has():
    assert len(learned_from([False] * 5_000)) == 5_000
    outage_detector = OutageDetector()
    outage_detector.observe_history(np.tile([0, -1, -1, -1, -1], 100))
    assert learned_from([False] * 5_000, outage_detector) == []


def test_the_silence_that_a_history_of_orders_brings_on_is_learned():
    outage_detector = OutageDetector()
    learned_from([True, False, False] * 100, outage_detector)
    outage_detector.observe_history(np.zeros(300, int))
    assert len(learned_from([False] * 5_000, outage_detector)) == 5_000


def test_outcomes_that_are_taken_back_leave_the_fit_as_it_was_and_close_every_bin():
    rng = np.random.default_rng(0)
    settings, stock = draw_catalog(CATALOG_WORLDS["quirks"], 20, rng, {})
    typical_visit = stock.visit(settings)
    learner = trained_learner(typical_visit.shelf, random_traffic(typical_visit, 3_000, rng))
    before = item_estimates(learner)
    open_bin = learner.snapshot.levels[-1].bin
    silence = random_traffic(typical_visit, 700, rng, bins=[open_bin])
    silence.chosen[:] = -1
    assert (
        np.abs(
            item_estimates(trained_learner(typical_visit.shelf, silence, learner=learner)).appeal
            - before.appeal
        ).min()
        > 1
    )

    learner.retract(700)
    snapshot = learner.learn(None)

    assert (snapshot.observations, snapshot.bin_counts) == (3_000, {0: 3_000})
    assert snapshot.levels[0].bin > open_bin
    assert np.abs((item_estimates(learner).appeal - before.appeal) / before.appeal_error).max() < 0.2
