import copy
import json
import time

import pytest

from loadtest.servers import eventually
from tests.woocommerce import Answer, deliver, stamp

# These were worked out by hand from the recorded orders. The last two refunds are all that was left of
# the goods of orders 79 and 73.
GOODS = 830.31
REFUNDED = 16.81 + 35.68 + 4.20 + 10.21 + 33.86 + 36.03 + 33.85


def test_the_imported_totals_are_the_shops(woo_shelf):
    shelf = woo_shelf.connect()
    names = "orders", "cancelled_orders", "units", "units_returned", "revenue", "refunded"
    assert shelf.totals(*names) == [19, 1, 31, 4, GOODS, pytest.approx(REFUNDED)]


def test_polling_alone_counts_each_order_once_and_keeps_the_stock_equal(woo_shelf, stand_in):
    old = copy.deepcopy(stand_in.orders[98]) | {
        "id": 5,
        "date_created_gmt": stamp(days=91),
        "date_modified_gmt": stamp(),
    }
    stand_in.orders[5] = old
    shelf = woo_shelf.connect()
    owner = shelf.owner
    kept, cancelled, trashed, unpaid_again = (owner.order({72: 2, 13: 1}) for _ in range(4))
    owner.order({72: 1}, "pending")
    owner.order({72: 1}, "failed")
    foreign = owner.order({13: 1}, currency="USD")
    eventually(lambda: shelf.totals("orders", "units") == [23, 43])
    shelf.wait_for_rounds(4)
    assert shelf.status()["problems"] == [
        f"Order '{foreign['id']}': it is in another currency, over a limit or unreadable, so it is not "
        "counted."
    ]
    owner.call("POST", f"orders/{cancelled['id']}", {"status": "cancelled"})
    owner.call("POST", f"orders/{unpaid_again['id']}", {"status": "pending"})
    owner.call("DELETE", f"orders/{trashed['id']}")  # which puts nothing back in stock

    paid = sum(float(line["total"]) for line in kept["line_items"])
    eventually(
        lambda: shelf.totals("orders", "cancelled_orders", "revenue") == [20, 4, pytest.approx(GOODS + paid)]
    )
    eventually(lambda: [shelf.item(each)["stock"] for each in (72, 13)] == [6, 17])
    assert [stand_in.products[each]["stock_quantity"] for each in (72, 13)] == [6, 17]


def test_a_signed_webhook_counts_an_order_at_once_and_credits_its_visitor(woo_shelf, stand_in, server):
    shelf = woo_shelf.connect(public_url=server.url)
    eventually(lambda: len(stand_in.webhooks) == 2)
    assert sorted(each["topic"] for each in stand_in.webhooks.values()) == ["order.created", "order.updated"]
    stand_in.fault = lambda request: request.method == "GET" and Answer(b"", 503)
    shelf.wait_for(fault="unreachable")
    shown = next(iter(shelf.shown(customer_id="visitor", fill=True)))
    order = shelf.owner.order({shown: 1}, meta_data=[{"key": "_shelfwise_visitor", "value": "visitor"}])
    eventually(lambda: shelf.totals("orders", "listing_orders") == [20, 1])
    assert shelf.status()["last_webhook_at"]

    webhook = next(iter(stand_in.webhooks.values()))
    forged = json.dumps({**order, "id": 5_000}).encode()
    assert deliver({**webhook, "secret": "guessed"}, forged).status_code == 401
    for harmless in (
        b"webhook_id=3",
        b'{"code": "woocommerce_rest_cannot_view"}',
        json.dumps(order).encode(),
    ):
        assert deliver(webhook, harmless).status_code == 200

    stand_in.delivers_webhooks = False
    webhook["status"] = "disabled"
    shelf.owner.order({13: 1})
    stand_in.fault = lambda request: None
    eventually(lambda: shelf.totals("orders") == [21] and webhook["status"] == "active")
    shelf.disconnect()
    assert (stand_in.webhooks, deliver(webhook, forged).status_code, shelf.totals("orders")) == (
        {},
        404,
        [21],
    )


