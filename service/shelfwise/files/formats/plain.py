"""Shelfwise's own catalogue, the headers that come near it, and Google Merchant Center's feed."""

from collections.abc import Collection

from shelfwise.files.formats.shop_format import ShopFormat
from shelfwise.files.tables.table import IGNORE, Table

ALIASES = {
    "id": "id itemid sku",
    "title": "title name productname producttitle itemname",
    "price": "price",
    "sale_price": "saleprice specialprice",
    "sale_starts": "salestarts specialpricefromdate",
    "sale_ends": "saleends specialpricetodate",
    "sale_dates": "salepriceeffectivedate",
    "min_price": "minprice minimumprice floorprice pricefloor pricemin autopricingminprice",
    "max_price": "maxprice maximumprice ceilingprice priceceiling pricemax maximumretailprice",
    "cost": "cost costperitem unitcost costprice costofgoods costofgoodssold cogs",
    "currency": "currency currencycode",
    "stock": "stock stockquantity stockqty stocklevel inventory inventoryquantity inventoryqty onhand qty",
    "backorders": "backorders backordersallowed inventorypolicy",
    "available": "available availability isavailable instock isinstock stockstatus status published active",
    "pinned": "pinned",
    "group": "group itemgroupid",
    "recent_sales": "recentsales",
}
_NOT_OF_THE_ITEM = (
    "shipping tax identifierexists excludeddestination includeddestination adsredirect promotionid pause "
    "unitpricing installment subscriptioncost loyalty producthighlight productdetail certification"
)


def _is_feed(keys: Collection[str]) -> bool:
    return {"id", "price", "availability"} <= {*keys} and not {"link", "imagelink"}.isdisjoint(keys)


def _prepare_feed(table: Table) -> None:
    for key in table.headers:
        if key.startswith(tuple(_NOT_OF_THE_ITEM.split())) and not table.use_of(key):
            table.use(key, IGNORE, "it is about delivery or advertising")


MERCHANT = ShopFormat("google_merchant", _is_feed, ALIASES, {"category": "producttype"}, False, _prepare_feed)
PLAIN = ShopFormat("table", lambda keys: True, ALIASES, {}, is_closed=False)
