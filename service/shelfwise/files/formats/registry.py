"""The catalogue formats. A new one needs its own module and one entry here."""

from collections.abc import Collection

from shelfwise.files.formats.google_merchant import MERCHANT
from shelfwise.files.formats.plain import PLAIN
from shelfwise.files.formats.shop_format import ShopFormat
from shelfwise.files.formats.shopify import SHOPIFY
from shelfwise.files.formats.woocommerce import WOOCOMMERCE
from shelfwise.files.tables.table import Table

# The first that matches a file's header is used, and the last matches any.
FORMATS = (SHOPIFY, WOOCOMMERCE, MERCHANT, PLAIN)
PRICE_WRITERS = {each.name: each.write_prices for each in FORMATS if each.write_prices}


def is_shop_header(keys: Collection[str]) -> bool:
    """Tell whether a row is the header of a shop's export, which need not use the usual column names."""
    return any(each.matches(keys) for each in FORMATS if each.is_export)


def format_of(table: Table) -> ShopFormat:
    """Detect a catalogue's format. Any XML file is taken for a Merchant feed."""
    return (
        MERCHANT if table.format == "feed" else next(each for each in FORMATS if each.matches(table.headers))
    )
