"""Orders, over HTTP: what they count, which decisions they are credited to, and what they teach."""

import itertools
import json
import random
import time
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal

import pytest
from redis import Redis

from loadtest.servers import eventually
from shelfwise.store.embedded.server import running_url
from shelfwise.store.keys import keys_of
from tests.shop import assert_problem, clothes, from_now, line

MONEY = "orders", "units", "net_revenue", "net_profit"


@pytest.fixture
def store(shop):
    return shop.put(clothes())


def seen(shop, *item_ids, customer="c7", **fields):
    """Show a customer exactly these items, and return the decision's id."""
    return shop.decide(customer_id=customer, candidates=item_ids, fill=True, **fields)["decision_id"]


def feedback(shop, decision, *lines, **fields):
    items = [{"item_id": each} if isinstance(each, str) else each for each in lines]
    return shop.http.post("/feedback", json={"decision_id": decision, "items": items, **fields})


def listing(shop, *names):
    return [shop.stats()[name] for name in names]


def item_of(order_line):
    return str(order_line["variation_id"] or order_line["product_id"])


def states_of(order, refunds):
    """Return a WooCommerce order as it was placed, and after each refund or its cancellation."""
    lines = [line(item_of(each), each["quantity"], float(each["total"])) for each in order["line_items"]]
    placed_at = order["date_created_gmt"] + "Z"
    state = {"order_id": str(order["id"]), "placed_at": placed_at, "updated_at": placed_at, "lines": lines}
    yield state
    left = sum(Decimal(each["total"]) for each in order["line_items"])
    for refund in sorted(refunds, key=lambda each: each["id"]):
        # A refund of the whole order has no lines, and its amount includes tax and shipping.
        amount = -sum(Decimal(each["total"]) for each in refund["line_items"]) or left
        left -= amount
        returned = [
            {"item_id": item_of(each), "quantity": -each["quantity"]} for each in refund["line_items"]
        ]
        made = {"refund_id": str(refund["id"]), "amount": float(amount), "lines": returned}
        state = state | {"updated_at": refund["date_created_gmt"] + "Z"}
        yield (state := state | {"refunds": [*state.get("refunds", ()), made]})
    if order["status"] == "cancelled":
        yield state | {"updated_at": order["date_modified_gmt"] + "Z", "status": "cancelled"}


@pytest.mark.parametrize("seed", range(2))
def test_a_woocommerce_shops_orders_give_its_own_totals(shop, purchase_logs, seed):
    orders, refunds, products, variations = (
        json.loads((purchase_logs / "woocommerce" / f"{name}.json").read_text())
        for name in ("orders", "refunds", "products", "variations")
    )
    items = [
        {
            "id": str(each["id"]),
            "price": float(each["price"]),
            "cost": each["cost_of_goods_sold"]["total_value"],
        }
        for each in itertools.chain(products, *variations.values())
        if each["type"] != "variable"
    ]
    shop.put({"max_items": 4, "tax_rate": 0.19, "items": items})
    states = [state for order in orders for state in states_of(order, refunds.get(str(order["id"]), ()))] * 3
    random.Random(seed).shuffle(states)
    with ThreadPoolExecutor(4) as pool:
        answers = [*pool.map(lambda state: shop.order(**state), states)]
    assert {answer["status"] for answer in answers} == {"recorded", "duplicate", "stale"}

    # The shop's own figures come from other fields than those that were sent.
    kept = [order for order in orders if order["status"] != "cancelled"]
    goods = {
        order["id"]: Decimal(order["total"]) - Decimal(order["total_tax"]) - Decimal(order["shipping_total"])
        for order in kept
    }
    net_revenue = sum(
        goods[order["id"]]
        + sum(
            Decimal(each["total"])
            for refund in refunds.get(str(order["id"]), ())
            for each in refund["line_items"]
        )
        for order in kept
        if order["status"] != "refunded"
    )
    cost = sum(order["cost_of_goods_sold"]["total_value"] for order in kept)
    assert shop.totals("cancelled_orders", "revenue") == [1, 830.31]
    assert shop.totals(*MONEY) == [19, 31, float(net_revenue), float(net_revenue - cost)]
    days = shop.days()
    assert ([day["shop"]["orders"] for day in days["days"]], days["total"]["shop"]) == (
        [18, 1],
        shop.stats()["shop"],
    )
    assert sum(shop.column("shop_net_revenue").values()) == pytest.approx(float(net_revenue))


