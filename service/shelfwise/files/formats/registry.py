"""The catalogue formats. A new one needs its own module and one entry here."""

from collections.abc import Collection, Mapping

from shelfwise.files.formats.google_merchant import MERCHANT
from shelfwise.files.formats.magento import MAGENTO
from shelfwise.files.formats.plain import PLAIN
from shelfwise.files.formats.shop_format import ShopFormat
from shelfwise.files.formats.shopify import SHOPIFY
from shelfwise.files.formats.squarespace import SQUARESPACE
from shelfwise.files.formats.woocommerce import WOOCOMMERCE
from shelfwise.files.tables.table import Table

# The first that matches a file's header is used. Any other file is a plain table.
FORMATS = (SHOPIFY, WOOCOMMERCE, MAGENTO, SQUARESPACE, MERCHANT)
PRICE_WRITERS = {each.name: each.write_prices for each in FORMATS if each.write_prices}


def is_shop_header(keys: Collection[str]) -> bool:
    """Tell whether a row is the header of a shop's export, which need not use the usual column names."""
    return any(each.matches(keys) for each in FORMATS)


def is_translated_export(table: Table) -> bool:
    """Tell whether a table is a shop's export under headers in another language."""
    return any(each.translations(table, {}) for each in FORMATS)


def format_of(table: Table, mapping: Mapping[str, str]) -> ShopFormat:
    """Detect a catalogue's format, and give any translated columns their English keys.

    Any XML file is taken for a Merchant feed.
    """
    if table.format == "feed":
        return MERCHANT
    for each in FORMATS:
        if translations := each.translations(table, mapping):
            for old, new in translations.items():
                table.rekey(old, new)
            return each
        if each.matches(table.headers):
            return each
    return PLAIN
