"""Shelves that share another's items, stock, prices and orders."""

import pytest

from loadtest.servers import eventually
from tests.shop import Shop, assert_problem, clothes, line


@pytest.fixture
def source(shop):
    return shop.put(clothes(pricing="posted", objective="profit", price_range={"min": 0.8, "max": 1.2}))


@pytest.fixture
def place(source):
    placed = []

    def add(suffix, **settings):
        placed.append(Shop(source.server, f"{source.name}-{suffix}"))
        return placed[-1].put({"max_items": 4, "max_per_group": 3, "catalog_from": source.name, **settings})

    yield add
    for each in placed:
        each.http.delete(each.path)


def test_a_placement_has_its_sources_items_prices_and_settings_of_money(source, place):
    cart = place("cart", mode="thompson")
    assert cart.shown(fill=True) == cart.prices() == source.prices()
    document = cart.document()
    assert [document[name] for name in ("tax_rate", "objective", "mode")] == [0.25, "profit", "thompson"]
    cart.put(document)

    source.patch("/items", add=[{"id": "cap", "price": 9, "cost": 1}], remove=["tee-S"]).raise_for_status()
    source.patch("/items/mug", price=30, pinned=True).raise_for_status()
    assert cart.shown(fill=True) == source.prices()
    assert not cart.items()["mug"]["pinned"]
    source.upload_catalog("id,price,cost\nmug,30,3\ncap,9,1\nbag,12,4", force=True).raise_for_status()
    assert cart.shown(fill=True).keys() == {"mug", "cap", "bag"}
    source.patch(paused=True).raise_for_status()
    assert (cart.decide()["paused"], cart.prices()) == (True, {"mug": 30, "cap": 9, "bag": 12})


def test_there_is_one_stock_however_a_sale_is_reported(source, place):
    home, cart = place("home"), place("cart")
    home.buy(home.decide(candidates=["mug"]), mug=4).raise_for_status()
    source.buy(source.decide(candidates=["mug"]), mug=1).raise_for_status()
    cart.order("1", line("mug", 5))
    for each in (source, home, cart):
        assert (each.column("stock")["mug"], each.shown(candidates=["mug"])) == (0, {})
        assert each.totals("orders", "units", "listing_orders") == [3, 10, 2]
    source.patch("/items/mug", stock=1).raise_for_status()
    assert [*home.shown(candidates=["mug"])] == ["mug"]
    metrics = source.http.get("/metrics").text
    assert [f'shelfwise_shop_orders{{shelf="{each.name}"}}' in metrics for each in (source, home)] == [
        True,
        False,
    ]


def test_each_line_goes_to_the_latest_decision_on_any_placement(source, place):
    home, cart = place("home"), place("cart")
    asked = (source, ["mug"]), (cart, ["tee-S", "mug"]), (home, ["tee-M"])
    _, second, third = (
        shelf.decide(customer_id="c7", candidates=shown, fill=True)["decision_id"] for shelf, shown in asked
    )
    order = line("tee-L", 1, 20), line("mug", 1, 8)
    assert sorted(home.order("1", *order, customer_id="c7")["decisions"]) == sorted([second, third])
    assert [each.stats()["net_revenue"] for each in (source, home, cart)] == [0, 20, 8]
    for each in (home, cart):
        each.patch(feedback_wait_seconds=1).raise_for_status()
        eventually(lambda each=each: each.model()["observations"] == 1)
    source.order("1", *order, customer_id="c7", status="cancelled")
    assert [each.stats()["net_revenue"] for each in (source, home, cart)] == [0, 0, 0]


def test_what_a_placement_refuses(source, place):
    cart = place("cart")
    other = Shop(source.server, f"{source.name}-other")
    for settings, cause in (
        ({"catalog_from": "nowhere"}, "there is no shelf 'nowhere'"),
        ({"catalog_from": other.name}, "a placement of itself"),
        ({"catalog_from": cart.name}, "is itself a placement"),
        ({"catalog_from": source.name, "tax_rate": 0.1}, "tax_rate: a placement takes this from"),
        ({"catalog_from": source.name, "items": [{"id": "x", "price": 1}]}, "has the items of"),
        ({"catalog_from": source.name, "prices_from": cart.name}, "takes its prices from"),
    ):
        assert_problem(other.http.put(other.path, json={"max_items": 2, **settings}), 422, cause)
    assert_problem(source.patch(catalog_from=cart.name), 422, "this shelf is the source of")
    assert_problem(cart.patch("/items/mug", price=1), 409, f"changed on '{source.name}'")
    assert_problem(cart.upload_catalog("id,price\na,1"), 409, "is a placement")
    assert_problem(source.http.delete(source.path), 409, "delete those first")

    cart.patch(catalog_from=None).raise_for_status()
    assert source.http.delete(source.path).status_code == 204
    assert len(cart.shown(fill=True)) == 4
