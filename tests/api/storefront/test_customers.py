import pytest

from tests.shop import assert_problem
from tests.support import laptops


@pytest.mark.parametrize(
    ("asked", "shown"),
    [
        ({"where": {"brand": "north"}}, {"a1", "a3"}),
        ({"where": {"brand": ["south", "west"], "rating": 4.9}}, {"a4"}),
        ({"where": {"brand": "north"}, "candidates": ["a1", "a2"]}, {"a1"}),
        ({"where": {"brand": "north"}, "exclude": ["a1"]}, {"a3"}),
        ({"where": {"brand": "west"}}, set()),
    ],
)
def test_where_leaves_only_the_items_with_those_values(shop, asked, shown):
    assert shop.put(max_items=4).shown(fill=True, **asked).keys() == shown


def test_where_refuses_a_feature_or_a_kind_of_value_that_the_shelf_lacks(shop):
    assert_problem(
        shop.put().ask(where={"colour": "red"}), 422, "no feature 'colour'; it has features 'rating'"
    )
    assert_problem(shop.ask(where={"rating": "high"}), 422, "'rating' is a number")


@pytest.mark.parametrize(
    "settings",
    [
        *({"mode": mode} for mode in ("supcb", "thompson", "ucb", "pessimistic")),
        {"search": "exhaustive", "price_step": 3},
        {"pricing": "posted"},
    ],
    ids=str,
)
def test_fill_takes_the_items_that_a_shorter_offer_would_leave_out(shop, settings):
    # A draw in which the second slot is the better one would put an item without margin in the first.
    document = laptops(max_items=3, position_effects=False, **settings)
    for item in document["items"][1:]:
        item["cost"] = item["max_price"]
    shop.put(document)
    assert [len(shop.shown(fill=fill)) for fill in (False, True)] == [1, 3]
    shop.patch(paused=True, baseline=["a2"]).raise_for_status()
    assert [[*shop.shown(fill=fill)] for fill in (False, True)] == [["a2"], ["a2", "a1", "a3"]]
