import numpy as np
import pytest

from shelfwise.catalog.encoding.labels import ITEM_PRICE, ITEM_TASTE
from shelfwise.catalog.outcomes import FIRST_FEATURE
from shelfwise.choice.demand import Offer, forecast
from shelfwise.choice.model import expected_demand
from shelfwise.errors import Conflict, Invalid
from shelfwise.model.coefficients import describe_model
from shelfwise.model.posterior import Posterior, model_of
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
        (
            edited({"features": {"brand": "north", "rating": [1]}}),
            "features.rating: should be a finite number",
        ),
        (laptops(features=["ratnig"]), "no item has the feature 'ratnig'"),
        (laptops(max_item=3), "max_item: unknown field"),
        (laptops(max_items=101), "max_items"),
        (laptops(search="exhaustive"), "at most 50,000 offers"),
        (laptops(context={"age": {"min": 3, "max": 3}}), "min must be below max"),
        (edited({"recent_sales": -1}), "items[0].recent_sales"),
        (
            {
                "max_items": 1,
                "items": [{"id": "a", "price": 1, "features": {f"x{n}": n for n in range(300)}}],
            },
            "602 terms, and the limit is 512; name fewer features",
        ),
        ({"max_items": 1, "items": [{"id": n, "price": 1, "pinned": True} for n in "ab"]}, "2 are pinned"),
    ],
)
def test_a_bad_shelf_is_refused_with_its_cause(document, cause):
    with pytest.raises(Invalid) as refusal:
        shelf_of(document)
    assert cause in str(refusal.value)


def test_another_price_scale_is_a_conflict():
    with pytest.raises(Conflict, match=r"^price_scale would change"):
        shelf_of(laptops(price_scale="absolute"), shelf_of(laptops()))


def test_the_advice_on_a_far_value_can_be_followed():
    old = shelf_of(laptops())
    far = {"features": {"brand": "north", "rating": 1e6}}
    with pytest.raises(Invalid, match="feature_ranges can widen"):
        shelf_of(edited(far), old)
    wider = shelf_of(edited(far, feature_ranges={"rating": {"min": 0, "max": 1e6}}), old)
    assert wider.table[wider.feature_fields["rating"][0], 0] == 1e6


def test_price_steps_stay_inside_the_range_despite_float_noise():
    ranges = [(0.07, 0.29), (0.071, 0.289), (9.999, 9.999)]
    items = [{"id": str(low), "price": low, "min_price": low, "max_price": high} for low, high in ranges]
    shelf = shelf_of({"max_items": 1, "items": items})
    assert (shelf.low.tolist(), shelf.high.tolist()) == ([0.07, 0.08, 9.999], [0.29, 0.28, 9.999])


def random_posterior(shelf, seed):
    labels = np.concatenate([shelf.encoder.column_labels, ITEM_PRICE | shelf.keys, ITEM_TASTE | shelf.keys])
    return Posterior.dense(
        labels, np.random.default_rng(seed).normal(0, 0.3, len(labels)), np.eye(len(labels))
    )


def utility(shelf, posterior, item_id, price, context):
    rows = np.array([shelf.row_of[item_id]])
    model = model_of(shelf, posterior)
    items = shelf.items(rows, shelf.table, shelf.raw_context(context)[0], 1)
    share = forecast(items, Offer(rows, np.array([price])), model.indices, model.mean).shares[0]
    return np.log(share / (1 - share))


def test_new_items_categories_features_and_context_leave_old_utilities_as_they_were():
    old = shelf_of(laptops())
    context = {
        "age": {"min": 0, "max": 99},
        "basket": {"min": 0, "max": 900},
        "segment": ["trade", "new", "returning"],
    }
    document = laptops(context=context, features=["size", "rating", "brand"])
    document["items"].insert(0, {"id": "z", "price": 99, "cost": 1, "features": {"size": 1, "brand": "east"}})
    new = shelf_of(document, old)
    posterior = random_posterior(old, 0)
    customer = {"basket": 40, "segment": "returning"}
    assert new.is_new_item.tolist() == [True, False, False, False, False]
    assert utility(new, posterior, "a2", 11.0, customer) == pytest.approx(
        utility(old, posterior, "a2", 11.0, customer)
    )


@pytest.mark.parametrize("context", [{}, {"basket": 40}, {"basket": 400, "segment": "returning"}])
@pytest.mark.parametrize("blank", [{}, {"rating": None, "brand": None}])
def test_context_summed_into_the_coefficients_gives_what_crossing_it_with_each_item_does(context, blank):
    document = laptops(features=["brand"], price_features=["rating", "brand"])
    document["items"][0]["features"] |= blank
    shelf = shelf_of(document)
    posterior = random_posterior(shelf, 1)
    items = shelf.items(shelf.in_stock, shelf.table, shelf.raw_context(context)[0], 1)
    demand = expected_demand(items._replace(min_sensitivity=-np.inf), model_of(shelf, posterior))
    for price in (8.0, 15.0):
        crossed = [utility(shelf, posterior, item_id, price, context) for item_id in shelf.ids]
        np.testing.assert_allclose(demand.base_utility - demand.sensitivity * price, crossed)


@pytest.mark.parametrize("blank", [{}, {"rating": None, "brand": None}])
def test_a_blank_number_counts_as_the_median_and_a_blank_category_as_none(blank):
    shelf = shelf_of(edited({"features": blank}, context=None))
    design = shelf.encoder.design(shelf.table[FIRST_FEATURE:], shelf.unknown_context)
    _, rating, brand = design.values[:3]
    assert (rating[0], brand.tolist()) == (rating[2], [0, 1, 1, 1])


@pytest.mark.parametrize("features", [["rating", "brand"], ["brand"]], ids=["taste too", "price only"])
@pytest.mark.parametrize(("price_scale", "lever"), [("absolute", 11.5), ("relative", 11.5 / 12)])
def test_reported_coefficients_rebuild_the_utility_from_raw_values(price_scale, lever, features):
    shelf = shelf_of(laptops(price_scale=price_scale, features=features, price_features=["rating", "brand"]))
    posterior = random_posterior(shelf, 1)
    table = describe_model(shelf, posterior)
    raw = {"intercept": 1, "rating": 3.9, "brand=south": 1, "item=a2": 1}
    raw |= {"context.basket": 120, "context.segment=new": 1}
    taste, sensitivity = (
        sum(
            entry["estimate"] * np.prod([raw.get(part, 0) for part in name.split(" × ")])
            for name, entry in table[section].items()
        )
        for section in ("taste", "price_sensitivity")
    )
    assert taste - sensitivity * lever == pytest.approx(
        utility(shelf, posterior, "a2", 11.5, {"basket": 120, "segment": "new"})
    )
