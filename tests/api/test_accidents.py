"""Ordinary accidents, as the shop sees them. `loadtest/studies/accidents.py` measures what they cost."""

import json
import time

import numpy as np
import pytest

from loadtest.servers import Shelfwise, eventually
from tests.api.conftest import Shop, assert_problem
from tests.support import laptops

HEADER = "decision_id,item_id,price,chosen"
SHELF = {
    "max_items": 2,
    "mode": "pessimistic",
    "items": [
        {
            "id": name,
            "price": price,
            "min_price": 0.7 * price,
            "max_price": 1.4 * price,
            "features": {"rating": stars},
        }
        for name, price, stars in (("1001", 10, 1), ("1002", 20, 5))
    ],
}


def visits(count=2_000, seed=0):
    """Draw rows of (visit, item, price, bought), from shoppers whose sensitivity is 3."""
    rng = np.random.default_rng(seed)
    rows = []
    for visit in range(count):
        ratios = rng.uniform(0.7, 1.4, 2)
        choice = np.argmax(np.append(-1.5 - 3 * (ratios - 1), 0) + rng.gumbel(size=3))
        rows += [
            [visit, f"100{n + 1}", round(10 * (n + 1) * ratios[n], 2), int(choice == n)] for n in range(2)
        ]
    return rows


def as_file(rows, header=HEADER):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)])


def with_sales_times(factor, count):
    rows = visits()
    for row in [row for row in rows if row[3]][:count]:
        row[2] *= factor
    return rows


def post(shop, rows, header=HEADER, **options):
    return shop.http.post(f"{shop.path}/history", content=as_file(rows, header), params=options)


def sensitivity(shop):
    return shop.model()["price_sensitivity"]["intercept"]


FIRST_SALE = 2 + [row[3] for row in visits()].index(1)
SUSPECTS = {
    "one row in cents": (
        lambda: with_sales_times(100, 1),
        f"row {FIRST_SALE}: the price is far from the list",
    ),
    "all in cents": (
        lambda: [[*row[:2], 100 * row[2], row[3]] for row in visits(20)],
        "rows 2, 3, 4, 5, 6 and 35",
    ),
    "all in hundreds": (
        lambda: [[*row[:2], row[2] / 100, row[3]] for row in visits(20)],
        "far from the list",
    ),
    "line totals": (lambda: with_sales_times(2, 30), "line totals"),
    "orders alone": (lambda: [row for row in visits() if row[3]], "recent_sales"),
    "no orders": (lambda: [[*row[:3], 0] for row in visits()], "'chosen'"),
}


@pytest.mark.parametrize("kind", SUSPECTS)
def test_a_history_that_looks_wrong_is_refused_with_its_cause_unless_it_is_forced(shop, kind):
    rows = SUSPECTS[kind][0]()
    cause = SUSPECTS[kind][1]
    before = shop.put(SHELF).model()
    for options in ({}, {"dry_run": True}):
        assert_problem(post(shop, rows, **options), 422, cause)
    assert (shop.model(), shop.http.get(f"{shop.path}/imports").json()) == (before, {"imports": []})
    forced = post(shop, rows, force=True).json()
    assert (forced["status"], cause in forced["warnings"][0]) == ("imported", True)


def test_a_history_of_strangers_or_with_a_far_feature_is_refused(shop):
    rated = [[*row, 9_999 if index == 7 else ""] for index, row in enumerate(visits(50))]
    assert_problem(post(shop.put(SHELF), rated, f"{HEADER},rating"), 422, "row 9: 'rating' is far outside")
    shop.put({**SHELF, "features": []})
    assert_problem(post(shop, [[1, "A-1001", 10, 1]]), 422, "such as 'A-1001', is in the catalogue")


def test_a_dry_run_foretells_an_upload_which_can_then_be_unlearned_or_rolled_back(shop):
    good = post(shop.put(SHELF), visits()).json()
    before = shop.model()
    orders = [row for row in visits(seed=1) if row[3]]
    assert (good["warnings"], sensitivity(shop)["estimate"]) == ([], pytest.approx(3, abs=0.5))

    foretold = post(shop, orders, force=True, dry_run=True).json()
    assert (foretold["status"], shop.model()) == ("would_import", before)
    assert foretold["model"]["before"]["price_sensitivity"] == pytest.approx(sensitivity(shop))
    assert post(shop, visits(), dry_run=True).json()["status"] == "duplicate"

    for undo in ("unlearn", "roll back"):
        bad = post(shop, orders, force=True).json()
        assert sensitivity(shop) == pytest.approx(foretold["model"]["after"]["price_sensitivity"], abs=0.01)
        assert shop.model()["taste"] != before["taste"]
        listed = shop.http.get(f"{shop.path}/imports").json()["imports"]
        assert [(each["import_id"], each["can_unlearn"]) for each in listed] == [
            (each["import_id"], True) for each in (good, bad)
        ]
        if undo == "unlearn":
            answers = [shop.http.delete(f"{shop.path}/imports/{bad['import_id']}") for _ in range(2)]
        else:
            last = shop.http.get(f"{shop.path}/checkpoints").json()["checkpoints"][-1]
            assert (last["kind"], last["import_id"]) == ("before_upload", bad["import_id"])
            answers = [shop.http.post(f"{shop.path}/rollback", json={"checkpoint": last["checkpoint"]})]
        assert all(answer.json()["learned"] for answer in answers)
        assert (shop.model()["taste"], shop.model()["observations"]) == (before["taste"], 2_000)
        assert len(shop.http.get(f"{shop.path}/imports").json()["imports"]) == 1
        assert shop.http.get(f"{shop.path}/history").text.count("\n") == (4_001 if undo == "unlearn" else 1)
    assert_problem(shop.http.delete(f"{shop.path}/imports/nothing"), 404, "no import")
    assert_problem(shop.http.post(f"{shop.path}/rollback", json={"checkpoint": 999}), 404, "checkpoint")


