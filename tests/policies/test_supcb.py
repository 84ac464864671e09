import numpy as np
import pytest

from shelfwise.catalog.outcomes import PRICE
from shelfwise.choice.gaussian import Gaussian
from shelfwise.policies.decider import Decider
from shelfwise.policies.snapshot import EXPLOIT_BIN, Level, Snapshot
from shelfwise.simulation.benchmarks import Shape, standard
from shelfwise.simulation.sellers import LearningSeller
from shelfwise.simulation.world import shop
from tests.support import shelf_of


def history(per_customer, settings, corrupt_from):
    """(bin, items, prices) of each decision, with the outcomes in bins from `corrupt_from` up replaced."""
    world = standard(Shape(5, 2, 3, -0.5, per_customer), np.random.default_rng(0), settings)
    seller, luck, served = LearningSeller(world.shelf, np.random.default_rng(1)), np.random.default_rng(2), []
    seller.learner.window_size = 150  # so that the summaries of folded outcomes are tested too
    for _ in range(900):
        here = next(world.visits)
        decision = seller.offer(here)
        chosen = shop(here.demand, decision.rows, decision.table, luck.random())[0]
        seller.observe(decision, chosen if decision.bin < corrupt_from else 0 if chosen < 0 else -1)
        served.append((decision.bin, decision.rows.tolist(), decision.table[PRICE].tolist()))
    return served


@pytest.mark.parametrize(
    ("per_customer", "settings", "levels"),
    [
        (False, {}, (0, 1, 5, 9)),
        (True, {}, (3, 10)),
        (False, {"search": "exhaustive", "width": "itemwise", "price_step": 0.5}, (1, 2)),
    ],
)
def test_no_decision_in_a_bin_depends_on_outcomes_in_that_bin_or_above(per_customer, settings, levels):
    honest = history(per_customer, settings, corrupt_from=np.inf)
    for level in levels:
        corrupted = history(per_customer, settings, corrupt_from=level)
        assert any(each[0] == level for each in honest)
        assert corrupted != honest, "the change must matter somewhere, or this proves nothing"
        for one, other in zip(honest, corrupted, strict=True):
            if min(one[0], other[0]) <= level:
                assert one == other


def decide(levels, **settings):
    """Items a and b have one price. A level is (guide's liking for b, own liking, precision[, that of b])."""
    shelf = shelf_of(
        {"max_items": 1, "items": [{"id": "a", "price": 1}, {"id": "b", "price": 1}], **settings}
    )

    def belief(liking, precision, precision_of_b=None):
        return Gaussian(
            np.array([0, 0, liking, 2.0]),
            np.diag([precision, precision, precision_of_b or precision, precision]) * 1.0,
        )

    ladder = tuple(
        Level(belief(guide, 1e9), belief(*own), 10, 10**6 * (own[1] > 1)) for guide, *own in levels
    )
    decider = Decider(shelf, Snapshot(shelf.encoder.prior, levels=ladder))
    decision = decider.decide(decider.anyone, np.random.default_rng(0))
    return shelf.ids[decision.rows[0]], decision.bin


SURE = [(-1, 0, 1e4)] * 20


def test_a_bin_below_its_quota_takes_everyone():
    assert decide([*SURE[:6], (-1, -1, 1), *SURE]) == ("a", 7)


def test_a_full_bin_takes_only_an_offer_unlike_those_it_has_seen():
    assert decide([*SURE[:3], (1, 0, 1e4, 1), (1, 0, 1)]) == ("b", 4)
    assert decide([*SURE[:3], (-1, 0, 1e4, 1), (-1, 0, 1)]) == ("a", 5)


def test_an_offer_that_a_lower_bin_has_ruled_out_is_not_served():
    assert decide([*SURE, (-1, -1, 1e4), (3, 0, 1)]) == ("a", 22)
    assert decide([*SURE, (3, 0, 1)]) == ("b", 21)


def test_once_every_bin_is_sure_the_best_offer_is_exploited():
    assert decide([(1, 1, 1e4)] * 20, tolerance=0.2) == ("b", EXPLOIT_BIN)


def test_a_shelf_just_switched_to_supcb_does_not_go_back_to_the_prior():
    shelf = shelf_of({"max_items": 1, "items": [{"id": "a", "price": 1}, {"id": "b", "price": 1}]})
    likes_b = Gaussian(np.array([0, 0, 1, 2.0]), 1e6 * np.eye(4))
    decider, rng = Decider(shelf, Snapshot(likes_b, 1, 500, {0: 500})), np.random.default_rng(0)
    served = [decider.decide(decider.anyone, rng) for _ in range(30)]
    assert {(each.rows[0], each.bin) for each in served} == {(1, 1)}
