"""From an empty shelf to a shop's own files and back, with a look at each change before it is made."""

import csv
import io
import json
import time

import pytest

from loadtest.servers import eventually
from tests.conftest import ROOT
from tests.sample_files import HISTORY, SHOPIFY, TEAS, WOO
from tests.shop import assert_problem

POSTED = {"max_items": 3, "pricing": "posted", "price_range": {"min": 0.8, "max": 1.2}}


def download(shop, format, **query):
    return shop.http.get(f"{shop.path}/prices", params={"format": format, **query})


def rows_of(response):
    return list(csv.DictReader(io.StringIO(response.raise_for_status().text)))


def undo(shop, **query):
    return shop.http.post(f"{shop.path}/catalog/undo", params=query)


@pytest.mark.parametrize("mode", ["supcb", "thompson", "ucb", "pessimistic"])
def test_a_shelf_may_start_without_items(shop, mode):
    settings = {"mode": mode, "features": ["grams"], "price_scale": "absolute", "price_period_seconds": 1}
    shop.put(POSTED | settings | {"context": {"segment": ["new"]}})
    assert shop.report(decision := shop.decide(), None).is_success
    assert (decision["offers"], shop.prices(), shop.items()) == ([], {}, {})
    for path in ("/stats", "/model", "/prices", "/history", "/days"):
        assert shop.http.get(shop.path + path).is_success
    assert shop.http.get(f"/console/{shop.name}").is_success
    assert shop.put(shop.document()).document()["features"] == ["grams"]

    shop.upload_catalog("id,price,grams\na,1000,200\nb,2000,900").raise_for_status()
    assert all(0.3 < item["sensitivity"] * 1_500 < 10 for item in shop.items().values())
    shop.report(decision := shop.decide(), decision["offers"][0]["item_id"])
    eventually(lambda: shop.model()["observations"] >= 1 and shop.prices() != {"a": 1000, "b": 2000})
    assert not any("failed" in line["message"] and shop.name in str(line) for line in shop.server.logged())
    assert len(shop.put(POSTED | settings).items()) == 2


def test_the_first_items_may_come_by_a_patch(shop):
    shop.put({"max_items": 2})
    shop.patch(
        "/items", add=[{"id": "a", "title": "Lamp", "price": 5, "features": {"x": 1}}]
    ).raise_for_status()
    shop.patch(
        "/items", add=[{"id": "b", "price": 6}, {"id": "c", "title": "ampoule", "price": 7}]
    ).raise_for_status()
    assert (shop.document()["features"], list(shop.items(q="AMP", sort="title"))) == (["x"], ["c", "a"])
    shop.patch("/items", remove=["a"], change=[{"id": "b", "title": "Rug"}]).raise_for_status()
    assert [item["title"] for item in shop.items().values()] == ["Rug", "ampoule"]


def test_a_file_with_settings_creates_the_shelf_and_a_dry_run_does_not(shop):
    assert shop.upload_catalog(SHOPIFY).status_code == 404
    changes = shop.upload_catalog(SHOPIFY, settings=json.dumps(POSTED), dry_run=True).json()["changes"]
    assert (changes["added"], changes["on_sale"]["after"], shop.ask().status_code) == (11, 9, 404)
    shop.upload_catalog(SHOPIFY, settings=json.dumps(POSTED)).raise_for_status()
    assert shop.prices() == {each["id"]: each["after"]["price"] for each in changes["largest"]}


def test_the_shelf_remembers_a_mapping(shop):
    text = "Artikel;Preis;EK;Farbe\na;9,50;4;1\nb;12,00;5;2"
    refusal = shop.put({"max_items": 2}).upload_catalog(text).json()
    assert refusal["suggested_columns"] == {"Artikel": "id", "Preis": "price"}
    shop.upload_catalog(
        text, column=["Artikel=id", "Preis=price", "EK=cost", "Farbe=category"]
    ).raise_for_status()
    shop.upload_catalog(text.replace("9,50", "9,90")).raise_for_status()
    first = shop.document()["items"][0]
    assert (first["price"], first["cost"], first["features"]) == (9.9, 4, {"farbe": "1"})
    shop.upload_catalog(text, column=["EK=auto", "Farbe=ignore"]).raise_for_status()
    assert shop.document()["features"] == ["ek"]

    shop.upload("v,item_id,price,chosen\n1,a,9,1", column="v=decision_id").raise_for_status()
    assert shop.upload("v,item_id,price,chosen\n2,a,9,0").json()["status"] == "imported"


