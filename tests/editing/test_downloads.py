"""Importing a download changes only the price that the shop charges, and a pause restores the original."""

import csv
import json
import time
from copy import deepcopy

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from shelfwise.catalog.outcomes import LIST_PRICE
from shelfwise.editing.catalog_uploads import put_catalog
from shelfwise.editing.downloads import price_file
from shelfwise.editing.patches import apply_timed_sales
from shelfwise.editing.upload_options import CatalogOptions
from shelfwise.editing.whole_shelf import put_shelf
from shelfwise.errors import Conflict
from shelfwise.pricing.lists import PricingInputs
from shelfwise.store.codecs.definition import StoredDefinition
from shelfwise.store.repositories.catalog_uploads import UploadContext
from tests.conftest import ROOT
from tests.shop_importers import Shopify, WooCommerce

FAULTS = ROOT / "tests/data/faults"
POSTED = {"max_items": 4, "pricing": "posted", "price_range": {"min": 0.85, "max": 1.15}}
PAST, LESS_PAST, SOON, LATER = (f"{year}-01-01 00:00:00" for year in (2001, 2002, 2998, 2999))
YEAR = 365.25 * 86_400


class Shelf:
    """This is a shelf with its downloads, without Redis."""

    def __init__(self, export, **settings):
        self.base = None
        self.downloads = ()
        self.upload(export, settings=json.dumps(POSTED | settings))

    def upload(self, export, **options):
        self.save(
            put_catalog(
                export.encode(), CatalogOptions(**options), UploadContext({}, self.downloads), self.base
            )
        )

    def save(self, result):
        parts = (self.base.parts if self.base else {}) | result.revision.parts
        self.base = StoredDefinition(b"", b"", {name: value for name, value in parts.items() if value}, True)
        self.arrays = self.base.shelf()

    def posted(self, share):
        """Return the allowed prices that are this share of the way from the lowest to the highest."""
        return PricingInputs.of(self.arrays).nearest(
            self.arrays.low + share * (self.arrays.high - self.arrays.low)
        )

    def download(self, shop_format, prices=None, force=False):
        """Without `prices`, this is the download of a paused shelf."""
        prices = self.arrays.table[LIST_PRICE] if prices is None else np.array(prices, float)
        file, downloaded = price_file(shop_format, self.arrays.keys, prices, force, self.base)
        self.downloads += (downloaded,)
        return file

    def rows(self, *arguments, **options):
        return [*csv.reader(self.download(*arguments, **options).decode().splitlines())][1:]


prices = st.integers(100, 30_000).map(lambda cents: cents / 100)
names = st.text('=+-@",;&<é0aB', min_size=1, max_size=4)


@st.composite
def woocommerce_shops(draw):
    products = {}
    for number in range(1, draw(st.integers(2, 5))):
        regular = draw(prices)
        share = draw(st.sampled_from([None, 0.5, 0.9, 0.99]))
        dates = [
            ("", ""),
            (PAST, LATER),
            ("", LATER),
            (SOON, LATER),
            (SOON, ""),
            (PAST, LESS_PAST),
            ("", PAST),
        ]
        starts, ends = draw(st.sampled_from(dates))
        products[str(number)] = {
            "SKU": draw(st.just("") | names.map(lambda name: f"{name}-{len(products)}")),
            "Published": draw(st.sampled_from(["1", "1", "0"])),
            "Regular price": regular,
            "Sale price": share and round(share * regular, 2),
            "Date sale price starts": starts,
            "Date sale price ends": ends,
        }
    return WooCommerce(products)


@st.composite
def shopify_shops(draw):
    products = {}
    for handle in "abc"[: draw(st.integers(1, 3))]:
        options = draw(st.just(["Default Title"]) | st.lists(names, min_size=1, max_size=3, unique=True))
        product = {
            "Title": draw(names),
            "Option1 Name": "Title" if options == ["Default Title"] else draw(names),
            "Status": draw(st.sampled_from(["active", "draft", "archived"])),
            "Published": draw(st.sampled_from(["true", "false"])),
        }
        for option in sorted(options):
            products[handle, option] = product | {
                "Variant SKU": draw(st.just("") | names.map(lambda name: f"{name}-{len(products)}")),
                "Variant Price": draw(prices),
                "Variant Compare At Price": draw(st.none() | prices),
            }
    return Shopify(products)


def without_ended_sales(products):
    """WooCommerce deletes the price of a sale that has ended, once the regular price is no higher."""
    has_ended = {
        key for key, each in products.items() if each.get("Date sale price ends") in (PAST, LESS_PAST)
    }
    return {key: each | {"Sale price": None} if key in has_ended else each for key, each in products.items()}


