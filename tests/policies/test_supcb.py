from functools import partial

import numpy as np
import pytest

from shelfwise.catalog.belief import Belief
from shelfwise.catalog.labels import INTERCEPT, ITEM_PRICE, ITEM_TASTE, SENSITIVITY, item_keys
from shelfwise.catalog.outcomes import PRICE
from shelfwise.policies.decider import Decider
from shelfwise.policies.snapshot import EXPLOIT_BIN, Level, Snapshot, bin_after
from shelfwise.simulation.benchmarks import Shape, standard
from shelfwise.simulation.catalogues import Catalogue, real_shop
from shelfwise.simulation.run import run
from shelfwise.simulation.sellers import LearningSeller
from shelfwise.simulation.world import shop
from tests.support import shelf_of

# With effects of their own, items would keep the textbook form in its first bins for too long.
TEXTBOOK = {"search": "exhaustive", "width": "itemwise", "price_step": 0.5}
TEXTBOOK |= dict.fromkeys(("item_effects", "position_effects", "period_effects"), False)


def plain(per_customer, settings):
    return partial(standard, Shape(5, 2, 3, -0.5, per_customer), overrides=settings)


def history(make_world, customers, corrupt_from):
    """(bin, items, prices) of each decision, with the outcomes in bins from `corrupt_from` up replaced."""
    world = make_world(np.random.default_rng(0))
    seller, luck, served = LearningSeller(world.shelf, np.random.default_rng(1)), np.random.default_rng(2), []
    seller.learner.window_size = 60  # so that the summaries of folded outcomes are tested too
    for _ in range(customers):
        here = next(world.visits)
        decision = seller.offer(here)
        chosen = shop(here.demand, decision.rows, decision.table, luck.random())[0]
        seller.observe(decision, chosen if decision.bin < corrupt_from else 0 if chosen < 0 else -1)
        served.append((decision.bin, decision.rows.tolist(), decision.table[PRICE].tolist()))
    return served


@pytest.mark.parametrize(
    ("make_world", "customers", "levels"),
    [
        (plain(False, {}), 500, (0, 1, 5, 20)),
        (plain(True, {"half_life": 200}), 500, (3, 18)),
        (plain(False, TEXTBOOK), 900, (1, 2)),
        (
            partial(real_shop, Catalogue(20, -2, 0.7, 0.35, True, churn=0.1), overrides={}, sales="true"),
            1_400,
            (32,),
        ),
    ],
    ids=["plain", "features for each customer", "textbook", "quirks, slots, sales and newcomers"],
)
def test_no_decision_in_a_bin_depends_on_outcomes_in_that_bin_or_above(make_world, customers, levels):
    honest = history(make_world, customers, corrupt_from=np.inf)
    for level in levels:
        corrupted = history(make_world, customers, corrupt_from=level)
        assert any(each[0] == level for each in honest)
        assert corrupted != honest, "the change must matter somewhere, or this proves nothing"
        for one, other in zip(honest, corrupted, strict=True):
            if min(one[0], other[0]) <= level:
                assert one == other


def test_old_bins_join_the_pilot_so_that_few_levels_are_live():
    world = plain(False, {})(np.random.default_rng(0))
    seller, depths = LearningSeller(world.shelf, np.random.default_rng(1)), []
    for _ in range(10):
        run(world, seller, 200, np.random.default_rng(2))
        snapshot = seller.decider.snapshot
        depths.append(len(snapshot.levels))
        assert sum(snapshot.bin_counts.values()) == snapshot.observations
        assert snapshot.bin_counts.keys() <= {0, *(level.bin for level in snapshot.levels)}
    assert (max(depths), snapshot.first_bin > 20) == (3, True)


def test_no_level_takes_the_number_of_the_exploited():
    assert [bin_after(each) for each in (97, 98, 100)] == [98, 100, 101]


SHELF = {"max_items": 1, "items": [{"id": "a", "price": 1}, {"id": "b", "price": 1}]}


def belief(liking, precision, precision_of_b=None):
    labels = np.concatenate(
        [[INTERCEPT, SENSITIVITY], ITEM_TASTE | item_keys("ab"), ITEM_PRICE | item_keys("ab")]
    )
    precisions = np.array([precision] * 3 + [precision_of_b or precision] + [precision] * 2, float)
    return Belief.dense(labels, np.array([-2.0, 2, 0, liking, 0, 0]), np.diag(precisions**-0.5))


def decide(levels, **settings):
    """A level is (guide's liking for b, own liking, precision[, that of b])), or the first alone."""
    shelf = shelf_of({**SHELF, **settings})
    ladder = tuple(
        Level(bin_, belief(guide, 1e9), own=belief(*own) if own else None, information=own[1] if own else 0)
        for bin_, (guide, *own) in enumerate(levels, 1)
    )
    decider = Decider(shelf, Snapshot(levels=ladder))
    decision = decider.decide(decider.anyone, np.random.default_rng(0))
    return shelf.ids[decision.rows[0]], decision.bin


SURE = [(-1, 0, 1e4)] * 3


def test_a_bin_below_its_quota_takes_everyone():
    assert decide([*SURE, (-1,)]) == ("a", 4)


def test_a_full_bin_takes_only_an_offer_unlike_those_it_has_seen():
    assert decide([*SURE, (1, 0, 1e4, 1), (1,)]) == ("b", 4)
    assert decide([*SURE, (-1, 0, 1e4, 1), (-1,)]) == ("a", 5)


def test_an_offer_that_a_lower_bin_has_ruled_out_is_not_served():
    assert decide([*SURE, (-1, -1, 1e4), (3,)]) == ("a", 5)
    assert decide([*SURE, (3,)]) == ("b", 4)


def test_once_every_bin_is_sure_the_best_offer_is_exploited():
    assert decide([(1, 1, 1e4), (1,)], tolerance=0.2) == ("b", EXPLOIT_BIN)


def test_a_shelf_just_switched_to_supcb_does_not_go_back_to_the_prior():
    decider, rng = (
        Decider(shelf_of(SHELF), Snapshot(belief(1, 1e6), 1, 500, {0: 500})),
        np.random.default_rng(0),
    )
    served = [decider.decide(decider.anyone, rng) for _ in range(30)]
    assert {(each.rows[0], each.bin) for each in served} == {(1, 1)}
