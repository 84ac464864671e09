from datetime import datetime

import pytest

from loadtest.servers import eventually
from tests.shop import Shop, assert_problem, boutique, from_now

LISTED = {"tee": 20, "mug": 10}
PAST = {"title": "Black Friday", "starts": "2025-11-28T00:00:00Z", "ends": "2025-12-01T00:00:00Z"}


def two_brands(**settings):
    items = [
        {"id": name, "price": price, "cost": price / 2, "features": {"brand": name}}
        for name, price in LISTED.items()
    ]
    return boutique(items=items, **settings)


def put_event(shop, event_id="sale", **fields):
    return shop.http.put(f"{shop.path}/events/{event_id}", json=fields)


def test_an_event_is_stored_survives_other_edits_and_is_deleted(shop):
    shop.put(two_brands())
    answer = put_event(shop, **PAST, where={"brand": "mug"}).json()
    stored = {"id": "sale", **PAST, "where": {"brand": "mug"}, "freeze": False, "frozen": False}
    assert answer == stored | {"items": 1} == put_event(shop, **answer).json()
    shop.put(two_brands())
    shop.upload_catalog("id,price,cost,brand\ntee,21,10,tee\nmug,10,5,mug").raise_for_status()
    shop.put(shop.document())
    path = f"{shop.path}/events"
    assert [shop.http.get(f"{path}/sale").json()] == shop.http.get(path).json()["events"] == [stored]
    assert shop.http.delete(f"{path}/sale").status_code == 204
    for method in ("GET", "DELETE"):
        assert_problem(shop.http.request(method, f"{path}/sale"), 404, "no event 'sale'")


def test_a_wrong_event_is_refused_or_warned_of(shop):
    shop.put(two_brands())
    assert_problem(put_event(shop, starts=PAST["ends"], ends=PAST["starts"]), 422, "ends is not after starts")
    assert_problem(put_event(shop, starts="2025-11-28", ends=PAST["ends"]), 422, "starts")
    assert_problem(put_event(shop, "x" * 300, **PAST), 422, "events")
    assert "no item has these" in put_event(shop, **PAST, where={"brnad": "mug"}).json()["warnings"][0]


def test_a_freeze_gives_its_items_the_owners_prices_on_every_shelf_until_it_ends(shop, server):
    shop.put(two_brands(price_period_seconds=1, price_hold_periods=300, price_ending=0.09))
    cart = Shop(server, f"{shop.name}-cart").put({"max_items": 2, "catalog_from": shop.name})

    def are_tested():
        for _ in range(10):
            shop.order(from_now(), *LISTED)
        prices = shop.prices()
        return abs(prices["mug"] - 10) > 0.3 and prices

    tested = eventually(are_tested, 60)
    span = {"starts": from_now(seconds=3), "ends": from_now(seconds=7)}
    assert not put_event(shop, **span, where={"brand": "mug"}, freeze=True).json()["frozen"]
    eventually(lambda: cart.prices() == shop.prices() == tested | {"mug": 10})
    assert from_now() >= span["starts"]
    eventually(lambda: not shop.http.get(f"{shop.path}/events/sale").json()["frozen"])
    assert from_now() >= span["ends"]
    assert shop.column("min_price")["mug"] < 10
    server.http.delete(cart.path)


@pytest.mark.parametrize("pricing", ["posted", "per_decision"])
def test_a_freeze_that_has_begun_applies_at_once_and_to_items_that_join_it(shop, pricing):
    shop.put(two_brands(pricing=pricing, price_ending=0.09))
    ends = from_now(minutes=5)
    put_event(shop, starts=PAST["starts"], ends=ends, where={"brand": "mug"}, freeze=True).raise_for_status()
    assert shop.shown(fill=True)["mug"] == 10 != shop.shown(fill=True)["tee"] - 10
    shop.patch("/items/tee", features={"brand": "mug"}).raise_for_status()
    assert shop.shown(fill=True) == LISTED
    if pricing == "posted":
        until = datetime.fromisoformat(shop.quote().json()["valid_until"])
        assert abs((until - datetime.fromisoformat(ends)).total_seconds()) < 1
