from dataclasses import replace

import numpy as np
import pytest

from shelfwise.catalog.outcomes import PRICE, Outcomes
from shelfwise.learning.learner import Learner
from shelfwise.simulation.benchmarks import SHAPES, draw_shop
from shelfwise.simulation.world import shop, visit


def traffic(drawn, count, seed, bins=(0,)):
    here, rng = visit(drawn.shelf(), drawn.truth), np.random.default_rng(seed)
    tables, chosen = [], []
    for _ in range(count):
        rows = rng.permutation(8)[:3]
        tables.append(here.shelf.table.take(rows, axis=1))
        tables[-1][PRICE] *= rng.uniform(0.6, 1.6, 3)
        chosen.append(shop(here.demand, rows, tables[-1], rng.random())[0])
    return Outcomes.of(tables, [np.empty((0, 1))] * count, chosen, rng.choice(bins, count))


def taught(shelf, outcomes, window_size):
    learner = Learner.blank(shelf, window_size)
    for first in range(0, len(outcomes), 250):
        learner.learn(outcomes[first : first + 250])
    return learner


def standard_errors_apart(one, other):
    return np.abs((one.mean - other.mean) / np.sqrt(np.diag(other.covariance))).max()


@pytest.fixture
def drawn():
    return draw_shop(SHAPES["small"], np.random.default_rng(0), {})


def test_window_and_summary_stay_within_a_fraction_of_a_standard_error_of_the_full_fit(drawn):
    outcomes = traffic(drawn, 20_000, 1, bins=(0, 1, 2))
    bounded, full = (taught(drawn.shelf(), outcomes, size) for size in (2_000, 10**9))
    assert (bounded.memory.retained, bounded.snapshot.observations) == (2_000, 20_000)
    assert standard_errors_apart(bounded.snapshot.fit, full.snapshot.fit) < 0.15
    np.testing.assert_allclose(
        np.diag(bounded.snapshot.fit.covariance), np.diag(full.snapshot.fit.covariance), rtol=0.05
    )
    for one, other in zip(bounded.snapshot.levels, full.snapshot.levels, strict=True):
        assert standard_errors_apart(one.guide, other.guide) < 0.3
        assert standard_errors_apart(one.own, other.own) < 0.3


@pytest.mark.parametrize("mode", ["supcb", "thompson"])
def test_half_life_follows_a_change_that_full_memory_averages(drawn, mode):
    changed = drawn._replace(slope=2 * drawn.slope)
    outcomes = Outcomes.joined([traffic(drawn, 6_000, 1), traffic(changed, 6_000, 2)])
    target = taught(drawn.shelf(), outcomes[6_000:], 10**9).snapshot.fit.mean[3]
    errors = []
    for half_life in (None, 1_000):
        shelf = drawn._replace(
            settings=drawn.settings.model_copy(update={"half_life": half_life, "mode": mode})
        ).shelf()
        errors.append(abs(taught(shelf, outcomes, 1_500).snapshot.fit.mean[3] / target - 1))
    assert errors[1] < 0.12 < 0.25 < errors[0]


def test_switching_back_to_supcb_moves_everything_to_the_pilot_bin(drawn):
    learner = taught(drawn.shelf(), traffic(drawn, 3_000, 1, bins=(0, 1, 2)), 1_000)
    before = learner.snapshot
    learner.shelf = replace(learner.shelf, ladder=2)
    after = learner.learn(None)
    assert (after.bin_counts, [level.inside for level in after.levels]) == ({0: 3_000}, [0])
    assert standard_errors_apart(after.levels[0].guide, before.fit) < 0.01
