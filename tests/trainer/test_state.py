import pytest

from loadtest.servers import eventually
from tests.visits import SHELF, post, sensitivity, visits


def test_a_sale_of_a_item_at_an_extreme_price_is_set_aside_and_the_rest_is_learned(shop):
    wild = {"id": "wild", "price": 0.000001, "max_price": 1000, "pinned": True}
    post(shop.put(SHELF), visits())
    before = sensitivity(shop)
    shop.put({**SHELF, "items": [*SHELF["items"], wild]})
    for bought in ("wild", None):
        shop.report(shop.decide(), bought).raise_for_status()
    eventually(lambda: shop.model()["observations"] == 2_002)
    assert sensitivity(shop) == pytest.approx(before, abs=0.2 * before["std_error"])
    assert (shop.stats()["set_aside"]["unusable"], "set aside" in shop.stats()["warnings"][0]) == (2, True)


def test_only_some_views_a_day_of_one_customer_are_learned(shop):
    shop.put(max_views_per_customer=5)
    for customer in [*["crawler"] * 20, "other", None]:
        shop.report(shop.decide(customer_id=customer), None)
    eventually(lambda: shop.model()["observations"] == 7)
    assert (shop.stats()["no_purchases"], shop.stats()["set_aside"]["repeated_views"]) == (22, 15)
    assert "max_views_per_customer" in shop.stats()["warnings"][0]


def test_the_model_is_held_while_purchases_stop_and_resumes_by_itself(shop):
    post(shop.put(SHELF), visits())
    before = shop.shown()
    held = f'shelfwise_learning_held{{shelf="{shop.name}"}} 1.0'
    shop.put({**SHELF, "feedback_wait_seconds": 1})
    for _ in range(150):
        shop.decide()
    stats = eventually(lambda: (stats := shop.stats())["set_aside"]["silence"] == 151 and stats)
    assert (stats["learning"], "Purchases have stopped" in stats["warnings"][0]) == ("held", True)
    assert (shop.model()["observations"], held in shop.http.get("/metrics").text) == (2_000, True)

    shop.put(SHELF)
    for _ in range(2):
        decision = shop.decide()
        assert {each["item_id"]: each["price"] for each in decision["offers"]} == pytest.approx(
            before, rel=0.02
        )
        shop.report(decision, "1001")
    eventually(lambda: shop.model()["observations"] == 2_001)
    assert (shop.stats()["learning"], held in shop.http.get("/metrics").text) == ("active", False)
