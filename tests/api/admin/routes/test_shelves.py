import gzip
import json
import math
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import quote

import pytest
from scipy.special import lambertw

from loadtest.servers import eventually
from shelfwise.cli.main import main
from tests.shop import LISTED, assert_problem
from tests.support import laptops


def test_a_shelf_round_trips_and_is_deleted_whole(shop):
    decision = shop.put().decide()
    document = shop.http.get(shop.path).json()
    assert (document["mode"], document["price_step"], document["items"][0]["features"]["brand"]) == (
        "supcb",
        0.01,
        "north",
    )
    assert shop.http.put(shop.path, json=document).json() == document
    assert shop.name in shop.http.get("/shelves").json()["shelves"]
    assert_problem(shop.http.put(shop.path, json=laptops(price_scale="absolute")), 409, "price_scale would")

    assert shop.http.delete(shop.path).status_code == 204
    assert shop.name not in shop.http.get("/shelves").json()["shelves"]
    for response in (shop.ask(), shop.http.get(f"{shop.path}/model"), shop.http.delete(shop.path)):
        assert_problem(response, 404, "there is no shelf")
    assert shop.put().report(decision, None).status_code == 404
    assert shop.stats()["decisions"] == 0


def test_concurrent_edits_of_awkward_ids_are_all_kept(shop):
    ids = ["a/b", "<b>", "{x}:y", "é ü", "007", "a~1"]
    shop.put({"max_items": 6, "items": [{"id": each, "price": 1, "pinned": True} for each in ids]})
    with ThreadPoolExecutor(6) as pool:
        edits = pool.map(
            lambda each: shop.http.patch(f"{shop.path}/items/{quote(each)}", json={"price": 2.5}), ids
        )
    assert [edit.json()["id"] for edit in edits] == ids
    assert shop.shown() == dict.fromkeys(ids, 2.5)
    assert [shop.report(shop.decide(), each).status_code for each in ids] == [200] * 6
    assert_problem(shop.http.patch(f"{shop.path}/items/007", json={"max_price": 1}), 422, "below price")
    assert_problem(shop.http.patch(f"{shop.path}/items/7", json={}), 404, "no item '7'")


def test_a_catalogue_file_replaces_the_items_and_keeps_the_model(shop):
    shop.put({"max_items": 1, "items": [{"id": "placeholder", "price": 1}]})
    catalog = f"{shop.path}/catalog"
    assert shop.http.put(catalog, content="ID;Price;Brand\nx;9,50;north\ny;8;south").json()["items"] == 2
    shop.upload("decision_id,item_id,price,chosen\n1,x,9,1\n2,y,9,0").raise_for_status()
    before = shop.model()

    shop.http.put(catalog, content=gzip.compress(b"id,price,brand\nz,3,east")).raise_for_status()
    assert shop.shown() == {"z": 3}
    assert shop.model()["taste"]["brand=north"] == pytest.approx(before["taste"]["brand=north"], abs=0.01)


def test_features_come_and_go_while_decisions_are_open(shop):
    shop.put(features=None, price_features=None)
    before = shop.decide(request_id="r", context={"basket": 5})
    answer = shop.http.put(
        f"{shop.path}/catalog", content="id,price,cost,brand,size\na1,9,1,north,3\nz,3,1,,"
    )
    assert answer.json()["notes"] == ["The feature 'size' was added.", "The feature 'rating' was dropped."]
    assert shop.http.patch(
        f"{shop.path}/items/z", json={"features": {"size": 5}, "recent_sales": 3}
    ).is_success
    between = shop.decide()
    assert shop.decide(request_id="r", context={"basket": 5}) == before
    shop.put(context={"country": ["de", "fr"]})
    for decision in (before, between, shop.decide(context={"country": "de"})):
        assert shop.report(decision, decision["offers"][0]["item_id"]).json()["status"] == "recorded"
    model = eventually(lambda: (model := shop.model())["observations"] == 3 and model)
    assert {"rating", "context.country=de"} <= model["taste"].keys()
    assert not {"size", "context.basket"} & model["taste"].keys()
    assert shop.http.get(f"{shop.path}/history").text.count("\n") > 3

    refusal = shop.http.put(f"{shop.path}/catalog", content="id,price,cost,brand\nz,3,1,east")
    assert_problem(refusal, 422, "feature 'rating'; add one, even a blank one")
    assert shop.http.put(f"{shop.path}/catalog", content="id,price,cost,brand,rating\nz,3,1,east,").is_success


def test_a_shelf_without_features_keeps_its_item_sensitivities_through_a_round_trip(shop):
    shop.put({"max_items": 1, "items": [{"id": "a", "price": 1}]})
    shop.put(shop.http.get(shop.path).json())
    assert "item=a" in shop.model()["price_sensitivity"]


