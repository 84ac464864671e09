import pytest

from loadtest.servers import eventually
from tests.visits import SHELF, post, visits


def test_a_far_feature_is_clamped_and_counted_in_a_request_or_an_edit(shop):
    post(shop.put(SHELF), visits())
    before = shop.model()["taste"]["rating"]
    decision = shop.decide(item_features={"1001": {"rating": 9_999}}, candidates=["1001"])
    shop.report(decision, "1001")
    eventually(lambda: shop.model()["observations"] == 2_001)
    assert (decision["clamped_features"], shop.stats()["clamped"]) == (["rating"], 1)
    assert shop.model()["taste"]["rating"] == pytest.approx(before, abs=before["std_error"])

    shop.http.patch(f"{shop.path}/items/1002", json={"features": {"rating": 9_999}}).raise_for_status()
    assert "Item '1002': 'rating' is far outside" in shop.stats()["warnings"][0]
    assert shop.http.get(shop.path).json()["items"][1]["features"] == {"rating": 9_999}


def test_a_feature_that_grows_across_the_catalogue_is_not_clamped(shop):
    shop.put(SHELF).decide()
    shop.put(
        {**SHELF, "items": [{**item, "features": {"rating": 400 + item["price"]}} for item in SHELF["items"]]}
    )
    assert shop.stats()["warnings"] == []
