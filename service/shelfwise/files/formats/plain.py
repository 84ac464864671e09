"""Any other table: Shelfwise's own headers, and common synonyms for them."""

from shelfwise.files.formats.shop_format import ShopFormat

ALIASES = {
    "id": "id itemid sku",
    "title": "title name productname producttitle itemname",
    "price": "price",
    "regular_price": "regularprice compareatprice",
    "sale_price": "saleprice specialprice",
    "on_sale": "onsale isonsale",
    "sale_starts": "salestarts specialpricefromdate",
    "sale_ends": "saleends specialpricetodate",
    "sale_dates": "salepriceeffectivedate",
    "min_price": "minprice minimumprice floorprice pricefloor pricemin autopricingminprice",
    "max_price": "maxprice maximumprice ceilingprice priceceiling pricemax maximumretailprice",
    "cost": "cost costperitem unitcost costprice costofgoods costofgoodssold cogs",
    "tax_rate": "taxrate vatrate taxpercent vatpercent",
    "tax_class": "taxclass",
    "taxable": "taxable",
    "currency": "currency currencycode",
    "stock": "stock stockquantity stockqty stocklevel inventory inventoryquantity inventoryqty onhand qty "
    "quantitytosellonfacebook",
    "backorders": "backorders backordersallowed inventorypolicy",
    "available": "available availability isavailable instock isinstock stockstatus status published active "
    "isactive ispublished enabled isenabled visible isvisible productvisible visibility forsale",
    "unavailable": "unavailable hidden ishidden disabled isdisabled discontinued archived draft deleted "
    "soldout outofstock",
    "pinned": "pinned",
    "group": "group itemgroupid",
    "recent_sales": "recentsales",
}


PLAIN = ShopFormat("table", lambda keys: True, ALIASES, {}, is_export=False, is_closed=False)