def test_every_line_counts_whatever_led_to_it(store):
    answer = store.order("1", line("mug", 2), line("mug", 1, 5), line("gift", 1, 2), "gone")
    assert (answer["status"], answer["decisions"], answer["unknown_items"]) == (
        "recorded",
        [],
        ["gift", "gone"],
    )
    assert answer["warnings"] == ["Item 'gone': the shelf has no price for it, so give a total."]
    assert store.totals(*MONEY, "revenue_without_cost", "listing_share") == [1, 5, 23, 14, 2, 0]
    assert (store.column("stock")["mug"], listing(store, "purchases", "revenue")) == (7, [0, 0])


def test_a_state_with_no_time_is_the_newest_unless_it_was_seen_before(store):
    one, two = line("mug", 1, 8), line("mug", 2, 16)
    statuses = [store.order("#1", each)["status"] for each in (one, two, one)]
    assert (statuses, store.order("1", two)["status"]) == (["recorded", "recorded", "duplicate"], "duplicate")
    assert store.order("1", line("mug", 5), updated_at=from_now(hours=-1))["status"] == "stale"
    assert store.totals(*MONEY) == [1, 2, 16, 10]


def test_a_cancellation_returns_its_units_and_a_sold_out_item_comes_back(store):
    store.order("1", line("mug", 12))
    assert (store.shown(candidates=["mug"]), store.stats()["units_oversold"]) == ({}, 2)
    store.order("1", status="cancelled")
    assert (store.shown(candidates=["mug"]), store.column("stock")["mug"]) == ({"mug": 10}, 10)
    assert store.totals(*MONEY, "cancelled_orders") == [0, 0, 0, 0, 1]


def test_a_refund_is_worth_its_amount_and_only_returned_units_recover_their_cost(store):
    returned = [{"item_id": "tee-M"}]
    refunds = [
        {"refund_id": "goodwill", "amount": 1},
        {"refund_id": "worn", "amount": 4, "lines": returned},
        {"refund_id": "unworn", "lines": returned, "restock": True},
    ]
    store.order("1", line("tee-M", 3, 45), refunds=refunds)
    assert store.totals(*MONEY, "units_returned", "refunded") == [1, 3, 25, 19, 2, 20]
    assert store.column("stock")["tee-M"] == 8
    answer = store.order("2", line("mug", 1, 8), refunds=[{"refund_id": "with tax", "amount": 10}])
    assert "include tax or shipping" in answer["warnings"][0]


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"lines": []}, "needs at least 1"),
        ({"lines": [line("mug", 0)]}, "quantity"),
        ({"lines": [line("mug", 1, -1)]}, "total"),
        ({"status": "paid"}, "status"),
        ({"placed_at": "2026-03-31T14:05:00"}, "placed_at"),
        ({"updated_at": "2999-01-01T00:00:00Z"}, "updated_at: 2999-01-01 is more than a year from now"),
        ({"refunds": [{"refund_id": "r"}]}, "neither an amount nor lines"),
        ({"refunds": [{"refund_id": "r", "amount": 1}] * 2}, "is used 2 times"),
        ({"refunds": [{"refund_id": "r", "lines": [{"item_id": "mug", "quantity": 2}]}]}, "more of 'mug'"),
    ],
)
def test_a_wrong_order_is_refused_whole(store, fields, cause):
    assert_problem(store.send_order("1", "mug", **fields), 422, cause)
    assert store.totals("orders") == [0]


def test_a_line_with_no_total_has_the_price_that_was_in_force(shop):
    shop.put(clothes(pricing="posted"))
    time.sleep(0.01)
    before = from_now()
    time.sleep(0.01)
    shop.patch("/items/mug", price=15).raise_for_status()
    shop.order("then", "mug", placed_at=before)
    assert shop.totals("revenue") == [8]
    shop.order("now", "mug")
    shop.patch("/items/mug", price=50, cost=40).raise_for_status()
    shop.order("now", line("mug", 2))
    assert shop.totals("revenue", "net_profit") == [8 + 2 * 12, 32 - 3 * 3]


