"""Small files, each of which shows one way to misread a shop's data, and the real exports."""

import json
import os
from pathlib import Path

import pytest

from loadtest.servers import eventually
from shelfwise.cli.main import main
from tests.conftest import ROOT
from tests.shop import assert_problem

FAULTS = ROOT / "tests/data/faults"
EXPORTS = Path(os.environ.get("PURCHASE_LOGS", ROOT.parent / "shared/data")) / "exports"


@pytest.fixture
def load(shop):
    def load(name, settings=None, **query):
        placeholder = {"id": "x", "price": 1, "features": {"grams": 1} if settings == GRAMS else {}}
        shop.put({"max_items": 3, "items": [placeholder], **(settings or {})})
        return shop.upload_catalog((FAULTS / name).read_bytes(), **query)

    return load


GRAMS = {"features": ["grams"]}


@pytest.mark.parametrize(
    "name", ["out-of-stock-offered.tsv", "draft-and-zero-stock.csv", "available-blank.csv"]
)
def test_what_cannot_be_sold_is_not_offered(shop, load, name):
    assert load(name).json()["items"] > 1
    assert shop.shown() == {"mug": 10}


@pytest.mark.parametrize(
    ("name", "settings", "offered"),
    [
        ("sale-price.csv", None, {"lamp": 15, "mug": 8}),
        ("unused-description.csv", {"features": []}, {"lamp": 20, "mug": 10}),
        ("unused-description.csv", None, {"lamp": 20, "mug": 10}),
        ("unused-ean.csv", {"features": []}, {"lamp": 20, "mug": 10}),
        ("currency-code.csv", None, {"lamp": 20, "mug": 10}),
        ("merchant-feed.xml", None, {"lamp": 20}),
        ("zero-price.csv", None, {"mug": 10}),
        ("caret.csv", None, {"x^1": 5, "b": 6}),
    ],
)
def test_prices_are_those_that_the_shop_means(shop, load, name, settings, offered):
    load(name, settings).raise_for_status()
    assert {item_id: item["price"] for item_id, item in shop.items().items() if item["available"]} == offered
    assert shop.document()["features"] == []


def test_a_free_gift_is_skipped_with_a_note(load):
    answer = load("zero-price.csv").json()
    assert answer["skipped"] == [{"reason": "free, with a price of 0", "count": 1, "rows": [2]}]
    assert "Row 2" in answer["notes"][0]


def test_titles_links_barcodes_and_times_are_left_out_and_listed(shop, load):
    answer = load("text-columns.csv").json()
    assert answer["ignored_columns"] == ["link", "upc", "updated_at"]
    assert [each["read_as"] for each in answer["columns"][:3]] == ["id", "price", "title"]
    assert (shop.document()["features"], shop.items()["lamp"]["title"]) == ([], "Desk lamp")


@pytest.mark.parametrize(
    ("name", "feature", "values"),
    [
        ("category-codes.csv", "google_product_category", ["594", "2169", "499776"]),
        ("mixed-sizes.csv", "size", ["38", "40", "M"]),
        ("blank-feature.csv", "brand", ["North", None]),
    ],
)
def test_which_columns_are_categories(shop, load, name, feature, values):
    load(name).raise_for_status()
    assert [item["features"].get(feature) for item in shop.document()["items"]] == values


def test_an_unused_shelf_takes_its_scales_from_the_file(shop, load):
    load("placeholder-range.csv", GRAMS).raise_for_status()
    assert (list(shop.items()), shop.stats()["warnings"]) == (["mug", "desk"], [])
    shop.http.delete(shop.path)
    load("placeholder-scale.csv", {"price_scale": "absolute"}).raise_for_status()
    assert all(0.3 < item["sensitivity"] * 1_500 < 10 for item in shop.items().values())
    assert max(shop.shown(candidates=["a"])["a"] for _ in range(20)) > 700


def test_near_misses_of_our_own_headers(shop, load):
    load("near-miss-headers.csv").raise_for_status()
    lamp = shop.document()["items"][0]
    assert [lamp[name] for name in ("min_price", "max_price", "cost", "features")] == [15, 25, 8, {}]


def test_shopify(shop, load):
    assert load("shopify.csv").json()["skipped"][0]["rows"] == [4]
    small, medium, cap = shop.document()["items"]
    assert (small["id"], small["title"], small["cost"], small["stock"]) == ("tee:S", "Tee - S", 7, 3)
    assert (medium["stock"], medium["group"], cap["id"], cap["available"]) == (0, "tee", "CAP-1", False)
    assert medium["features"] == {"brand": "North", "category": "Shirts"}
    assert shop.shown() == {"tee:S": 18}


