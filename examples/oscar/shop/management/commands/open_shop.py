"""A command that prepares the shop. Running it again changes nothing."""

from decimal import Decimal
from typing import Any

import httpx
from django.conf import settings
from django.core.management import BaseCommand, CommandError, call_command
from django.db import transaction
from oscar.core.loading import get_model

from shop.listing import LISTING_SIZE
from shop.orders import REFUNDED

# Each has its UPC, title, category, price with tax, and cost.
PRODUCTS = [
    ("mug-blue", "Blue mug", "Mugs", "12.90", 5.1),
    ("mug-white", "White mug", "Mugs", "9.99", 4.2),
    ("pot-small", "Small teapot", "Teapots", "24.50", 11.0),
    ("pot-large", "Large teapot", "Teapots", "39.00", 16.4),
    ("tea-green", "Green tea", "Tea", "6.49", 2.3),
    ("tea-black", "Black tea", "Tea", "5.79", 2.1),
]
_STOCK = 50


class Command(BaseCommand):
    help = "Create the database, the products and their shelf in Shelfwise."

    def handle(self, **_: Any) -> None:
        try:
            _create_shelf()
        except httpx.HTTPError as error:
            raise CommandError(f"Is Shelfwise running at {settings.SHELFWISE_URL}? {error}") from None
        call_command("migrate", verbosity=0)
        _create_products()


def _create_shelf() -> None:
    key = settings.SHELFWISE_ADMIN_KEY
    headers = {"Authorization": f"Bearer {key}"} if key else {}
    shelf = {
        "max_items": LISTING_SIZE,
        "currency": settings.OSCAR_DEFAULT_CURRENCY,
        "tax_rate": float(settings.TAX_RATE),
        "objective": "profit",
        "pricing": "posted",
        "price_scope": "shop",
        "price_range": {"min": 0.85, "max": 1.15},
        "max_price_change": 0.1,
        "feedback_wait_seconds": 86_400,
        "items": [
            {
                "id": upc,
                "title": title,
                "price": float(price),
                "cost": cost,
                "features": {"category": category},
            }
            for upc, title, category, price, cost in PRODUCTS
        ],
    }
    path = f"/shelves/{settings.SHELFWISE_SHELF}"
    with httpx.Client(base_url=settings.SHELFWISE_URL, headers=headers, timeout=120) as http:
        if not http.get(path).is_success:
            http.put(path, json=shelf).raise_for_status()


@transaction.atomic
def _create_products() -> None:
    def created(model: str, defaults: dict[str, Any] | None = None, **fields: Any) -> Any:
        return get_model(*model.split(".")).objects.get_or_create(defaults, **fields)[0]

    germany = {"printable_name": "Germany", "name": "Germany", "is_shipping_country": True}
    created("address.Country", germany, iso_3166_1_a2="DE")
    created("order.PaymentEventType", name=REFUNDED)
    kind = created("catalogue.ProductClass", name="Goods")
    partner = created("partner.Partner", name="Warehouse")
    for upc, title, _, price, _ in PRODUCTS:
        product = created("catalogue.Product", {"title": title, "product_class": kind}, upc=upc)
        stock = {"price": Decimal(price), "num_in_stock": _STOCK, "partner_sku": upc}
        created("partner.StockRecord", stock, product=product, partner=partner)
