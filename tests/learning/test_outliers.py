from dataclasses import replace

import numpy as np
import pytest

from loadtest.studies.accidents import moved_by
from loadtest.studies.shoppers import item_estimates, random_traffic, trained_learner
from shelfwise.catalog.outcomes import FIRST_FEATURE, LIST_PRICE, PRICE, Outcomes
from shelfwise.learning.outliers import without_outliers
from shelfwise.simulation.catalog_worlds import CatalogShape, draw_catalog
from tests.support import laptops, shelf_of


def outcomes_of(shelf, offers, chosen):
    """Each offer maps rows to prices."""
    tables = [np.vstack([list(offer.values()), shelf.table[1:, list(offer)]]) for offer in offers]
    keys = shelf.keys[[row for offer in offers for row in offer]]
    contexts = [shelf.unknown_context] * len(offers)
    return Outcomes.served(tables, keys, contexts, chosen, [0] * len(offers), shelf.encoder.layout)


def test_an_item_at_an_extreme_price_is_left_out_and_so_is_a_visit_that_bought_it():
    shelf = shelf_of(laptops())
    offers = [{0: 1000, 1: 12}, {0: 1000, 1: 12}, {0: 10, 1: np.nan, 2: 11}, {3: 1400}, {0: 13, 1: 0}]
    rest, is_offer, is_choice, is_whole = without_outliers(outcomes_of(shelf, offers, [0, 1, 2, 0, 1]), shelf)

    assert (rest.offsets.tolist(), rest.chosen.tolist()) == ([0, 1, 2, 4, 5, 7], [-1, 0, 1, -1, 1])
    assert rest.shown[PRICE, [0, 1, 2, 3, 5, 6]].tolist() == [12, 12, 10, 11, 13, 0]
    assert is_offer.tolist() == [True, True, True, False, True], "it reads no choice"
    assert is_choice.tolist() == [False, True, True, False, True]
    assert is_whole.tolist() == [False, False, False, False, True]


@pytest.mark.parametrize(
    ("highest", "scale", "price", "is_trusted"),
    [
        ([5, 1.2, 1.2], "relative", 5, True),
        ([500, 1.2, 1.2], "relative", 50, False),
        ([500, 500, 500], "relative", 50, True),
        ([1e9, 1e9, 1e9], "relative", 1e5, False),
        ([1.2, 1.2, 1.2], "absolute", 1.1, True),
    ],
)
def test_a_high_price_is_learned_as_far_as_the_catalogues_ranges_allow_it(highest, scale, price, is_trusted):
    items = [{"id": str(n), "price": 1, "max_price": each} for n, each in enumerate(highest)]
    shelf = shelf_of({"max_items": 1, "price_scale": scale, "items": items})
    assert without_outliers(outcomes_of(shelf, [{0: price}], [0]), shelf).is_whole.tolist() == [is_trusted]


def test_where_the_amount_itself_counts_an_extreme_list_price_is_no_excuse():
    items = [{"id": str(price), "price": price} for price in (1e6, 10, 12)]
    shelf = shelf_of({"max_items": 1, "price_scale": "absolute", "items": items})
    assert without_outliers(outcomes_of(shelf, [{0: 1e6}, {2: 12}], [0, 0]), shelf).is_whole.tolist() == [
        False,
        True,
    ]


def test_a_category_that_the_shelf_never_had_reaches_no_kernel():
    shelf = shelf_of(laptops())
    outcomes = outcomes_of(shelf, [{0: 10, 1: 12}, {0: 10}], [0, 0])
    outcomes.shown[FIRST_FEATURE + 1, 1] = 1e9
    outcomes.context[1, 1] = -7
    assert trained_learner(shelf, outcomes).data.outliers == 2


def test_leaving_out_an_item_of_every_offer_biases_no_estimate():
    rng = np.random.default_rng(0)
    settings, stock = draw_catalog(
        CatalogShape(8, -1.0, 0.5), 8, rng, {"mode": "thompson", "position_effects": False}
    )
    typical_visit = stock.visit(settings)
    outcomes = random_traffic(typical_visit, 40_000, rng)
    shown = outcomes.shown.copy()
    shown[LIST_PRICE, ::3] /= 100

    found = item_estimates(trained_learner(typical_visit.shelf, replace(outcomes, shown=shown), batch=40_000))

    assert np.abs((found.appeal - stock.appeal) / found.appeal_error).max() < 3
    assert np.abs((found.sensitivity - stock.sensitivity) / found.sensitivity_error).max() < 3


@pytest.mark.parametrize("wrong", ["a sale at 100 times its price", "a feature 1,000 times too large"])
def test_one_forced_row_moves_no_coefficient_by_a_standard_error(wrong):
    assert moved_by(wrong, 2_000, seed=0) < 1
