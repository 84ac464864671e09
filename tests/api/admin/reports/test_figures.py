from concurrent.futures import ThreadPoolExecutor

import pytest

from loadtest.servers import eventually
from tests.shop import assert_problem

ITEMS = [
    {"id": "mug", "price": 0.1, "cost": 0.07, "stock": 5},
    {"id": "tee", "price": 19.99, "cost": 7, "stock": 2},
    {"id": "cap", "price": 5.55, "cost": 1},
]


@pytest.fixture
def store(shop):
    return shop.put({"max_items": 3, "items": [{**item, "pinned": True} for item in ITEMS]})


def column(shop, name):
    return [item[name] for item in shop.items().values()]


def figures(shop, *names):
    return [shop.stats()[name] for name in names]


def test_a_basket_is_one_purchase_and_one_outcome_and_all_of_its_money(store):
    decision = store.decide()
    assert store.buy(decision, tee=1, mug=3).json()["status"] == "recorded"
    assert store.buy(decision, mug=3, tee=1).json() == {"status": "duplicate"}
    for other in (
        store.buy(decision, mug=2, tee=1),
        store.buy(decision, mug=3),
        store.report(decision, "mug"),
    ):
        assert_problem(other, 409, "different outcome")
    assert figures(store, "purchases", "units_sold", "revenue", "profit") == [1, 4, 20.29, 13.08]
    assert [column(store, name) for name in ("shown", "sold", "revenue", "profit", "stock")] == [
        [1, 1, 1],
        [3, 1, 0],
        [0.3, 19.99, 0],
        [0.09, 12.99, 0],
        [2, 1, None],
    ]
    assert [[*store.items(sort=order)] for order in ("-sold", "-revenue")] == [
        ["mug", "tee", "cap"],
        ["tee", "mug", "cap"],
    ]
    eventually(lambda: store.model()["observations"] == 1)
    metrics = store.http.get("/metrics").text
    assert f'shelfwise_units_sold_total{{mode="supcb",shelf="{store.name}"}} 4.0' in metrics


def test_the_forms_of_a_basket(store):
    def report(decision, **fields):
        return store.http.post("/feedback", json={"decision_id": decision["decision_id"], **fields})

    one, none, coupon = (store.decide() for _ in range(3))
    for fields, cause in (
        ({"items": [{"item_id": "cap"}, {"item_id": "hat"}]}, "items: 'hat' was not offered"),
        ({"items": [{"item_id": "cap", "quantity": 0}]}, "quantity"),
        ({"items": [{"item_id": "cap", "quantity": 6_000}] * 2}, "over 10,000"),
        ({"items": [], "item_id": "cap"}, "in place of item_id"),
    ):
        assert_problem(report(one, **fields), 422, cause)
    assert store.stats()["pending"] == 3
    answers = report(one, item_id="cap"), store.buy(one, cap=1), store.buy(none), store.report(none, None)
    assert [each.json()["status"] for each in answers] == ["recorded", "duplicate"] * 2
    report(coupon, items=[{"item_id": "cap", "price": 4.01}] * 2 + [{"item_id": "cap"}]).raise_for_status()
    assert figures(store, "purchases", "no_purchases", "units_sold", "revenue") == [2, 1, 4, 19.12]


def test_a_refund_is_counted_once_and_never_exceeds_the_purchase(store):
    decision = store.decide()
    browsed = store.decide()
    store.buy(decision, mug=3, tee=1)
    with ThreadPoolExecutor(4) as pool:
        answers = pool.map(
            lambda _: store.refund(decision, "r1", "mug", quantity=2).json()["status"], range(4)
        )
    assert sorted(answers) == ["duplicate"] * 3 + ["recorded"]
    assert_problem(store.refund(decision, "r1", "tee", quantity=2), 409, "refund_id")
    assert_problem(store.refund(decision, "r2", "mug", quantity=2), 422, "only 1 of 'mug'")
    assert_problem(store.refund(decision, "r2", "cap"), 422, "no purchase of 'cap'")
    assert_problem(store.refund(browsed, "r2", "mug"), 422, "no purchase of 'mug'")
    assert_problem(
        store.refund({"decision_id": f"{store.name}~1~{'0' * 16}"}, "r2", "mug"), 404, "decision_id"
    )
    assert store.refund(decision, "r2", "tee").json() == {"status": "recorded"}
    assert figures(store, "revenue", "refunded", "net_revenue", "net_profit") == [20.29, 20.19, 0.1, 0.03]
    assert [column(store, name) for name in ("returned", "refunded", "stock")] == [
        [2, 1, 0],
        [0.2, 19.99, 0],
        [2, 1, None],
    ]
    assert (
        f'shelfwise_refunded_total{{mode="supcb",shelf="{store.name}"}} 20.19'
        in store.http.get("/metrics").text
    )


