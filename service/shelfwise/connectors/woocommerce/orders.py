"""Turning WooCommerce's orders and refunds into the body that /orders takes."""

from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from decimal import Decimal
from typing import Any

from msgspec import Struct

from shelfwise.catalog.fields import MAX_QUANTITY
from shelfwise.connectors.platform import ShopOrder
from shelfwise.connectors.woocommerce.products import Meta, meta_value
from shelfwise.connectors.woocommerce.rest import milliseconds
from shelfwise.connectors.woocommerce.settings import plain_text

_VISITOR_KEY = "_shelfwise_visitor"  # the plug-in writes it
_VOID_STATUSES = ("pending", "failed", "checkout-draft", "auto-draft", "trash")
_DELETED_PRODUCT = "deleted product"
_ZERO = Decimal(0)


class _Line(Struct):
    """This is a line of goods, of shipping or of a fee. In a refund, its numbers are negative."""

    total: Decimal = _ZERO
    total_tax: Decimal = _ZERO
    quantity: float = 0
    product_id: int = 0
    variation_id: int = 0

    @property
    def item_id(self) -> str:
        return str(self.variation_id or self.product_id or _DELETED_PRODUCT)

    @property
    def units(self) -> int:
        """Return whole units. An extension may sell by the metre, and any part of one counts as one."""
        return min(max(round(abs(self.quantity)), int(self.quantity != 0)), MAX_QUANTITY)


class WooRefund(Struct):
    """This is a refund. Its amount includes tax and shipping, and its lines may explain only a part of it."""

    id: int
    amount: Decimal
    line_items: list[_Line] = []
    shipping_lines: list[_Line] = []
    fee_lines: list[_Line] = []


class WooOrder(Struct):
    """This is all that is read of an order. It has nothing of the customer."""

    id: int
    status: str
    date_created_gmt: datetime
    date_modified_gmt: datetime | None = None
    total: Decimal = _ZERO
    currency: str = ""
    line_items: list[_Line] = []
    refunds: list[dict[str, Any]] = []
    meta_data: list[Meta] = []


def order_of(order: WooOrder, refunds: Sequence[WooRefund]) -> ShopOrder:
    """Describe an order's present state."""
    changed = order.date_modified_gmt or order.date_created_gmt
    lines = [line for line in order.line_items if line.quantity > 0]
    is_void = order.status in _VOID_STATUSES or not lines
    visitor = meta_value(order.meta_data, _VISITOR_KEY)
    request = {
        "order_id": str(order.id),
        "customer_id": (isinstance(visitor, str) and plain_text(visitor)) or None,
        "status": "cancelled" if is_void or order.status == "cancelled" else "placed",
        "placed_at": order.date_created_gmt.replace(tzinfo=UTC),
        "updated_at": changed.replace(tzinfo=UTC),
        "lines": [
            {"item_id": line.item_id, "quantity": line.units, "total": float(max(line.total, _ZERO))}
            for line in lines
        ],
        "refunds": [*_refunds(order, lines, refunds)],
    }
    placed_ms = milliseconds(order.date_created_gmt)
    return ShopOrder(
        str(order.id), milliseconds(changed), request, placed_ms, order.currency or None, is_void
    )


def _refunds(
    order: WooOrder, lines: Sequence[_Line], refunds: Sequence[WooRefund]
) -> Iterator[dict[str, Any]]:
    """Find the part of each refund that was for goods, without tax.

    Money that a refund does not itemise is shared between the goods, the tax and the shipping that are left.
    """
    paid_left = order.total
    goods_left = sum((max(line.total, _ZERO) for line in lines), _ZERO)
    units_left = Counter[str]()
    for line in lines:
        units_left[line.item_id] += line.units
    for refund in sorted(refunds, key=lambda each: each.id):
        goods = -sum((line.total for line in refund.line_items), _ZERO)
        itemised = -sum(
            (
                line.total + line.total_tax
                for line in (*refund.line_items, *refund.shipping_lines, *refund.fee_lines)
            ),
            _ZERO,
        )
        if refund.amount >= paid_left:
            goods = goods_left
        elif refund.amount > itemised:
            goods += (goods_left - goods) * (refund.amount - itemised) / (paid_left - itemised)
        elif refund.amount < itemised:
            goods *= refund.amount / itemised
        goods = min(max(round(goods, 6), _ZERO), goods_left)
        paid_left -= refund.amount
        goods_left -= goods
        returned = []
        for line in refund.line_items:
            if units := min(line.units, units_left[line.item_id]):
                units_left[line.item_id] -= units
                returned.append({"item_id": line.item_id, "quantity": units})
        yield {"refund_id": str(refund.id), "amount": float(goods), "lines": returned}
