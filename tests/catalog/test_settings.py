import pytest

from shelfwise.catalog.settings import Affects, Settings
from shelfwise.model.coefficients import describe_model
from shelfwise.model.posterior import Posterior
from shelfwise.store.codecs.values import pack
from tests.support import laptops, shelf_of


@pytest.mark.parametrize(
    ("settings", "sections"),
    [
        ({}, ["taste", "price_sensitivity"]),
        ({"price_features": []}, ["taste"]),
        ({"price_features": [], "item_sensitivities": True}, ["taste", "price_sensitivity"]),
        ({"item_effects": False}, []),
    ],
)
def test_which_effects_an_item_has(settings, sections):
    table = describe_model(shelf_of(laptops(**settings)), Posterior.empty())
    assert [section for section in table if "item=a1" in table[section]] == sections


OTHER_VALUES = {
    "max_items": 3,
    "mode": "ucb",
    "objective": "revenue",
    "features": ["rating"],
    "price_features": [],
    "item_effects": False,
    "item_sensitivities": False,
    "position_effects": False,
    "period_effects": False,
    "feature_ranges": {"rating": {"min": 0, "max": 5}},
    "context": None,
    "columns": {"catalog": {"Artikel": "id"}},
    "price_scale": "absolute",
    "pricing": "posted",
    "price_period_seconds": 60,
    "price_period_offset_seconds": 60,
    "timezone": "Europe/Berlin",
    "catalog_from": "other",
    "tax_rate": 0.19,
    "tax_classes": {"reduced": 0.07},
    "max_price_change": 0.1,
    "prices_from": "other",
    "price_range": {"min": 0.5, "max": 2},
    "price_ranges": [{"where": {"brand": "north"}, "min": 0.5, "max": 2}],
    "price_scope": "shop",
    "price_by_group": True,
    "price_approval": "manual",
    "exact_list_prices": True,
    "price_test_budget": 0.02,
    "price_hold_periods": 3,
    "events": {
        "sale": {"starts": "2026-11-27T00:00Z", "ends": "2026-11-30T00:00Z", "freeze": True, "frozen": True}
    },
    "category_feature": "brand",
    "category_holdout": 0.5,
    "assumed_margin": 0.4,
    "price_step": 0.7,
    "price_ending": 0.99,
    "min_margin": 0.9,
    "currency": "JPY",
    "max_per_group": 2,
    "paused": True,
    "refund_window_days": 1,
    "min_price_sensitivity": 1,
    "missing_feedback": "ignore",
    "feedback_wait_seconds": 5,
    "hold_when_silent": False,
    "max_views_per_customer": None,
    "half_life": 100,
    "holdout": 0.1,
    "baseline": ["a1"],
    "seed": 1,
    "sampler": "mcmc",
    "search": "exhaustive",
    "width": "itemwise",
    "tolerance": 0.5,
    "confidence": 0.9,
}


@pytest.mark.parametrize("name", Settings.model_fields)
def test_a_setting_that_changes_a_shelfs_arrays_is_marked_so(name):
    document = laptops(price_step=1.0 if name == "search" else None)
    document["items"][0] |= {"min_price": None, "max_price": None}
    document["items"][1] |= {"min_price": 9.25, "tax_class": "reduced"}
    before = shelf_of(document)
    after = shelf_of({**document, name: OTHER_VALUES[name]})
    assert getattr(after.settings, name) != getattr(before.settings, name)
    arrays = [
        pack([shelf.encoder, shelf.table, shelf.low, shelf.high, shelf.tax_rates, shelf.categories])
        for shelf in (before, after)
    ]
    assert before.settings.differs_from(after.settings.model_dump(), Affects.ARRAYS) or arrays[0] == arrays[1]


@pytest.mark.parametrize(("days", "periods"), [(1 / 24, 7), (1, 7), (2, 4), (7, 1), (28, 1)])
def test_a_shop_holds_its_prices_for_seven_periods_or_a_week_if_that_is_shorter(days, periods):
    settings = Settings(max_items=1, pricing="posted", price_scope="shop", price_period_seconds=days * 86_400)
    assert settings.hold_periods == periods
