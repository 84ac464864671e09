from dataclasses import replace
from itertools import combinations

import numpy as np

from loadtest.studies.shoppers import random_traffic, trained_learner
from shelfwise.choice.best_offer import best_offer
from shelfwise.choice.confidence_widths import utility_variances
from shelfwise.policies.decider import Decider
from shelfwise.policies.elimination import score_items, survivors
from shelfwise.policies.snapshot import Level, Snapshot
from shelfwise.policies.variances import UtilityVariances, extremes, variances_of
from shelfwise.simulation.catalog_worlds import CatalogShape, draw_catalog
from tests.support import features_at, largest_group, margins_of, random_items, random_model, with_groups


def scores_over_prices(items, model, scores, row, errors):
    """Return attraction · (margin − value) at each price.

    The utility is first moved by this many standard errors.
    """
    prices = np.arange(items.low[row], items.high[row] + items.step / 2, items.step)
    widths = np.array(
        [np.linalg.norm(features_at(items, row, price) @ model.factor.root) for price in prices]
    )
    utilities = scores.demand.base_utility[row] - scores.demand.sensitivity[row] * prices + errors * widths
    return np.exp(utilities) * (margins_of(items, row, prices) - scores.value)


def test_no_item_is_dropped_whose_best_case_beats_the_worst_cases_and_few_others_are_kept():
    rng = np.random.default_rng(0)
    dropped = 0
    could_be = 0
    for _ in range(150):
        items = random_items(rng, count=12, most_steps=8)
        errors = rng.uniform(0.1, 1.5)
        items = with_groups(items, rng) if rng.random() < 0.3 else items
        model = random_model(rng, items)
        rows = np.sort(rng.permutation(12)[: rng.integers(3, 13)])
        usual = utility_variances(items._replace(scale=np.ones(12)), model)
        items, ends = items._replace(rows=rows), np.array([items.low, items.high]) / items.scale
        variances = UtilityVariances(
            usual,
            np.zeros(4),
            np.zeros(4),
            np.zeros(12, bool),
            items.low < items.high,
            *extremes(usual, ends),
        )
        scores = score_items(items, model, variances, errors, 0.0)
        left = set(survivors(items, scores, variances).tolist())

        worst, best = (
            np.where(
                items.pinned[rows],
                np.inf,
                [scores_over_prices(items, model, scores, row, side).max() for row in rows],
            )
            for side in (-errors, errors)
        )
        sets = map(list, combinations(range(len(rows)), items.max_items))
        fitting = (each for each in sets if largest_group(items, rows[each]) <= items.max_per_group)
        bar = max((worst[each].min() for each in fitting), default=0)
        needed = set(rows[best >= bar * (1 + 1e-9)].tolist()) if bar > 0 else set(rows.tolist())
        assert needed <= left <= set(rows.tolist())
        dropped = dropped + len(rows) - len(left)
        could_be = could_be + len(rows) - len(needed)
    assert dropped > 0.7 * could_be > 200


def test_survivors_depend_on_who_is_eligible_and_on_how_well_the_context_is_known():
    rng = np.random.default_rng(0)
    settings, stock = draw_catalog(CatalogShape(60, -2.5, 0.7), 60, rng, {"context": {"segment": ["rare"]}})
    typical_visit = stock.visit(settings)
    fit = trained_learner(
        typical_visit.shelf, random_traffic(typical_visit, 20_000, rng), batch=20_000
    ).snapshot.fit
    decider = Decider(typical_visit.shelf, Snapshot(levels=(Level(1, fit),)))
    items = decider.items(decider.anonymous)
    best = typical_visit.best_offer.rows

    def left(**changes):
        return set(decider.policy.survivors_by_level(items._replace(**changes))[-1].rows.tolist())

    assert set(best) <= left()
    assert len(left()) < 30
    others = np.setdiff1d(items.rows, list(left()))
    assert (
        set(best_offer(items._replace(rows=others), typical_visit.demand)[0].rows)
        <= left(rows=others)
        < set(others)
    )
    assert left() < left(context=typical_visit.shelf.raw_context({"segment": "rare"})[0])


def test_a_segment_that_every_customer_has_leaves_no_more_variance_than_none():
    rng = np.random.default_rng(0)
    settings, stock = draw_catalog(
        CatalogShape(20, -2.5, 0.7), 20, rng, {"context": {"segment": ["rare", "all"]}}
    )
    typical_visit = stock.visit(settings)
    unsaid = random_traffic(typical_visit, 10_000, rng)
    said = replace(unsaid, context=np.ones_like(unsaid.context))
    without, with_it = (
        variances_of(
            typical_visit.shelf, trained_learner(typical_visit.shelf, each, batch=10_000).snapshot.fit
        )
        for each in (unsaid, said)
    )
    np.testing.assert_allclose(with_it.reference.minimum, without.reference.minimum, rtol=0.15)
    np.testing.assert_allclose(with_it.reference.curvature, without.reference.curvature, rtol=0.25)
    rare, usual = with_it.from_context[with_it.from_context.nonzero()[0][0] :][:2]
    assert rare > usual == 0