def test_the_uplift_counts_whole_baskets_less_refunds(store):
    store.patch(holdout=0.5).raise_for_status()
    sides = {(decision := store.decide(customer_id=str(n)))["holdout"]: decision for n in range(24)}
    store.patch(missing_feedback="ignore").raise_for_status()
    store.buy(sides[False], cap=3, tee=1)
    store.buy(sides[True], mug=2)
    store.refund(sides[False], "r", "cap")
    eventually(lambda: store.stats().get("uplift", {}).get("treated_mean") == pytest.approx(31.09))
    assert store.stats()["uplift"]["holdout_mean"] == pytest.approx(0.2)


def test_an_item_that_sells_out_is_not_offered_until_it_is_counted_again(store):
    first, second = store.decide(), store.decide()
    store.buy(first, tee=2)
    assert [*store.shown()] == ["mug", "cap"]
    store.buy(second, tee=1)
    assert (column(store, "stock"), column(store, "available")) == ([5, 0, None], [True, False, True])
    assert figures(store, "units_oversold", "revenue") == [1, 59.97]

    assert store.patch("/items/tee", price=18).json()["stock"] == 0
    store.patch(price_step=0.05).raise_for_status()
    assert [item["stock"] for item in store.http.get(store.path).json()["items"]] == [5, 0, None]
    assert "tee" not in store.shown()
    store.patch(
        "/items", change=[{"id": "tee", "stock": 2}, {"id": "mug", "stock": None}, {"id": "cap", "stock": 0}]
    )
    assert ([*store.shown()], column(store, "stock")) == (["mug", "tee"], [None, 2, 0])


def test_an_upload_keeps_the_availability_and_stock_that_it_does_not_mention(store):
    def upload(text):
        store.http.put(f"{store.path}/catalog", content=text).raise_for_status()
        return [name for name in ("cap", "mug", "tee") if store.shown(candidates=[name])], column(
            store, "stock"
        )

    store.buy(store.decide(), tee=2, mug=1)
    store.patch("/items/cap", available=False)
    assert upload("id,price\nmug,0.2\ntee,20\ncap,5") == (["mug"], [4, 0, None])
    assert upload("id,price,stock,available\nmug,0.2,-2,1\ntee,20,7,1\ncap,5,3,1") == (
        ["cap", "tee"],
        [0, 7, 3],
    )
    upload("id,price\nmug,0.2")
    assert upload("id,price\nmug,0.2\ntee,20") == (["tee"], [0, None])
    assert store.items()["tee"]["sold"] == 2
    store.put({"max_items": 1, "items": [{"id": "mug", "price": 1}]})
    assert ([*store.shown()], column(store, "stock")) == (["mug"], [None])


def test_columns_that_a_shelf_already_has_as_features_stay_so(shop):
    features = {"stock": 4, "group": "x"}
    shop.put({"max_items": 2, "items": [{"id": "a", "price": 1, "features": features}]})
    shop.http.put(f"{shop.path}/catalog", content="id,price,stock,group\na,1,0,x\nb,1,3,x").raise_for_status()
    assert (sorted(shop.shown()), column(shop, "stock")) == (["a", "b"], [None, None])


def test_a_deferred_decision_is_shown_once_it_is_seen_or_reported(store):
    _, seen, reported = (store.decide(deferred=True) for _ in range(3))
    assert column(store, "shown") == [0, 0, 0]
    for _ in range(2):
        store.http.post("/seen", json={"decision_id": seen["decision_id"]})
        store.report(seen, None)
        store.report(reported, "cap")
    assert column(store, "shown") == [2, 2, 2]