def test_with_no_price_list_a_line_has_its_decisions_price_or_else_the_list_price(shop):
    shop.put(clothes(price_range={"min": 0.5, "max": 1}, mode="ucb"))
    shop.patch("/items/mug", min_price=5, max_price=10)
    price = shop.shown(customer_id="c7", candidates=["mug"])["mug"]
    shop.patch("/items/mug", price=20, max_price=20).raise_for_status()
    shop.order("1", "mug", customer_id="c7")
    shop.order("2", "mug", customer_id="other")
    assert shop.totals("listing_revenue", "revenue") == pytest.approx([price / 1.25, price / 1.25 + 16])


def test_an_order_goes_to_the_latest_open_decision_that_showed_the_product(store):
    first, second, other = (
        seen(store, "tee-S", "mug"),
        seen(store, "tee-S"),
        seen(store, "mug", customer="c8"),
    )
    unseen = seen(store, "tee-M", "mug", deferred=True)
    answer = store.order("1", line("tee-L", 1, 20), line("mug", 2, 16), customer_id="c7")
    assert sorted(answer["decisions"]) == sorted([first, second])
    assert listing(store, "purchases", "pending", "units_sold", "revenue") == [2, 2, 3, 36]
    assert store.totals("orders", "listing_orders", "listing_share") == [1, 1, 1]
    assert (store.column("stock")["tee-S"], store.column("stock")["tee-L"]) == (10, 9)

    assert store.order("2", "mug", customer_id="c7")["decisions"] == [], "both now have their outcomes"
    assert store.order("3", "mug", customer_id="c8", placed_at=from_now(minutes=-1))["decisions"] == []
    assert store.order("4", "mug", customer_id="c8", status="cancelled")["decisions"] == []
    named = line("mug", decision_id=unseen), line("tee-S", decision_id=other), line("mug", decision_id="x")
    assert store.order("5", *named)["decisions"] == [unseen]
    assert store.order("6", line("mug", decision_id=first))["decisions"] == [first]
    assert (listing(store, "purchases"), store.totals("orders", "listing_orders")) == ([3], [5, 3])


def test_an_order_reaches_its_decisions_bin_and_teaches_what_feedback_would(shop, server):
    models = []
    for by_order in (False, True):
        server.http.delete(shop.path)
        shop.put(clothes(seed=1, missing_feedback="ignore", period_effects=False))
        decision = shop.decide(customer_id="c7", candidates=["tee-S", "mug"], fill=True)
        if by_order:
            shop.order("1", "tee-M", customer_id="c7")
        else:
            assert shop.report(decision, "tee-S").json() == {"status": "recorded", "bin": decision["bin"]}
        models.append(eventually(lambda: (model := shop.model())["observations"] == 1 and model))
    assert [{name: model[name] for name in ("bins", "taste")} for model in models[:1]] == [
        {name: models[1][name] for name in ("bins", "taste")}
    ]


def test_an_order_after_the_wait_counts_but_is_not_learned(shop):
    shop.put(clothes(feedback_wait_seconds=1))
    decision, placed_at = seen(shop, "mug"), from_now()
    learned = eventually(lambda: (model := shop.model())["observations"] == 1 and model)
    assert shop.order("next day", "mug", customer_id="c7")["decisions"] == []
    assert shop.order("slow to arrive", "mug", customer_id="c7", placed_at=placed_at)["decisions"] == [
        decision
    ]
    time.sleep(0.3)
    assert (listing(shop, "purchases", "no_purchases"), shop.totals("orders"), shop.model()) == (
        [1, 0],
        [2],
        learned,
    )


@pytest.mark.parametrize("link", ["order_id", "decision_id", "customer_id"])
def test_a_sale_that_is_reported_both_ways_counts_once_at_the_orders_amounts(store, link):
    for number, steps in enumerate(itertools.permutations(["order", "feedback", "feedback"], 2), 1):
        decision = seen(store, "tee-S", "mug", customer=str(number))
        lines = line("mug", 1, 7, decision_id=decision if link == "decision_id" else None), line("gift", 1, 1)
        for step in [*steps, "order", "feedback"]:
            if step == "order":
                store.order(str(number), *lines, customer_id=str(number) if link == "customer_id" else None)
            else:
                feedback(
                    store, decision, "mug", order_id=str(number) if link == "order_id" else None
                ).raise_for_status()
        assert store.totals(*MONEY, "listing_revenue") == [number * each for each in (1, 2, 8, 5, 7)]
        assert listing(store, "purchases", "net_revenue") == [number, 7 * number]
        assert store.column("stock")["mug"] == 10 - number


