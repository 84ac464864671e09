import numpy as np
import pytest

from shelfwise.catalog.coefficients import coefficients
from shelfwise.choice.demand import Offer, forecast
from shelfwise.choice.gaussian import Gaussian
from shelfwise.errors import Conflict, Invalid
from tests.support import laptops, shelf_of


def edited(item=None, **changes):
    document = laptops(**changes)
    document["items"][0].update(item or {})
    return document


@pytest.mark.parametrize(
    ("document", "cause"),
    [
        (edited({"id": "a2"}), "'a2' is used 2 times"),
        (edited({"id": "a\nb"}), "items[0].id: holds a control character"),
        (edited({"cost": None}), "'a1' has no cost"),
        (edited({"min_price": 11}), "min_price 11.0 is above price"),
        (edited({"price": float("nan")}), "items[0].price"),
        (edited({"max_price": 1e300}), "items[0].max_price"),
        (edited({"min_price": 9.5, "max_price": 10.5}, price_step=4), "no multiple of price_step 4"),
        (edited({"features": {"brand": "north"}}), "'a1' lacks the feature 'rating'"),
        (
            edited({"features": {"brand": "north", "rating": [1]}}),
            "features.rating: should be a finite number",
        ),
        (laptops(features=["ratnig"]), "no item has the feature 'ratnig'"),
        (laptops(max_item=3), "max_item: unknown field"),
        (laptops(max_items=101), "max_items"),
        (laptops(search="exhaustive"), "at most 50,000 offers"),
        (laptops(context={"age": {"min": 3, "max": 3}}), "min must be below max"),
        (
            {"max_items": 1, "items": [{"id": str(n), "price": 1} for n in range(600)]},
            "set item_effects to false",
        ),
        ({"max_items": 1, "items": [{"id": n, "price": 1, "pinned": True} for n in "ab"]}, "2 are pinned"),
    ],
)
def test_a_bad_shelf_is_refused_with_its_cause(document, cause):
    with pytest.raises(Invalid) as refusal:
        shelf_of(document)
    assert cause in str(refusal.value)


@pytest.mark.parametrize(
    "change",
    [
        {"features": ["brand"]},
        {"price_features": []},
        {"price_scale": "absolute"},
        {"item_effects": True},
        {"context": {}},
    ],
)
def test_a_change_of_meaning_is_a_conflict(change):
    with pytest.raises(Conflict, match=f"^{next(iter(change))} would change"):
        shelf_of(laptops(**change), shelf_of(laptops()))


def test_price_steps_stay_inside_the_range_despite_float_noise():
    ranges = [(0.07, 0.29), (0.071, 0.289), (9.999, 9.999)]
    items = [{"id": str(low), "price": low, "min_price": low, "max_price": high} for low, high in ranges]
    shelf = shelf_of({"max_items": 1, "items": items})
    assert (shelf.low.tolist(), shelf.high.tolist()) == ([0.07, 0.08, 9.999], [0.29, 0.28, 9.999])


def utility(shelf, theta, item_id, price, context):
    rows = np.array([shelf.row_of[item_id]])
    items = shelf.items(rows, shelf.table.take(rows, axis=1), shelf.raw_context(context), 1)
    share = forecast(items, Offer(np.array([0]), np.array([price])), theta).shares[0]
    return np.log(share / (1 - share))


def test_new_categories_leave_old_utilities_as_they_were():
    old = shelf_of(laptops())
    document = laptops(context={"basket": {"min": 0, "max": 900}, "segment": ["trade", "new", "returning"]})
    document["items"].insert(
        0, {"id": "z", "price": 99, "cost": 1, "features": {"rating": 1, "brand": "east"}}
    )
    new = shelf_of(document, old)
    belief = Gaussian(
        np.random.default_rng(0).normal(0, 0.3, len(old.encoder.parameters)), old.encoder.prior.precision
    )
    wider, context = belief.extended(new.encoder.prior), {"basket": 40, "segment": "returning"}
    assert len(wider.mean) > len(belief.mean)
    assert utility(new, wider.mean, "a2", 11.0, context) == pytest.approx(
        utility(old, belief.mean, "a2", 11.0, context)
    )


@pytest.mark.parametrize(("price_scale", "lever"), [("absolute", 11.5), ("relative", 11.5 / 12)])
def test_reported_coefficients_rebuild_the_utility_from_raw_values(price_scale, lever):
    shelf = shelf_of(laptops(price_scale=price_scale, price_features=["rating", "brand"]))
    theta = np.random.default_rng(1).normal(0, 0.3, len(shelf.encoder.parameters))
    table = coefficients(shelf.encoder, Gaussian(theta, shelf.encoder.prior.precision))
    raw = {"intercept": 1, "rating": 3.9, "brand=south": 1, "context.basket": 120, "context.segment=new": 1}
    taste, sensitivity = (
        sum(
            entry["estimate"] * np.prod([raw.get(part, 0) for part in name.split(" × ")])
            for name, entry in rows.items()
        )
        for rows in table.values()
    )
    assert taste - sensitivity * lever == pytest.approx(
        utility(shelf, theta, "a2", 11.5, {"basket": 120, "segment": "new"})
    )


def test_the_prior_ties_level_to_slope_only_away_from_list_price():
    prior = shelf_of(
        {"max_items": 1, "item_effects": False, "items": [{"id": "a", "price": 7}]}
    ).encoder.prior
    at_list_price, slope = np.array([1.0, -1.0]), np.array([0.0, 1.0])
    assert at_list_price @ prior.covariance @ slope == pytest.approx(0, abs=1e-12)
    assert at_list_price @ prior.covariance @ at_list_price == pytest.approx(4)
