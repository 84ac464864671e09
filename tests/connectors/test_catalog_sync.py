from loadtest.servers import eventually
from tests.shop import assert_problem
from tests.woocommerce import Answer, stamp


def test_the_first_import_has_the_shops_items_settings_and_stock_and_writes_nothing(woo_shelf, stand_in):
    stand_in.may_write = False
    shelf = woo_shelf.connect(settings={"price_ending": 0.99})
    settings = shelf.document()
    assert [settings[name] for name in ("currency", "tax_rate", "timezone", "price_approval")] == [
        "EUR",
        0.19,
        "Europe/Berlin",
        "propose_only",
    ]
    assert shelf.column("price") == shelf.prices() == stand_in.charged()
    assert len(shelf.prices()) == 50
    counted = {each for each, managed in stand_in.column("manage_stock").items() if managed is True}
    counted.remove("22")  # it takes backorders
    stock = stand_in.column("stock_quantity")
    assert shelf.column("stock") == {each: stock[each] if each in counted else None for each in stock}
    assert [each for each, available in shelf.column("available").items() if not available] == [
        "20",  # hidden
        "21",
        "24",
        "25",
    ]

    expected = {
        "title": "Shirt 10 – L (S10-L)",
        "group": "69",
        "cost": 10,
        "features": {"category": "Shirts"},
    }
    assert expected.items() <= shelf.item(72).items()
    on_sale, ended, reduced = map(shelf.item, (15, 17, 23))
    assert (on_sale["price"], on_sale["regular_price"], bool(on_sale["sale_ends"])) == (13.46, 15.99, True)
    assert (ended["price"], ended["regular_price"], reduced["tax_rate"]) == (19.99, None, 0.07)
    assert sum(each["recent_sales"] for each in settings["items"]) == 31

    proposal = shelf.http.get(f"{shelf.path}/prices/next").json()
    assert (proposal["status"], proposal["changes"] > 0) == ("proposal", True)
    approval = shelf.http.post(f"{shelf.path}/prices/next/approve", json={"list_id": proposal["list_id"]})
    assert_problem(approval, 409, "propose_only")
    assert shelf.status()["shop_name"] == "Mugs & <b>more</b>"
    shelf.disconnect()
    assert stand_in.writes() == []


def test_changes_in_the_shop_reach_the_shelf_and_keep_what_was_set_there(woo_shelf, stand_in):
    shelf = woo_shelf.connect()
    owner = shelf.owner
    (new,) = owner.call("POST", "products/batch", {"create": [{"name": "New\tmug", "regular_price": "5"}]})[
        "create"
    ]
    eventually(lambda: str(new["id"]) in shelf.prices())
    shelf.patch(f"/items/{new['id']}", cost=2, max_price=6, pinned=True).raise_for_status()
    owner.edit(new, regular_price="7", brands=[{"name": "A &amp; B"}])
    owner.edit(stand_in.products[72], stock_quantity=3.5)
    owner.edit(stand_in.products[13], regular_price="")
    owner.call("DELETE", "products/65")
    owner.call("DELETE", "products/32", force="true")
    stand_in.taxes[0]["rate"] = "21.0000"
    shelf.http.post(f"{shelf.path}/connection/sync").raise_for_status()

    eventually(lambda: "32" not in shelf.prices() and shelf.item(new["id"])["price"] == 7)
    shelf.wait_for_rounds()
    expected = {"title": "New mug", "cost": 2, "max_price": 7, "pinned": True}
    assert expected.items() <= shelf.item(new["id"]).items()
    assert (shelf.item(new["id"])["features"]["brand"], shelf.document()["tax_rate"]) == ("A & B", 0.21)
    assert [shelf.item(each)["available"] for each in (13, 66, 72)] == [False, False, True]
    assert shelf.item(72)["stock"] == 3


def test_a_product_that_cannot_be_read_keeps_its_items_and_blocks_no_other(woo_shelf, stand_in):
    shelf = woo_shelf.connect()
    stand_in.fault = lambda request: request.path == "products/69/variations" and Answer(b"", 500)
    stand_in.update({"id": 13, "stock_quantity": 1})
    stand_in.products[14]["attributes"] = 7
    stand_in.update({"id": 72, "regular_price": "50"})
    shelf.http.post(f"{shelf.path}/connection/sync").raise_for_status()
    eventually(lambda: len(shelf.status()["problems"]) == 2)
    assert (len(shelf.prices()), shelf.item(13)["stock"], shelf.item(72)["price"]) == (50, 1, 30.8)

    stand_in.products[69]["date_modified_gmt"] = stamp(days=1)
    stand_in.fault = lambda request: None
    eventually(lambda: shelf.item(72)["price"] == 50)


def test_what_comes_from_the_shop_cannot_be_changed_on_the_shelf(woo_shelf):
    shelf = woo_shelf.connect()
    before = shelf.document()
    for response, cause in (
        (shelf.patch("/items/13", price=13), "price comes from the connected shop"),
        (shelf.patch("/items/13", stock=1), "stock comes from"),
        (shelf.patch("/items", remove=["13"]), "add and remove them there"),
        (shelf.upload_catalog("id,price\na,1\n", force=True), "add and remove them there"),
        (shelf.patch(pricing="per_customer"), 'pricing: it must be "posted"'),
        (shelf.patch(tax_rate=0), "tax_rate: it comes from"),
        (shelf.http.delete(shelf.path), "disconnect it first"),
    ):
        assert_problem(response, 409, cause)
    assert shelf.document() == before
    shelf.patch(assumed_margin=0.4, price_range={"min": 0.9, "max": 1.1}).raise_for_status()