def test_woocommerce(shop, load):
    assert load("woocommerce.csv").json()["skipped"][0]["rows"] == [2]
    tee, cap = shop.document()["items"]
    assert (tee["features"], tee["group"], cap["available"]) == (
        {"category": "Clothing > Shirts"},
        "tee",
        False,
    )
    assert shop.shown() == {"tee-s": 15}


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        (
            "thousands-dot.csv",
            "row 2, column 'price': '1.299' may hold decimals or thousands; set the option 'dec",
        ),
        ("two-currencies.csv", "row 2, column 'cost': '¥900' is in another currency"),
        ("error-cells.xlsx", "'#N/A'"),
    ],
)
def test_catalogues_that_are_refused(shop, load, name, cause):
    assert_problem(load(name), 422, cause)
    assert list(shop.items()) == ["x"]


@pytest.mark.parametrize("query", [{}, {"decimal": "comma"}])
def test_a_typed_cell_is_never_parsed_again(shop, load, query):
    load("number-cells.xlsx", **query).raise_for_status()
    assert sorted(item["price"] for item in shop.items().values()) == [1.299, 2.499]


@pytest.mark.parametrize(
    ("name", "query", "counts"),
    [
        ("float-ids.csv", {}, (2, 1)),
        ("history.parquet", {}, (2, 1)),
        ("history.jsonl", {}, (2, 1)),
        ("ga4-events.csv", {}, (2, 1)),
        ("two-items-bought.csv", {}, (2, 1)),
        ("other-headers.csv", {"column": ["chid=decision_id", "alt=item_id", "choice=chosen"]}, (1, 1)),
    ],
)
def test_histories_that_are_read(shop, load, name, query, counts):
    load("base-catalog.csv").raise_for_status()
    answer = shop.upload((FAULTS / name).read_bytes(), **query).raise_for_status().json()
    assert (answer["decisions"], answer["purchases"]) == counts
    learned = shop.http.get(f"{shop.path}/history").text.splitlines()[1:]
    assert {line.split(",")[1] for line in learned} == {"1001", "1002"}


@pytest.mark.parametrize(
    ("name", "causes"),
    [
        ("orders-only.csv", ["visits end in a purchase", "/orders", "recent_sales"]),
        ("cents.csv", ["rows 2, 3, 4", "100 times"]),
        (
            "other-headers.csv",
            ["'chid', 'alt', 'price', 'choice'", "column=chid=decision_id&column=alt=item_id"],
        ),
    ],
)
def test_histories_that_are_refused(shop, load, name, causes):
    load("base-catalog.csv").raise_for_status()
    refusal = shop.upload((FAULTS / name).read_bytes())
    for cause in causes:
        assert_problem(refusal, 422, cause)
    assert shop.model()["observations"] == 0


def test_a_history_of_orders_alone_can_be_sent_as_orders(shop, load):
    load("base-catalog.csv").raise_for_status()
    file = (FAULTS / "orders-only.csv").read_text()
    shop.http.post(f"{shop.path}/orders", content=file).raise_for_status()
    sold = {item["id"]: item["recent_sales"] for item in shop.document()["items"]}
    assert sold == {item_id: file.count(f",{item_id},") for item_id in ("1001", "1002")}