def test_an_order_of_a_product_that_has_not_been_read_yet_gets_its_cost(woo_shelf, stand_in, server):
    shelf = woo_shelf.connect(public_url=server.url)
    eventually(lambda: len(stand_in.webhooks) == 2)
    before = shelf.totals("net_revenue", "net_profit")
    stand_in.fault = lambda request: request.method == "GET" and Answer(b"", 503)
    shelf.wait_for(fault="unreachable")
    new = {"name": "New", "regular_price": "11.90", "cost_of_goods_sold": {"total_value": 4}}
    (product,) = shelf.owner.call("POST", "products/batch", {"create": [new]})["create"]
    shelf.owner.order({product["id"]: 2})
    eventually(lambda: shelf.status()["last_webhook_at"])
    stand_in.fault = lambda request: None
    eventually(lambda: shelf.totals("orders") == [20])
    assert shelf.totals("net_revenue", "net_profit") == pytest.approx([before[0] + 20, before[1] + 12])


def test_an_import_of_many_pages_survives_deletions_and_failures_between_them(woo_shelf, stand_in):
    for number in range(2_000, 2_330):
        stand_in.orders[number] = stand_in.orders[98] | {"id": number}
    gone = [*range(2_000, 2_070)]
    failures = [
        Answer(b"", 429, (("Retry-After", 1),)),
        *[Answer(b"", 502)] * 3,
        Answer(b"<html>Maintenance"),
    ]
    progress = []

    def between_pages(request):
        offset = int(request.query.get("offset", 0)) if request.path == "orders" else 0
        while offset and gone:
            del stand_in.orders[gone.pop()]
        if offset:
            progress.append(woo_shelf.status()["summary"])
        return offset > 150 and failures and failures.pop()

    stand_in.fault = between_pages
    shelf = woo_shelf.connect()
    assert (shelf.totals("orders"), failures) == ([19 + 330], [])
    assert progress[0] == "Reading the orders of the last 90 days: 100 of 350."


def test_an_order_whose_refunds_cannot_be_read_waits_and_blocks_no_other(woo_shelf, stand_in):
    stand_in.fault = lambda request: request.path == "orders/73/refunds" and Answer(b"", 500)
    woo_shelf.send_connection().raise_for_status()
    woo_shelf.wait_for(fault="bad_answer")
    assert woo_shelf.totals("orders") == [18]
    stand_in.fault = lambda request: None
    woo_shelf.wait_for(state="in_sync")
    assert woo_shelf.totals("orders", "refunded") == [19, pytest.approx(REFUNDED)]


@pytest.mark.parametrize(("lines_a_day", "state"), [(60, "measuring"), (10, "too_small")])
def test_the_first_proposal_knows_the_shops_size_and_the_first_day_is_learned_from(
    woo_shelf, stand_in, lines_a_day, state
):
    template = stand_in.orders[98]
    stand_in.orders.clear()
    for number in range(10 * lines_a_day):
        placed = stamp(days=(number + 0.5) / lines_a_day)
        line = {"product_id": 13 + number % 20, "quantity": 1, "total": "10"}
        times = {"date_created_gmt": placed, "date_modified_gmt": placed}
        stand_in.orders[number + 1] = template | {"id": number + 1, "line_items": [line], **times}
    # The period has just begun, wherever the clocks stand.
    stand_in.site["timezone_string"] = "UTC"
    stand_in.fault = lambda request: request.path == "orders" and Answer(b"", 500)
    shelf = woo_shelf
    settings = {"price_period_offset_seconds": time.time() % 86_400 - 60}
    shelf.send_connection(settings=settings).raise_for_status()
    shelf.wait_for(fault="bad_answer")
    # A proposal that is drawn before the orders have been read must not last.
    assert shelf.http.get(f"{shelf.path}/prices/next").json()["shop"]["state"] == "no_orders"
    stand_in.fault = lambda request: None
    shelf.wait_for(state="in_sync")
    proposal = shelf.http.get(f"{shelf.path}/prices/next").json()
    assert (proposal["shop"]["state"], proposal["tests"] > 0) == (state, state == "measuring")
    assert shelf.stats()["price_learning"] == proposal["shop"]
    assert "Tests are measuring" not in proposal["shop"]["summary"]

    time.sleep(1)  # the shop gives an order's time in whole seconds
    shelf.owner.order({30: 1})
    eventually(lambda: shelf.totals("orders") == [10 * lines_a_day + 1])
    shelf.patch(min_margin=0.01).raise_for_status()  # which has the list drawn again
    learning = shelf.http.get(f"{shelf.path}/prices/next").json()["shop"]
    assert (learning["state"], learning["orders"]) == (state, 1)
