"""Reporting each order when it is placed, refunded or cancelled.

A change marks the order as unsent, in the same transaction. The mark is cleared only when Shelfwise has
confirmed that state, so nothing is lost if either side is down.
"""

import logging
from typing import Any

from django.db import transaction
from django.db.models import Model
from django.db.models.signals import post_save
from django.dispatch import receiver
from django.http import HttpRequest
from django.utils import timezone
from oscar.apps.checkout.signals import post_checkout
from oscar.apps.order.signals import order_placed, order_status_changed

from shelfwise_client import Order, OrderLine, Refund, RefundLine, Refused, Unavailable
from shop.connection import customer_id, shelfwise, without_tax
from shop.models import OrderReport

REFUNDED = "Refunded"  # Oscar records a refund as a payment event, whose type a shop names
_log = logging.getLogger(__name__)


@receiver([order_placed, order_status_changed])
def note_change(order: Model, **_: Any) -> None:
    OrderReport.objects.update_or_create(
        order=order, defaults={"changed_at": timezone.now(), "is_sent": False}
    )
    transaction.on_commit(lambda: send(OrderReport.objects.get(order=order)), robust=True)


@receiver(post_save, sender="order.PaymentEvent")
def note_payment(instance: Model, **_: Any) -> None:
    note_change(instance.order)


@receiver(post_checkout)
def note_customer(order: Model, request: HttpRequest, **_: Any) -> None:
    OrderReport.objects.filter(order=order).update(customer_id=customer_id(request))


def send(report: OrderReport) -> bool:
    """Send an order's present state, and tell whether Shelfwise confirmed it."""
    try:
        shelfwise.order(_state_of(report))
    except (Refused, Unavailable) as error:
        _log.warning("order %s is still to be reported: %s", report.order.number, error)
        return False
    # An order that has changed again meanwhile stays in the queue.
    OrderReport.objects.filter(pk=report.pk, changed_at=report.changed_at).update(is_sent=True)
    return True


def _state_of(report: OrderReport) -> Order:
    order = report.order
    refunds = [
        Refund(
            str(event.pk),
            without_tax(event.amount),
            [RefundLine(each.line.upc, each.quantity) for each in event.line_quantities.all()],
        )
        for event in order.payment_events.filter(event_type__name=REFUNDED).order_by("pk")
    ]
    return Order(
        order.number,
        [OrderLine(line.upc, line.quantity, line.line_price_excl_tax) for line in order.lines.all()],
        customer_id=report.customer_id or None,
        status="cancelled" if order.status == "Cancelled" else "placed",
        placed_at=order.date_placed,
        updated_at=report.changed_at,
        refunds=refunds,
    )
