"""The connection to Shelfwise. An item's id there is the product's UPC."""

import uuid
from decimal import ROUND_HALF_UP, Decimal

from django.conf import settings
from django.http import HttpRequest

from shelfwise_client import Client

# Orders are sent again from the shop's own queue, so a customer at the checkout never waits for a retry.
shelfwise = Client(
    settings.SHELFWISE_URL, settings.SHELFWISE_API_KEY, shelf=settings.SHELFWISE_SHELF, report_attempts=1
)


def customer_id(request: HttpRequest) -> str:
    """Return the id that ties a visitor's orders to the listings that they saw."""
    return request.session.setdefault("shelfwise_customer", uuid.uuid4().hex)


def without_tax(amount: Decimal) -> Decimal:
    return (amount / (1 + settings.TAX_RATE)).quantize(Decimal("0.01"), ROUND_HALF_UP)