def test_an_export_keeps_what_was_set_here_and_an_undo_keeps_later_edits(shop):
    shop.put(POSTED).upload_catalog(SHOPIFY).raise_for_status()
    shop.http.post(
        f"{shop.path}/orders", content=(ROOT / "examples/orders.csv").read_text()
    ).raise_for_status()
    shop.patch("/items/CUP-2W", min_price=12, pinned=True).raise_for_status()
    before = shop.document()
    cup = next(item for item in before["items"] if item["id"] == "CUP-2W")

    lines = SHOPIFY.replace("58,deny,14.00", "100,deny,15.00").replace("GLASS-1", "GLASS-2")
    assert shop.upload_catalog(lines).json()["repriced"] == 1
    assert cup | {"price": 15, "stock": 100} in shop.document()["items"]
    shop.buy(shop.decide(), **{"CUP-2W": 3}).raise_for_status()
    shop.patch("/items/CUP-2W", cost=5).raise_for_status()

    assert undo(shop, dry_run=True).json()["changes"]["prices"] == 1
    assert shop.prices()["CUP-2W"] == 15
    undo(shop).raise_for_status()
    cup |= {"cost": 5, "stock": 55}
    assert shop.document() == before
    undo(shop).raise_for_status()
    assert (shop.prices()["CUP-2W"], shop.items()["CUP-2W"]["stock"], "GLASS-2" in shop.items()) == (
        15,
        97,
        True,
    )


def test_undoing_the_first_upload_empties_the_shelf(shop):
    assert_problem(undo(shop.put(POSTED)), 409, "no catalogue")
    shop.upload_catalog(SHOPIFY).raise_for_status()
    shop.report(decision := shop.decide(), decision["offers"][0]["item_id"])
    version = eventually(lambda: shop.model()["observations"] and shop.model()["version"])
    assert (undo(shop).json()["items"], shop.shown()) == (0, {})
    eventually(lambda: shop.model()["version"] > version)
    assert (undo(shop).json()["items"], shop.model()["observations"]) == (11, 1)


def moved_prices(shop, export):
    """Leave the shelf with one lasting list that is not at list prices."""
    shop.put(POSTED | {"price_period_seconds": 1, "seed": 1}).upload_catalog(export).raise_for_status()
    listed = {item_id: item["price"] for item_id, item in shop.items().items()}
    shop.move_prices()
    shop.patch(price_period_seconds=366 * 86_400).raise_for_status()
    time.sleep(1.2)  # a list that was already up may still start
    return listed


def test_a_dry_run_says_what_the_change_then_does(shop):
    moved_prices(shop, SHOPIFY)
    for path, fields in (
        ("/items/POT-300", {"price": 45}),
        ("", {"price_ending": 0.99}),
        ("", {"paused": True}),
    ):
        before = shop.prices()
        changes = shop.http.patch(shop.path + path, json=fields, params={"dry_run": True}).json()["changes"]
        assert shop.prices() == before
        shop.patch(path, **fields).raise_for_status()
        foretold = {each["id"]: each["after"]["price"] for each in changes["largest"]}
        assert shop.prices() == before | foretold != before


def test_prices_go_back_to_shopify_and_do_not_return_as_list_prices(shop):
    listed = moved_prices(shop, SHOPIFY.replace("Glass teapot", "=1+1"))
    rows = rows_of(download(shop, "shopify"))
    posted = shop.prices()
    assert [float(row["Variant Price"]) for row in rows] == list(posted.values())
    assert [[*row.values()][:4] for row in rows[:3]] == [
        ["clay-teapot", "Clay teapot", "Size", "300 ml"],
        ["clay-teapot", "", "", "600 ml"],
        ["glass-teapot", "=1+1", "Title", "Default Title"],
    ]
    answer = shop.upload_catalog(download(shop, "shopify").content).json()
    assert "downloaded from here" in answer["notes"][0]
    assert ({item_id: item["price"] for item_id, item in shop.items().items()}, shop.prices()) == (
        listed,
        posted,
    )

    shop.patch("/items", remove=["POT-600"]).raise_for_status()
    assert_problem(download(shop, "shopify"), 409, "'POT-300'")
    assert len(rows_of(download(shop, "shopify", force=True))) == len(rows) - 2


def test_prices_go_back_to_woocommerce(shop):
    shop.put(POSTED).upload_catalog(WOO).raise_for_status()
    assert [[*row.values()] for row in rows_of(download(shop, "woocommerce"))[:3]] == [
        ["2", "", "50.00", ""],
        ["3", "b41", "50.00", "40.00"],
        ["4", "hat", "12.50", "9.0"],
    ]
    assert_problem(download(shop, "shopify"), 409, "upload Shopify's product export")


def test_a_dry_run_of_an_undo_previews_the_model(shop):
    shop.put({"max_items": 3}).upload_catalog(TEAS).raise_for_status()
    import_id = shop.upload(HISTORY).json()["import_id"]
    learned = shop.model()["observations"]
    dry = {"dry_run": True}
    for answer in (
        shop.http.delete(f"{shop.path}/imports/{import_id}", params=dry),
        shop.http.post(f"{shop.path}/rollback", json={"checkpoint": 1}, params=dry),
    ):
        assert [side["observations"] for side in answer.json()["model"].values()] == [learned, 0]
    assert shop.model()["observations"] == learned > 0
