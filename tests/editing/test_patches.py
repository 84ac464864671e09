import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from loadtest.servers import eventually
from shelfwise.editing.patches import MAX_ENTRIES
from tests.shop import assert_problem
from tests.support import laptops

NEW = {"id": "n", "price": 7, "cost": 1, "pinned": True, "features": {"rating": 3, "brand": "east"}}


def patch_items(shop, **body):
    return shop.http.patch(f"{shop.path}/items", json=body)


def test_items_are_added_changed_and_removed_at_once_and_the_next_decision_obeys(shop):
    shop.put().decide()
    fixed = {"id": "a2", "price": 20, "min_price": None, "max_price": None}
    answer = patch_items(
        shop, add=[NEW], change=[fixed, {"id": "a3", "available": False}], remove=["a1", "a4"]
    )
    assert answer.json() == {"added": 1, "changed": 2, "removed": 2, "items": 3}
    assert shop.shown() == {"n": 7, "a2": 20}
    items = shop.http.get(shop.path).json()["items"]
    assert [(item["id"], item["cost"]) for item in items] == [("a2", 5), ("a3", 5), ("n", 1)]
    assert "brand=east" in shop.model()["taste"]
    assert patch_items(shop).json() == {"added": 0, "changed": 0, "removed": 0, "items": 3}


@pytest.mark.parametrize(
    ("body", "status", "cause"),
    [
        ({"remove": ["a9"]}, 404, "no item 'a9'"),
        ({"remove": ["a1"]}, 422, "'a1' is named 2 times"),
        ({"add": [{**NEW, "id": "a2"}]}, 409, "already has an item 'a2'"),
        ({"add": [{**NEW, "cost": None}]}, 422, "'n' has no cost"),
        ({"add": [{**NEW, "id": id_} for id_ in "xyz"]}, 422, "3 are pinned"),
        ({"add": [{**NEW, "features": {"rating": "high"}}]}, 422, "item 'n': 'rating' is a number"),
        ({"add": [{**NEW, "price": 1.002, "min_price": 1.001, "max_price": 1.003}]}, 422, "no multiple"),
        ({"change": [{"id": "a2", "max_price": 1}]}, 422, "item 'a2': max_price 1.0 is below"),
        ({"change": [{"id": "a2", "features": {"size": 1}}]}, 422, "no feature 'size'"),
        ({"delete": ["a2"]}, 422, "delete: unknown field"),
    ],
)
def test_one_bad_part_refuses_the_whole_edit(shop, body, status, cause):
    before = shop.put().http.get(shop.path).json()
    changes = [{"id": "a1", "price": 9.5}, *body.get("change", ())]
    assert_problem(patch_items(shop, **{**body, "change": changes}), status, cause)
    assert shop.http.get(shop.path).json() == before


def test_a_shelf_cannot_be_emptied(shop):
    assert_problem(patch_items(shop.put(), remove=["a1", "a2", "a3", "a4"]), 422, "would leave 0")


@pytest.mark.parametrize("count", [MAX_ENTRIES + 1, 6_000], ids=["more than are kept aside", "a large body"])
def test_a_large_edit_is_written_into_the_arrays(shop, count):
    patch_items(shop.put(), remove=["a1"]).raise_for_status()
    added = [{**NEW, "id": f"n{number}", "pinned": number == 7} for number in range(count)]
    assert patch_items(shop, add=added).json()["items"] == count + 3
    assert shop.http.patch(f"{shop.path}/items/n7", json={"price": 8}).json()["pinned"]
    assert shop.shown()["n7"] == 8
    assert [item["id"] for item in shop.http.get(shop.path).json()["items"]][:4] == ["a2", "a3", "a4", "n0"]


@pytest.mark.parametrize(
    "change",
    [{"mode": "thompson", "max_items": 1, "holdout": 0.001}, {"price_step": 1, "features": ["rating"]}],
    ids=["small", "wholesale"],
)
def test_settings_change_alone(shop, change):
    shop.put(half_life=500).decide()
    patch_items(shop, change=[{"id": "a1", "cost": 2}]).raise_for_status()
    before = shop.http.get(shop.path).json()
    answer = shop.http.patch(shop.path, json=change).json()
    assert {**answer, "items": before["items"]} == shop.http.get(shop.path).json() == {**before, **change}
    decision = shop.decide()
    assert (decision["mode"], len(decision["offers"])) == (answer["mode"], answer["max_items"])
    assert all(round(offer["price"] / answer["price_step"], 6).is_integer() for offer in decision["offers"])
    assert shop.http.patch(shop.path, json={"half_life": None}).json()["half_life"] is None


def test_settings_that_the_items_forbid_are_refused(shop):
    assert_problem(shop.http.patch(shop.path, json={}), 404, "there is no shelf")
    items = [{"id": name, "price": 1, "max_price": 9, "pinned": True} for name in "ab"]
    shop.put({"max_items": 2, "items": items})
    for change, status, cause in (
        ({"max_items": 1}, 422, "2 are pinned"),
        ({"max_items": None}, 422, "max_items"),
        ({"objective": "profit"}, 422, "has no cost"),
        ({"search": "exhaustive"}, 422, "at most 50,000 offers"),
        ({"price_scale": "absolute"}, 409, "price_scale would change"),
        ({"items": []}, 422, "items: unknown field"),
    ):
        assert_problem(shop.http.patch(shop.path, json=change), status, cause)
    shop.http.patch(shop.path, json={"search": "exhaustive", "price_step": 1}).raise_for_status()
    assert_problem(shop.http.patch(f"{shop.path}/items/a", json={"max_price": 90_000}), 422, "50,000 offers")


def test_a_stream_of_edits_degrades_no_decision_and_holds_up_no_history(shop):
    items = [{"id": str(number), "price": 10} for number in range(5_000)]
    shop.put({"max_items": 1, "items": items})
    done = threading.Event()

    def keep_editing(item):
        for count in range(5_000):
            shop.http.patch(f"{shop.path}/items/{item}", json={"price": 1 + count}).raise_for_status()
            if done.is_set():
                return

    with ThreadPoolExecutor(3) as pool:
        editors = pool.map(keep_editing, range(3))
        try:
            decisions = [shop.decide() for _ in range(20)]
            upload = shop.upload("decision_id,item_id,price,chosen\n1,7,9,1")
        finally:
            done.set()
        list(editors)
    assert (any(each["degraded"] for each in decisions), upload.json()["status"]) == (False, "imported")


def test_a_new_price_costs_no_refit_and_a_new_feature_value_does(shop):
    shop.put(laptops()).upload("decision_id,item_id,price,chosen\n1,a1,9,1").raise_for_status()
    version = shop.model()["version"]
    shop.http.patch(f"{shop.path}/items/a1", json={"price": 9, "available": False}).raise_for_status()
    shop.report(shop.decide(), None)
    eventually(lambda: shop.model()["observations"] == 2)
    assert shop.model()["version"] == version + 1
    shop.http.patch(f"{shop.path}/items/a1", json={"features": {"rating": 4}}).raise_for_status()
    eventually(lambda: shop.model()["version"] == version + 2)
