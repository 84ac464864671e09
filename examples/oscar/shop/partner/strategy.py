"""Every page, the basket and the checkout get their prices here."""

from collections.abc import Mapping
from decimal import Decimal
from functools import cached_property
from typing import Any

from django.db.models import Model
from django.http import HttpRequest
from oscar.apps.partner import prices, strategy

from shop.connection import shelfwise, without_tax


class PostedPrices(strategy.Default):
    """This charges Shelfwise's posted price, or the shop's own where there is none."""

    @cached_property
    def _posted(self) -> Mapping[str, float]:
        # Oscar makes a strategy for each request. A large shop would ask only for the page's items.
        return shelfwise.prices().prices

    def pricing_policy(self, product: Model, stockrecord: Model | None) -> prices.Base:
        if stockrecord is None:
            return prices.Unavailable()
        price = Decimal(str(self._posted.get(product.upc, stockrecord.price)))
        net = without_tax(price)
        return prices.TaxInclusiveFixedPrice(stockrecord.price_currency, net, price - net)


class Selector:
    def strategy(self, request: HttpRequest | None = None, **_: Any) -> PostedPrices:
        return PostedPrices(request)
