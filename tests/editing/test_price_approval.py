import time
from datetime import datetime

import pytest

from loadtest.servers import eventually
from tests.shop import BOUTIQUE, Shop, assert_problem, boutique, sell


def next_list(shop, **query):
    return shop.http.get(f"{shop.path}/prices/next", params=query).raise_for_status().json()


def approve(shop, list_id, *hold):
    return shop.http.post(f"{shop.path}/prices/next/approve", json={"list_id": list_id, "hold": hold})


def column(answer, name):
    return {each["item_id"]: each[name] for each in answer["prices"]}


def seconds_until(answer):
    return datetime.fromisoformat(answer["valid_from"]).timestamp() - time.time()


def test_a_shop_whose_prices_cannot_move_is_not_said_to_run_tests(shop):
    shop.put(boutique(items=[{"id": name, "price": price} for name, price in BOUTIQUE.items()]))
    sell(shop)
    listed = next_list(shop)
    assert (listed["tests"], listed["shop"]["state"]) == (0, "prices_fixed")
    assert shop.stats()["price_learning"] == listed["shop"]
    shop.patch(assumed_margin=0.4).raise_for_status()
    assert shop.stats()["price_learning"]["state"] == "measuring"


def test_a_draft_has_reasons_and_lasts_until_the_merchant_changes_what_it_rests_on(shop):
    shop.put(boutique())
    empty = next_list(shop)
    assert (column(empty, "next_price"), empty["status"], empty["shop"]["state"]) == (
        BOUTIQUE,
        "preview",
        "no_orders",
    )
    sell(shop)
    shop.patch("/items/cap", stock=1_000).raise_for_status()
    assert next_list(shop)["list_id"] == empty["list_id"]

    shop.patch("/items/mug", min_price=9.5, max_price=10.5).raise_for_status()
    proposed = next_list(shop)
    assert_problem(approve(shop, empty["list_id"]), 409, "has been replaced")
    assert column(proposed, "price") == shop.prices() == BOUTIQUE
    assert column(proposed, "kind") == dict.fromkeys(BOUTIQUE, "test") | {"pin": "list_price"}
    assert len({each["change"] for each in proposed["prices"][:3]}) == 1
    mug = next_list(shop, q="MUG")["prices"][0]
    assert mug["limited_by"] == ("max_price" if mug["next_price"] == 10.5 else "min_price")
    assert mug["reason"].startswith("A test, 5.0% ")
    assert f"{mug['expected_gain']['low']:+,.2f} to {mug['expected_gain']['high']:+,.2f}" in mug["reason"]
    assert "no sales on record" in column(proposed, "reason")["pin"]
    assert (next_list(shop, changed=True, limit=2)["total"], proposed["tests"]) == (5, 5)


def test_only_an_approved_list_applies_and_held_items_keep_their_prices(shop):
    shop.put(boutique(price_approval="manual", price_period_seconds=2))
    for _ in range(6):
        sell(shop, 5)
        time.sleep(0.8)
    assert shop.prices() == BOUTIQUE
    assert shop.stats()["price_learning"]["orders"] > 0

    def approved():
        sell(shop, 3)
        proposed = next_list(shop)
        assert proposed["status"] in ("awaiting_approval", "approved")
        if not proposed["tests"] or not approve(shop, proposed["list_id"], "mug", "cap").is_success:
            return None
        answer = approve(shop, proposed["list_id"], "tee-S")
        return answer.is_success and (proposed, answer.json())

    proposed, answer = eventually(approved)
    held = {name: price for name, price in column(proposed, "price").items() if "tee" in name}
    assert (answer["status"], answer["held"]) == ("approved", [*held])
    time.sleep(max(seconds_until(answer), 0) + 2.1)
    assert shop.prices() == column(answer, "next_price") == column(proposed, "next_price") | held
    assert_problem(approve(shop, answer["list_id"]), 409, "has been replaced")
    report = shop.http.get(f"{shop.path}/prices").json()
    assert column(report, "price") == shop.prices()
    assert column(report, "kind")["tee-M"] == "held"
    changed = {each["item_id"] for each in report["history"][-1]["prices"]}
    assert changed == {name for name, change in column(answer, "change").items() if change} != set()


