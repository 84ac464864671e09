"""The home page, whose products Shelfwise chooses."""

from django.db.models import F
from django.http import HttpRequest, HttpResponse
from django.shortcuts import render
from oscar.core.loading import get_model

from shop.connection import customer_id, shelfwise

Product = get_model("catalogue", "Product")
LISTING_SIZE = 4


def home(request: HttpRequest) -> HttpResponse:
    sold_out = Product.objects.filter(stockrecords__num_in_stock__lte=F("stockrecords__num_allocated"))
    decision = shelfwise.decide(
        customer_id=customer_id(request), exclude=sold_out.values_list("upc", flat=True), fill=True
    )
    if decision.is_fallback:
        products = Product.objects.exclude(pk__in=sold_out)[:LISTING_SIZE]
    else:
        found = Product.objects.in_bulk([offer.item_id for offer in decision.offers], field_name="upc")
        products = [found[offer.item_id] for offer in decision.offers if offer.item_id in found]
    return render(request, "shop/home.html", {"products": products})
