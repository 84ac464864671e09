"""Loading an export of past orders into the shop's totals."""

from datetime import UTC, datetime

import pytest

from tests.shop import assert_problem, clothes, line

# Shopify gives what belongs to a whole order on its first line. Prices include 25% tax.
EXPORT = """\
Name,Financial Status,Currency,Subtotal,Shipping,Total,Discount Amount,Created at,Cancelled at,\
Refunded Amount,Lineitem quantity,Lineitem name,Lineitem price,Lineitem sku
#1,paid,EUR,45,5,50,5,2026-03-01 23:30:00 +0000,,0,2,Tee - M,20.00,tee-M
#1,,,,,,,2026-03-01 23:30:00 +0000,,,1,Mug,10.00,mug
#2,partially_refunded,EUR,20,0,20,0,2026-03-02 10:00:00,,5,2,Mug,10.00,mug
#3,voided,EUR,25,0,25,0,2026-03-03 10:00:00,2026-03-03 11:00:00,0,1,Tee - L,25.00,tee-L
#4,paid,EUR,5,0,5,0,2026-03-04 10:00:00,,0,1,Gift wrap,5.00,
"""
FIGURES = "orders", "cancelled_orders", "units", "net_revenue", "net_profit"


@pytest.fixture
def store(shop):
    return shop.put(clothes(currency="EUR", timezone="Europe/Berlin"))


def upload(shop, text, **query):
    return shop.http.post(f"{shop.path}/orders", content=text, params={"totals": True, **query})


def test_each_order_counts_once_by_day_and_item_and_stock_stays(store):
    for query in ({"totals": False}, {"dry_run": True}):
        upload(store, EXPORT, **query).raise_for_status()
    assert store.totals("orders") == [0]
    store.order(
        "2", line("mug", 2, 16), placed_at="2026-03-02T09:00:00Z", refunds=[{"refund_id": "r", "amount": 4}]
    )
    counts = [upload(store, EXPORT).raise_for_status().json()["totals"] for _ in range(2)]
    assert [(each["recorded"], each["known"]) for each in counts] == [(3, 1), (0, 4)]
    assert store.totals(*FIGURES) == [3, 1, 6, 36 + 12 + 4, 52 - 2 * 6 - 3 * 3]
    assert {day["date"]: day["shop"]["net_revenue"] for day in store.days()["days"]} == {
        "2026-03-02": 48,
        "2026-03-03": 0,
        "2026-03-04": 4,
    }
    assert store.column("shop_net_revenue") == {"tee-S": 0, "tee-M": 28.8, "tee-L": 0, "mug": 19.2}
    assert store.column("stock") == {"tee-S": 10, "tee-M": 10, "tee-L": 10, "mug": 8}

    store.order("1", line("tee-M", 2, 28.8), line("mug", 1, 7.2), status="cancelled")
    upload(store, EXPORT).raise_for_status()
    assert (store.totals("orders", "net_revenue"), store.column("stock")["tee-M"]) == ([2, 16], 12)


def test_a_later_export_adds_the_refunds_since_the_first(store):
    upload(store, EXPORT.replace(",,5,2,Mug", ",,0,2,Mug")).raise_for_status()
    assert store.totals("refunded") == [0]
    for text in (EXPORT, EXPORT.replace(",,5,2,Mug", ",,0,2,Mug")):
        upload(store, text).raise_for_status()
        assert store.totals("orders", "refunded") == [3, 4]


def test_stated_totals_are_without_tax_and_a_negative_line_is_a_return(store):
    text = "order_id;date;sku;quantity;line total\n7;2026-03-01;mug;3;21,00\n7;2026-03-09;mug;-1;-7,00"
    upload(store, text).raise_for_status()
    assert store.totals(*FIGURES, "units_returned") == [1, 0, 3, 14, 8, 1]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("sku,quantity,date\nmug,1,2026-03-01", "a column for order_id"),
        ("sku,quantity,order_id\nmug,1,7", "a column for placed_at"),
        (EXPORT.replace("2026-03-04 10:00:00", "yesterday"), "row 6"),
        (EXPORT.replace("2026-03-04", "2999-03-04"), "is in the future"),
        (EXPORT.replace(",1,Gift", ",0.5,Gift"), "not a whole number"),
        (EXPORT.replace("EUR", "USD"), "not in EUR"),
    ],
)
def test_a_file_that_cannot_be_counted_changes_nothing(store, text, cause):
    before = store.document()
    assert_problem(upload(store, text), 422, cause)
    assert (store.totals("orders"), store.document()) == ([0], before)


def test_orders_that_feedback_may_have_counted_need_force(store):
    store.report(store.decide(candidates=["mug"]), "mug").raise_for_status()
    text = f"order_id,date,sku,price\n7,{datetime.now(UTC).isoformat()},mug,10"
    assert_problem(upload(store, text), 422, "would count twice")
    assert upload(store, text, force=True).json()["totals"]["recorded"] == 1
