"""Turning WooCommerce's products and variations into items, and price writes into its updates."""

import math
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from typing import Any

from msgspec import DecodeError, Struct, field, json

from shelfwise.catalog.fields import MAX_MONEY, MAX_NUMBER, MAX_TEXT
from shelfwise.connectors.ownership import amount_of
from shelfwise.connectors.platform import Prices, PriceState, PriceWrite, Product, ShopItem
from shelfwise.connectors.woocommerce.rest import milliseconds
from shelfwise.connectors.woocommerce.settings import STANDARD_CLASS, Basis, plain_text
from shelfwise.store.codecs.connection import Overrides

OVERRIDES_KEY = "_shelfwise_prices"
_COST_KEY = "_wc_cog_cost"  # of the extension Cost of Goods
_WITHOUT_OWN_PRICE = ("variable", "grouped", "external")
_LATEST_YEAR = 9000

Amount = str | float | None


class Meta(Struct):
    """This is one custom field of a product or an order."""

    key: str
    value: Any = None


class _Term(Struct):
    id: int = 0
    name: str = ""
    option: str = ""


class _Cost(Struct):
    total_value: float | None = None


class Variation(Struct):
    """These are the fields that variations and products share."""

    id: int
    status: str = "publish"
    sku: str | None = None
    date_modified_gmt: datetime | None = None
    price: Amount = None
    regular_price: Amount = None
    sale_price: Amount = None
    date_on_sale_from_gmt: datetime | None = None
    date_on_sale_to_gmt: datetime | None = None
    tax_status: str = "taxable"
    tax_class: str = ""
    manage_stock: bool | str = False  # "parent" if variations share their product's count
    stock_quantity: float | None = None
    stock_status: str = "instock"
    backorders: str = "no"
    attributes: list[_Term] = []
    meta_data: list[Meta] = []
    cost_of_goods_sold: _Cost = field(default_factory=_Cost)


class WooProduct(Variation):
    """This is a product, of any type."""

    name: str = ""
    type: str = "simple"
    catalog_visibility: str = "visible"
    post_password: str = ""
    categories: list[_Term] = []
    brands: list[_Term] = []


def product_of(product: WooProduct, variations: Sequence[Variation], basis: Basis) -> Product:
    """Describe a product. The product itself is always an item, since it may once have been a simple one."""
    is_simple = product.type == "simple"
    items = [
        _item(product, product, basis, is_simple),
        *(_item(each, product, basis, True) for each in variations),
    ]
    problem = None
    if not is_simple and product.type not in _WITHOUT_OWN_PRICE and product.status == "publish":
        problem = "its type comes from an extension, so its price is left alone. Its orders are counted."
    return Product(str(product.id), milliseconds(product.date_modified_gmt), items, problem)


def price_state(record: Variation) -> PriceState:
    """Return the record's prices, with the overrides that are stored beside them."""
    overrides: Overrides = ()
    with suppress(DecodeError, TypeError):
        overrides = json.decode(meta_value(record.meta_data, OVERRIDES_KEY) or "[]", type=Overrides)
    prices = Prices(_text(record.regular_price), _text(record.sale_price))
    return PriceState(
        prices, overrides, amount_of(_text(record.price)), milliseconds(record.date_modified_gmt)
    )


def update_for(write: PriceWrite) -> dict[str, Any]:
    """Return one entry of a batch. It names only the prices that change. A null deletes the field."""
    record = json.encode(write.overrides).decode() if write.overrides else None
    update: dict[str, Any] = {
        "id": int(write.item.id),
        "meta_data": [{"key": OVERRIDES_KEY, "value": record}],
    }
    for name, old, new in zip(
        ("regular_price", "sale_price"), write.item.state.prices, write.prices, strict=True
    ):
        if old != new:
            update[name] = new
    return update


def meta_value(meta_data: Sequence[Meta], key: str) -> Any:
    """Return the value of a custom field, or None."""
    return next((each.value for each in meta_data if each.key == key), None)


def _item(record: Variation, product: WooProduct, basis: Basis, has_own_price: bool) -> ShopItem:
    is_counted = record.manage_stock is True and record.backorders == "no" and has_own_price
    stock = min(max(math.floor(record.stock_quantity or 0), 0), int(MAX_NUMBER)) if is_counted else None
    is_priced = has_own_price and "trash" not in (record.status, product.status)
    return ShopItem(
        str(record.id),
        str(product.id),
        price_state(record),
        _sale_time(record.date_on_sale_from_gmt),
        _sale_time(record.date_on_sale_to_gmt),
        stock,
        _fields(record, product, basis, stock) if is_priced else None,
    )


def _sale_time(moment: datetime | None) -> int | None:
    return None if moment is None else milliseconds(min(moment, datetime(_LATEST_YEAR, 1, 1)))


def _fields(record: Variation, product: WooProduct, basis: Basis, stock: int | None) -> dict[str, Any]:
    is_variation = record is not product
    sku = plain_text(record.sku or "") if not is_variation or record.sku != product.sku else ""
    options = ", ".join(each.option for each in record.attributes if each.option)
    name = plain_text(f"{product.name} – {options}" if is_variation and options else product.name)
    tax_class = (product.tax_class if record.tax_class == "parent" else record.tax_class) or STANDARD_CLASS
    tax_rate = basis.tax_rates.get(tax_class, 0.0) if product.tax_status == "taxable" else 0.0
    is_shown = product.catalog_visibility in ("visible", "catalog") and not product.post_password
    categories = (basis.categories.get(each.id) or plain_text(each.name) for each in product.categories)
    fields = {
        "title": (f"{name} ({sku})" if sku else name)[:MAX_TEXT] or None,
        "group": str(product.id) if is_variation else None,
        "tax_rate": None
        if tax_rate == basis.tax_rates.get(STANDARD_CLASS, 0.0)
        else min(max(tax_rate, 0.0), 1.0),
        "tax_class": None,
        # Where the count is what makes an item sold out, a cancellation must bring it back.
        "available": is_shown
        and record.status == product.status == "publish"
        and (record.stock_status != "outofstock" or stock == 0),
        "features": {
            "category": next(filter(None, categories), None),
            "brand": next(filter(None, (plain_text(each.name) for each in product.brands)), None),
        },
        "origin": {"ID": str(record.id), "SKU": sku},
    }
    # Where the shop has no cost, one that was given in Shelfwise stays.
    return {**fields, "cost": cost} if (cost := _cost_of(record) or _cost_of(product)) else fields


def _cost_of(record: Variation) -> float | None:
    """Return the cost, if it is above 0. WooCommerce reports 0 for an item that has none."""
    cost = record.cost_of_goods_sold.total_value or amount_of(str(meta_value(record.meta_data, _COST_KEY)))
    return cost if cost and 0 < cost <= MAX_MONEY else None


def _text(amount: Amount) -> str:
    return "" if amount is None else str(amount)