def test_fit_reads_only_the_columns_that_can_be_features(capsys):
    assert main(["fit", str(FAULTS / "fit-unused-microseconds.csv"), "--features", "promo", "--json"]) == 0
    assert "promo" in json.loads(capsys.readouterr().out)["taste"]
    assert main(["fit", str(FAULTS / "fit-id-and-time.csv"), "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["files"]["history"]["ignored_columns"] == ["customer_id", "ts"]
    assert not {"customer_id", "ts"} & result["taste"].keys()
    assert sum("was left out" in warning for warning in result["warnings"]) == 2


@pytest.mark.skipif(not EXPORTS.is_dir(), reason="PURCHASE_LOGS does not name a folder with exports/")
@pytest.mark.parametrize(
    ("name", "count", "item_id", "price"),
    [
        ("shopify-apparel.csv", 22, "classic-varsity-top:Medium", 60),
        ("shopify-jewelery.csv", 23, "leather-anchor:Gold", 69.99),
        ("woocommerce.csv", 21, "cc-hoodie-with-logo", 45),
    ],
)
def test_real_exports_load_unchanged(shop, name, count, item_id, price):
    answer = (
        shop.put({"max_items": 3}).upload_catalog((EXPORTS / name).read_bytes()).raise_for_status().json()
    )
    assert (answer["items"], shop.items()[item_id]["price"], bool(shop.shown())) == (count, price, True)


POSTED = {"pricing": "posted", "price_range": {"min": 0.85, "max": 1.15}}


@pytest.mark.parametrize(
    ("name", "prices"), [("clp.csv", [15_990, 8_490]), ("euro-thousands.csv", [1_450, 60])]
)
def test_thousands_are_not_taken_for_decimals(shop, load, name, prices):
    assert_problem(load(name), 422, "set the option 'decimal'")
    load(name, decimal="comma").raise_for_status()
    assert [item["price"] for item in shop.document()["items"]] == prices
    assert (
        "more decimals than the currency"
        in load("clp.csv", {"currency": "CLP"}, decimal="point", force=True).text
    )


@pytest.mark.parametrize(
    ("name", "rule", "odd", "price"),
    [
        ("shopify-archived-below-cost.csv", {"min_margin": 0}, "OLD", 3),
        ("shopify-cheap-item.csv", {"price_ending": 0.99}, "PIN", 2.5),
    ],
)
@pytest.mark.parametrize("rule_is_first", [True, False])
def test_an_item_that_the_rules_allow_no_price_keeps_its_list_price(
    shop, load, name, rule, odd, price, rule_is_first
):
    answer = load(name, POSTED | (rule if rule_is_first else {}))
    answer = answer if rule_is_first else shop.patch(**rule)
    warning = f"Item {odd!r}: the price rules allow no price, so the list price stays"
    assert warning in str(answer.raise_for_status().json()["warnings"])
    shop.patch(f"/items/{odd}", stock=3).raise_for_status()
    shop.put(shop.document()).patch(price_range={"min": 0.9, "max": 1.1}).raise_for_status()
    item = shop.items()[odd]
    assert (item["min_price"], item["max_price"], warning in str(shop.stats()["warnings"])) == (
        price,
        price,
        True,
    )
    assert_problem(shop.patch(min_margin=9), 422, "item 'MUG': min_margin allows no price")
    assert_problem(shop.patch("/items/MUG", min_price=19.995, max_price=20.001, cost=30), 422, "item 'MUG'")


def test_an_item_without_a_cost_neither_blocks_a_file_nor_counts_as_pure_profit(shop):
    shop.put(POSTED | {"max_items": 1, "objective": "profit", "mode": "ucb"})
    assert_problem(shop.upload_catalog("id,price,cost\na,20,\nb,20,\nc,20,9"), 422, "has no cost")
    answer = shop.upload_catalog("id,price,cost\ngift,15,\nb,20,10\nc,20,9").json()
    assert ("Item 'gift'" in answer["warnings"][0], [*shop.shown()]) == (True, ["c"])


def test_a_file_that_was_cut_short_does_not_empty_a_shelf_in_use(shop, load):
    load("woo-whole.csv", POSTED).raise_for_status()
    whole, short = ((FAULTS / f"woo-{each}.csv").read_text() for each in ("whole", "cut-short"))
    assert shop.upload_catalog(short, dry_run=True).json()["removed"] == 19, "it is not in use yet"
    shop.decide()
    assert_problem(shop.upload_catalog(short), 422, "it would remove 19 of the shelf's 20 items")
    assert_problem(shop.upload_catalog(whole.rstrip()[:-5]), 422, "it ends in the middle of row 21")
    assert shop.upload_catalog("".join(whole.splitlines(keepends=True)[:-4])).json()["removed"] == 4
    assert shop.upload_catalog(short, force=True).json()["items"] == 1


def test_force_leaves_the_bad_rows_out_of_any_table(shop):
    text = "id,price\na,5\nb,ask us\nc,7"
    assert_problem(shop.put({"max_items": 2}).upload_catalog(text), 422, "row 3, column 'price'")
    answer = shop.upload_catalog(text, force=True).json()
    assert ([*shop.items()], "'ask us' is not a number" in answer["warnings"][0]) == (["a", "c"], True)


@pytest.mark.parametrize(
    ("export", "first_id"),
    [
        ("ID,Type,SKU,Name,Regular price\n7,simple,{},Mug,10\n8,simple,cap,Cap,5", "7"),
        ("Handle,Title,Variant SKU,Variant Price\nthe-mug,Mug,{},10\ncap,Cap,cap,5", "the-mug"),
    ],
    ids=["WooCommerce", "Shopify"],
)
def test_an_item_that_gains_or_changes_its_sku_is_the_same_item(shop, export, first_id):
    shop.upload_catalog(export.format(""), settings='{"max_items": 2}').raise_for_status()
    shop.patch(f"/items/{first_id}", stock=9, cost=4).raise_for_status()
    sold, still_open = (shop.decide(candidates=[first_id]) for _ in range(2))
    shop.buy(sold, **{first_id: 2}).raise_for_status()
    eventually(lambda: shop.model()["observations"] == 1)
    learned = shop.model()["taste"][f"item={first_id}"]
    for sku in ("MUG-1", "MUG-2"):
        shop.upload_catalog(export.format(sku)).raise_for_status()
        assert shop.model()["taste"][f"item={sku}"] == pytest.approx(learned, rel=0.05)
    shop.report(still_open, "MUG-2").raise_for_status()
    shop.refund(sold, "r", "MUG-2").raise_for_status()
    shop.order("1", "MUG-2")
    item = shop.items()["MUG-2"]
    assert [item[name] for name in ("stock", "sold", "shop_units", "shop_net_profit")] == [5, 3, 4, 18]
    shop.http.post(f"{shop.path}/catalog/undo").raise_for_status()
    assert shop.column("stock") == {"MUG-1": 5, "cap": None}
