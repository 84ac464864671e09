"""The product feed of Google Merchant Center, as text or XML. Meta's catalogue feed extends it."""

from collections.abc import Collection

from shelfwise.files.formats.plain import ALIASES
from shelfwise.files.formats.shop_format import ShopFormat
from shelfwise.files.tables.table import IGNORE, Table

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


MERCHANT = ShopFormat(
    "google_merchant", _is_feed, ALIASES, {"category": "producttype"}, is_closed=False, prepare=_prepare_feed
)
