import pytest

from shelfwise.model.coefficients import describe_model
from shelfwise.model.posterior import Posterior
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