def test_thousands_of_products_in_hundreds_of_categories_are_served_and_learned(shop):
    rows = "".join(f"p{n},10,8,12,{n % 7},b{n % 300},c{n % 80 if n % 9 else ''}\n" for n in range(5_000))
    shop.put({"max_items": 3, "context": {"segment": ["new", "old"]}, "items": [{"id": "x", "price": 1}]})
    header = "id,price,min_price,max_price,recent_sales,brand,category\n"
    shop.http.put(f"{shop.path}/catalog", content=header + rows).raise_for_status()
    sales = "".join(f"{n},p{n % 3_000},10,{int(n % 300 == 7 or n % 41 == 0)}\n" for n in range(9_000))
    shop.upload("decision_id,item_id,price,chosen\n" + sales).raise_for_status()
    eventually(lambda: shop.model()["observations"] == 9_000)
    unseen = [f"p{n}" for n in range(3_000, 5_000)]
    assert {
        int(item_id[1:]) % 300 for item_id in shop.shown(candidates=unseen, context={"segment": "new"})
    } == {7}


def test_a_history_with_one_bad_row_changes_nothing(shop):
    rows = "".join(f"{n},a1,9,0,brand-{n % 3}\n" for n in range(30_000))
    before = shop.put().model()
    assert_problem(
        shop.upload(f"decision_id,item_id,price,chosen,brand\n{rows}x,a1,,0,b"),
        422,
        "row 30002, column 'price'",
    )
    assert shop.model() == before


def test_the_cracker_log_prices_a_shelf_in_every_mode(shop, purchase_logs):
    reference = json.loads((purchase_logs / "reference_fits.json").read_text())["cracker"]
    items = [
        {
            "id": name,
            "price": price,
            "min_price": 60,
            "max_price": 170,
            "features": {"feature": 0, "display": 0},
        }
        for name, price in (("kleebler", 113), ("nabisco", 108), ("sunshine", 96))
    ]
    document = {
        "max_items": 3,
        "items": items,
        "item_effects": True,
        "price_features": [],
        "price_scale": "absolute",
    }
    shop.put({**document, "price_step": 1, "mode": "pessimistic"})
    answers = [shop.upload((purchase_logs / "cracker.csv").read_bytes()).json() for _ in range(2)]
    assert [(each["status"], each["decisions"]) for each in answers] == [
        ("imported", 3292),
        ("duplicate", 3292),
    ]
    eventually(lambda: shop.model()["observations"] == 3292)

    # With one sensitivity and no costs, the best price is the same for every item, and has a closed form.
    slope = -reference["coefficients"]["price"]
    attraction = sum(math.exp(reference["coefficients"][f"asc_{item['id']}"] - 1) for item in items)
    best_revenue = lambertw(attraction).real / slope
    best_price = best_revenue + 1 / slope
    for mode in ("pessimistic", "thompson", "supcb"):
        model = shop.put({**document, "price_step": 1, "mode": mode, "seed": 1}).model()
        sensitivity = model["price_sensitivity"]["intercept"]["estimate"]
        assert (
            abs(sensitivity + reference["coefficients"]["price"]) < reference["standard_errors"]["price"] / 2
        )
        assert model["bins"] == [{"bin": 0, "observations": 3292}]
        assert shop.shown() == pytest.approx({item["id"]: best_price for item in items}, rel=0.15)
        assert shop.decide()["expected_revenue"] == pytest.approx(best_revenue, rel=0.05)


def test_fit_reads_what_the_service_wrote(shop, tmp_path, capsys):
    # Seeded, and all asked before any is learned, so the offers do not depend on the learner's pace.
    shop.put(mode="thompson", seed=1)
    contexts = [{"segment": ["new", "returning"][number % 2], "basket": 8 * number} for number in range(60)]
    decisions = [shop.decide(context=context) for context in contexts]
    for number, decision in enumerate(decisions):
        bargain = min(decision["offers"], key=lambda offer: offer["price"] / LISTED[offer["item_id"]])
        shop.report(decision, bargain["item_id"] if number % 3 == 0 else None)
    eventually(lambda: shop.model()["observations"] == 60)
    path = tmp_path / "history.csv"
    exported = shop.http.get(f"{shop.path}/history").content
    assert (
        main(
            ["export", str(path), "--history", "--shelf", shop.name, "--data-dir", str(shop.server.data_dir)]
        )
        == 0
    )
    assert path.read_bytes() == exported

    capsys.readouterr()
    assert main(["fit", str(path), "--json"]) == 0
    fit = json.loads(capsys.readouterr().out)
    assert (fit["decisions"], fit["purchases"], "context.basket" in fit["taste"]) == (60, 20, True)

    live = shop.model()
    shop.http.delete(shop.path)
    assert shop.put().upload(exported).json()["ignored_columns"] == []
    relearned = eventually(lambda: (model := shop.model())["observations"] == 60 and model)
    assert shop.http.get(f"{shop.path}/history").content == exported
    for section in ("taste", "price_sensitivity", "position"):
        for name, entry in live[section].items():
            # A live shelf's prior scales lag, by how much depending on how its outcomes were batched.
            assert relearned[section][name] == pytest.approx(entry, abs=0.3 * entry["std_error"])