def test_feedback_takes_two_orders_from_one_listing_and_one_order_from_two(store):
    one, two = seen(store, "tee-S", "mug"), seen(store, "mug")
    answers = [
        feedback(store, one, "tee-L", order_id="1"),
        feedback(store, two, "mug", order_id="1"),
        feedback(store, one, "tee-L", order_id="2"),
        feedback(store, one, "tee-L", order_id="2"),
    ]
    assert [each.json()["status"] for each in answers] == ["recorded"] * 3 + ["duplicate"]
    assert_problem(feedback(store, one, "mug"), 409, "a further order needs its own order_id")
    assert (store.totals(*MONEY), listing(store, "purchases", "revenue")) == ([2, 3, 48, 33], [2, 48])
    assert store.column("stock") == {"tee-S": 10, "tee-M": 10, "tee-L": 8, "mug": 9}


def test_a_refund_of_an_amount_and_one_that_is_reported_both_ways(store):
    decision = {"decision_id": seen(store, "mug")}
    feedback(store, decision["decision_id"], {"item_id": "mug", "quantity": 3}, order_id="1")
    for _ in range(2):
        store.refund(decision, "goodwill", None, amount=2).raise_for_status()
        store.refund(decision, "chipped", "mug", amount=5).raise_for_status()
    assert_problem(store.refund(decision, "all", None, amount=18), 422, "only 17 can still be refunded")
    assert_problem(store.refund(decision, "goodwill", None, amount=3), 409, "another amount")
    assert_problem(store.refund(decision, "nothing", None), 422, "item_id")
    expected = [17, 11], [1, 3, 17, 11]
    assert (listing(store, "net_revenue", "net_profit"), store.totals(*MONEY)) == expected
    refunds = [{"refund_id": "chipped", "amount": 5, "lines": [{"item_id": "mug"}]}]
    store.order("1", line("mug", 3, 24), refunds=refunds)
    assert (listing(store, "net_revenue", "net_profit"), store.totals(*MONEY)) == expected
    store.order("1", status="cancelled")
    assert (listing(store, "revenue", "net_revenue", "net_profit"), store.totals(*MONEY)) == (
        [24, 0, 0],
        [0] * 4,
    )


def test_a_count_is_not_lowered_by_the_orders_that_it_includes(store):
    def count(units, minutes):
        change = [{"id": "mug", "stock": units}]
        store.patch("/items", change=change, stock_as_of=from_now(minutes=minutes)).raise_for_status()
        return store.column("stock")["mug"]

    store.order("after", line("mug", 2), placed_at=from_now(minutes=-1))
    assert count(7, -5) == 5
    store.order("before", line("mug", 3), placed_at=from_now(minutes=-9))
    assert (store.column("stock")["mug"], count(100, -20)) == (5, 5)
    store.order("before", line("mug", 3), status="cancelled")
    assert store.column("stock")["mug"] == 8
    assert_problem(store.patch("/items/mug", stock_as_of=from_now()), 422, "no stock")


def test_neither_a_customers_id_nor_an_orders_is_stored(store, server):
    seen(store, "mug", customer="ada@example.com")
    store.order(
        "ORDER-77", "mug", customer_id="ada@example.com", refunds=[{"refund_id": "RMA-9", "amount": 1}]
    )
    with Redis.from_url(running_url(server.data_dir)) as redis:
        hashes = [redis.hgetall(key) for key in keys_of(store.name) if redis.type(key) == b"hash"]
    stored = b" ".join(field + value for each in hashes for field, value in each.items())
    assert [text in stored for text in (b"mug", b"ada@", b"ORDER-77", b"RMA-9")] == [
        True,
        False,
        False,
        False,
    ]


def test_an_order_counts_on_the_shops_own_day_and_in_the_metrics(shop):
    shop.put(clothes(timezone="Europe/Berlin"))
    for moment in ("2026-01-31T22:59:59Z", "2026-01-31T23:00:00Z", "2026-07-31T22:00:00Z"):
        shop.order(moment, "mug", placed_at=moment)
    assert [day["date"] for day in shop.days()["days"]] == ["2026-01-31", "2026-02-01", "2026-08-01"]
    assert shop.days(**{"from": "2026-02-01", "to": "2026-02-01"})["total"]["shop"]["net_profit"] == 5
    assert f'shelfwise_shop_net_revenue{{shelf="{shop.name}"}} 24.0' in shop.http.get("/metrics").text
    assert_problem(shop.patch(timezone="Berlin"), 422, "IANA name")