def test_a_catalogue_in_cents_is_refused_and_a_dry_run_changes_nothing(shop):
    def put(text, **options):
        return shop.http.put(f"{shop.path}/catalog", content=f"id,price,cost,rating\n{text}", params=options)

    shop.put(SHELF).decide()  # which fixes its scales
    before = shop.http.get(shop.path).json()
    assert_problem(put("1001,1000,,1\n1002,20,,5"), 422, "item '1001': the list price would move tenfold")
    assert_problem(put("1001,10,500,1\n1002,20,900,5"), 422, "the same unit")
    answer = put("1001,11,,9999\n1003,20,,5", dry_run=True).json()
    assert [answer[name] for name in ("added", "removed", "repriced")] == [1, 1, 1]
    assert "item '1001': 'rating' is far outside its usual 1 to 5" in answer["warnings"][0]
    assert shop.http.get(shop.path).json() == before
    assert put("1001,1000,,1", force=True).is_success
    assert shop.shown() == {"1001": 1000}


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


def test_a_sale_of_a_wildly_priced_item_is_set_aside_and_the_rest_is_learned(shop):
    wild = {"id": "wild", "price": 0.000001, "max_price": 1000, "pinned": True}
    post(shop.put(SHELF), visits())
    before = sensitivity(shop)
    shop.put({**SHELF, "items": [*SHELF["items"], wild]})
    for bought in ("wild", None):
        shop.report(shop.decide(), bought).raise_for_status()
    eventually(lambda: shop.model()["observations"] == 2_002)
    assert sensitivity(shop) == pytest.approx(before, abs=0.2 * before["std_error"])
    assert (shop.stats()["set_aside"]["unusable"], "set aside" in shop.stats()["warnings"][0]) == (2, True)


def test_one_customer_teaches_only_so_much_in_a_day(shop):
    shop.put(max_views_per_customer=5)
    for customer in [*["crawler"] * 20, "other", None]:
        shop.report(shop.decide(customer_id=customer), None)
    eventually(lambda: shop.model()["observations"] == 7)
    assert (shop.stats()["no_purchases"], shop.stats()["set_aside"]["repeated_views"]) == (22, 15)
    assert "max_views_per_customer" in shop.stats()["warnings"][0]


def test_a_deferred_decision_is_learned_from_only_if_it_is_seen_or_reported(shop):
    def see(decision):
        return shop.http.post("/seen", json={"decision_id": decision["decision_id"]})

    shop.put()
    seen, bought, unseen, tardy = [shop.decide(deferred=True) for _ in range(4)]
    assert [see(seen).json()["status"] for _ in range(2)] == ["recorded", "duplicate"]
    assert shop.report(bought, bought["offers"][0]["item_id"]).json()["status"] == "recorded"
    assert_problem(see({"decision_id": f"{shop.name}~1~{'0' * 16}"}), 404, "decision_id")
    shop.put(feedback_wait_seconds=1)
    eventually(lambda: not shop.stats()["pending"])

    assert see(unseen).json() == {"status": "late"}
    assert [shop.report(tardy, tardy["offers"][0]["item_id"]).json()["status"] for _ in range(2)] == [
        "late",
        "duplicate",
    ]
    eventually(lambda: shop.model()["observations"] == 2)
    time.sleep(0.3)
    stats = shop.stats()
    assert [stats[name] for name in ("decisions", "purchases", "no_purchases", "unseen", "pending")] == [
        4,
        2,
        1,
        1,
        0,
    ]
    assert shop.model()["observations"] == 2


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


def test_the_longest_ids_fill_the_largest_offer(shop):
    ids = [chr(0x1F300 + n) * 200 for n in range(100)]
    shop.put(
        {
            "max_items": 100,
            "items": [{"id": each, "price": 1 + n, "pinned": True} for n, each in enumerate(ids)],
        }
    )
    decision = shop.decide(request_id="r")
    assert [offer["item_id"] for offer in decision["offers"]] == ids
    assert shop.decide(request_id="r") == decision
    assert (shop.report(decision, ids[-1]).status_code, shop.stats()["revenue"]) == (200, 100)
    eventually(lambda: shop.model()["observations"] == 1)


@pytest.mark.parametrize(
    ("change", "status", "cause"),
    [
        (
            {"items": [{"id": "a", "price": 1}, *[{"id": "b"}] * 30_000]},
            422,
            "items[1]: price: Field required",
        ),
        ({"items": [1] * 200_000}, 422, "items[0]"),
        ({"features": ["a"] * 300_000}, 413, "features"),
        ({"colour": "x" * 300_000}, 422, "unknown field `colour`"),
        ({"mode": "x" * 300_000}, 422, "mode"),
    ],
    ids=range(5),
)
def test_a_large_body_is_refused_at_its_first_fault(shop, change, status, cause):
    assert_problem(shop.http.put(shop.path, content=json.dumps(laptops(**change))), status, cause)


def test_an_upload_that_outgrows_its_memory_is_refused_and_the_next_is_read(tmp_path):
    with Shelfwise(tmp_path, "--upload-memory-mb", 400, "--redis-timeout", 10) as server:
        shop = Shop(server, "default").put(SHELF)
        huge = f"{HEADER}\n" + "".join(f"{n},1001,9,{n % 2}\n" for n in range(3_000_000))
        assert_problem(shop.upload(huge), 413, "--upload-memory-mb")
        assert post(shop, visits(12_000)).json()["decisions"] == 12_000