def test_a_preview_that_is_approved_is_posted_as_it_is(shop):
    shop.put(boutique())
    sell(shop)
    preview = next_list(shop)
    assert_problem(approve(shop, preview["list_id"], "mug", "nothing"), 422, "no item 'nothing'")
    body = {"list_id": preview["list_id"], "hold": ["mug"]}
    rehearsed = shop.http.post(f"{shop.path}/prices/next/approve?dry_run=true", json=body).json()
    assert (column(rehearsed, "next_price")["mug"], next_list(shop)) == (10, preview)
    answers = [approve(shop, preview["list_id"]).json() for _ in range(2)]
    assert answers[0] == answers[1] == next_list(shop) == preview | {"status": "approved"}
    assert (shop.prices(), shop.quote().json()["valid_until"]) == (BOUTIQUE, preview["valid_from"])


def test_a_listing_explains_its_prices_too(shop):
    shop.put(boutique(price_scope="listing", mode="thompson"))
    for number in range(60):
        shop.report(shop.decide(candidates=["tee-S", "mug"], fill=True), None if number % 4 else "mug")
    eventually(lambda: shop.model()["observations"] == 60)
    proposed = next_list(shop)
    assert "has not shown" in column(proposed, "reason")["cap"]
    assert "Judging by 60 visits" in column(proposed, "reason")["mug"]
    assert (column(proposed, "next_price")["cap"], proposed["shop"]) == (15, None)
    changes = [each["change"] for each in proposed["prices"][:3]]
    assert changes == pytest.approx([changes[0]] * 3, abs=0.001) != [0, 0, 0]


def test_only_a_shelf_with_posted_prices_of_its_own_has_a_next_list(shop):
    shop.put(boutique(pricing="per_customer"))
    assert_problem(shop.http.get(f"{shop.path}/prices/next"), 409, "only 'posted'")
    assert "price_scope does nothing" in " ".join(shop.stats()["warnings"])
    assert "price_approval does nothing" in " ".join(shop.patch(price_approval="manual").json()["warnings"])
    shop.patch(pricing="posted").raise_for_status()
    cart = Shop(shop.server, f"{shop.name}-cart").put({"catalog_from": shop.name, "max_items": 1})
    assert_problem(approve(cart, "any"), 409, "placement")
    assert "List price" in cart.http.get(f"{cart.path}/prices").json()["prices"][0]["reason"]
    cart.http.delete(cart.path)


def test_a_large_shelfs_list_can_be_read_and_approved(shop):
    document = boutique()
    document["items"] += [{"id": f"more-{number}", "price": 9, "cost": 4} for number in range(5_000)]
    shop.put(document).decide()
    sell(shop)
    proposed = next_list(shop, changed=True)
    assert (proposed["total"], approve(shop, proposed["list_id"]).json()["total"]) == (5, 5_006)


def test_exact_list_prices_outlast_an_ending_a_hold_and_an_edit_and_proposing_discards_the_lists(shop):
    shop.put(
        boutique(exact_list_prices=True, price_approval="manual", price_ending=0.99, price_period_seconds=3)
    )
    assert shop.prices() == BOUTIQUE
    eventually(lambda: approve(shop, next_list(shop)["list_id"], "cap").is_success)
    posted = eventually(lambda: shop.prices() != BOUTIQUE and shop.prices())
    assert (posted["cap"], posted["mug"]) == (15, 9.99)
    shop.patch("/items/mug", price=12.34).raise_for_status()
    assert shop.prices() == posted | {"mug": 12.34}
    for approval in ("propose_only", "manual"):
        shop.patch(price_approval=approval).raise_for_status()
        assert shop.prices() == BOUTIQUE | {"mug": 12.34}