@pytest.mark.parametrize("shops", [woocommerce_shops(), shopify_shops()], ids=["woocommerce", "shopify"])
@pytest.mark.parametrize("uploads_again", [False, True])
@given(data=st.data(), ending=st.sampled_from([0, 0.99]))
def test_an_import_changes_only_the_price_charged_and_a_pause_restores_it(shops, uploads_again, data, ending):
    shop = data.draw(shops)
    original = deepcopy(shop.products)
    fields = {key: shop.charging_field(key) for key in original}
    shelf = Shelf(shop.export(), price_ending=ending)
    bounds = shelf.arrays.low, shelf.arrays.high
    for share in data.draw(st.lists(st.sampled_from([0, 0.3, 0.7, 1]), min_size=1, max_size=3)):
        posted = dict(zip(shelf.arrays.ids, shelf.posted(share).tolist(), strict=True))
        shop.import_file(shelf.download(shop.name, [*posted.values()]))
        expected = {key: each | {fields[key]: posted[shop.item_id(key)]} for key, each in original.items()}
        assert without_ended_sales(shop.products) == without_ended_sales(expected)
        assert {key: shop.charging_field(key) for key in original} == fields
        if uploads_again:
            shelf.upload(shop.export())
            np.testing.assert_array_equal((shelf.arrays.low, shelf.arrays.high), bounds)
    shop.import_file(shelf.download(shop.name))
    restored = without_ended_sales if uploads_again else dict
    assert restored(shop.products) == restored(original)


def sample(name, **settings):
    return Shelf((FAULTS / name).read_text(), **settings)


def test_a_planned_sale_survives_and_a_small_one_is_a_ceiling():
    assert sample("woo-scheduled-sale.csv").rows("woocommerce", [99.99, 21])[0] == [
        "11",
        "COAT",
        "99.99",
        "60.00",
    ]
    shelf = sample("woo-small-sale.csv")
    assert shelf.rows("woocommerce", shelf.posted(1))[0] == ["12", "HAT", "42.00", "41.99"]
    assert shelf.rows("woocommerce")[0] == ["12", "HAT", "42.00", "40.00"]


def test_text_is_written_so_that_the_importer_stores_it_unchanged():
    assert sample("woo-escaped-sku.csv").rows("woocommerce") == [["31", "-5A", "2.00", ""]]
    rows = sample("shopify-download.csv").rows("shopify")
    assert [(row[3], row[-1]) for row in rows] == [
        ("+1.50", "active"),
        ("+2.00", ""),
        ("Default Title", "archived"),
    ]


def test_a_compare_at_price_is_a_ceiling():
    shelf = sample("shopify-variants.csv").arrays
    assert shelf.high[shelf.row_of["POT"]] == 33.99


@pytest.mark.parametrize("header", ["ID,Typ,Artikelnummer,Name,Regulärer Preis", "nr,kind,id,title,price"])
def test_list_prices_stay_under_any_headers(header):
    export = header + "\n" + (FAULTS / "woo-german-loop.csv").read_text().split("\n", 1)[1]
    shelf = Shelf(export)
    for _ in range(3):
        cup, pot = (row[2] for row in shelf.rows("woocommerce", shelf.posted(0)))
        shelf.upload(export.replace("12.00", cup).replace("30.00", pot))
    assert (shelf.arrays.table[LIST_PRICE].tolist(), cup) == ([12, 30], "10.20")


def test_a_sale_that_starts_and_ends_between_uploads_leaves_the_shops_own_prices(monkeypatch):
    dates = {"Date sale price starts": SOON, "Date sale price ends": LATER}
    original = {"1": {"SKU": "COAT", "Regular price": 100, "Sale price": 60, **dates}}
    shop = WooCommerce(deepcopy(original))
    shelf = Shelf(shop.export())
    shop.import_file(shelf.download(shop.name, [103]))
    for year, list_price, highest in ((2998.5, 60, ["100.00", "69.00"]), (2999.5, 100, ["115.00", "60.0"])):
        monkeypatch.setattr(time, "time", lambda year=year: (year - 1970) * YEAR)
        shelf.save(apply_timed_sales(["COAT"], time.time() * 1000, shelf.base))
        assert shelf.arrays.table[LIST_PRICE].tolist() == [list_price]
        assert shelf.rows(shop.name, shelf.posted(1)) == [["1", "COAT", *highest]]
        for _ in range(2):
            shelf.upload(shop.export())
            assert shelf.arrays.table[LIST_PRICE].tolist() == [list_price]
    shop.import_file(shelf.download(shop.name))
    assert shop.products == original


def test_a_leaders_price_or_a_sale_that_format_2_did_not_keep_is_not_written_over_a_sale():
    shelf = sample("woo-small-sale.csv")
    with pytest.raises(Conflict, match="'HAT': the posted price would delete the shop's sale"):
        shelf.download("woocommerce", [46, 20])
    items = [
        {"id": name, "price": price, "origin": {"ID": str(price), "SKU": name, "Regular price": "42.0"}}
        for name, price in (("on", 40), ("planned", 42))
    ]
    shelf.save(put_shelf(json.dumps(POSTED | {"items": items}).encode(), shelf.base))
    with pytest.raises(Conflict, match="'planned': an earlier release did not keep the sale price"):
        shelf.download("woocommerce")
    assert shelf.rows("woocommerce", [39, 41], force=True) == [["40", "on", "42.0", "39.00"]]
