"""Any other table: Shelfwise's own headers, and common synonyms for them."""

from shelfwise.files.formats.shop_format import ShopFormat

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


PLAIN = ShopFormat("table", lambda keys: True, ALIASES, {}, is_export=False, is_closed=False)
