import json

import pytest

from shelfwise.api.storefront.order_schemas import OrderRequest
from shelfwise.connectors.woocommerce.orders import WooOrder, WooRefund, order_of
from shelfwise.connectors.woocommerce.rest import decoded


def request_for(lines, *refunds, total="130"):
    order = {
        "id": 1,
        "status": "completed",
        "date_created_gmt": "2026-01-01T00:00:00",
        "total": total,
        "line_items": lines,
    }
    given = [decoded(json.dumps({"id": number, **each}), WooRefund) for number, each in enumerate(refunds)]
    return OrderRequest.model_validate(order_of(decoded(json.dumps(order), WooOrder), given).request)


GOODS = [{"product_id": 7, "quantity": 2, "total": "100"}]  # with 20 of tax, and 10 of shipping
ONE_UNIT = [{"product_id": 7, "quantity": -1, "total": "-50", "total_tax": "-10"}]


@pytest.mark.parametrize(
    ("refunds", "expected"),
    [
        ([{"amount": "13"}], [(10, 0)]),
        ([{"amount": "10", "shipping_lines": [{"total": "-10"}]}, {"amount": "12"}], [(0, 0), (10, 0)]),
        ([{"amount": "60", "line_items": ONE_UNIT}, {"amount": "70"}], [(50, 1), (50, 0)]),
        ([{"amount": "67", "line_items": ONE_UNIT}], [(55, 1)]),
        ([{"amount": "30", "line_items": ONE_UNIT}], [(25, 1)]),
        ([{"amount": "60", "line_items": ONE_UNIT}] * 3, [(50, 1), (50, 1), (0, 0)]),
    ],
)
def test_the_share_of_a_refund_that_was_for_goods(refunds, expected):
    found = request_for(GOODS, *refunds).refunds
    assert [(each.amount, sum(line.quantity for line in each.lines)) for each in found] == expected


def test_odd_lines_still_make_an_order_that_is_accepted():
    lines = [
        {"quantity": 0.3, "total": "-4"},
        {"product_id": 7, "variation_id": 8, "quantity": 1e6},
        {"quantity": 0},
    ]
    found = [(each.item_id, each.quantity, each.total) for each in request_for(lines).lines]
    assert found == [("deleted product", 1, 0), ("8", 10_000, 0)]
    assert request_for([]).status == "cancelled"
