import csv
import gzip
import io
import json
import zipfile

import polars as pl
import pytest

from shelfwise.catalog.encoding.attributes import Attribute
from shelfwise.errors import Invalid
from shelfwise.files.catalogs.reading import read_catalog
from shelfwise.files.histories.reading import read_history
from tests.sample_files import (
    EVENTS,
    FEED,
    LONG,
    SHOPIFY,
    WOO,
    feed_as_xml,
    items_in,
    parquet,
    source,
    workbook,
)

NEWER = {
    "Handle": "URL handle",
    "Published": "Published on online store",
    "Variant SKU": "SKU",
    "Variant Inventory Tracker": "Inventory tracker",
    "Variant Inventory Qty": "Inventory quantity",
    "Variant Inventory Policy": "Continue selling when out of stock",
    "Variant Price": "Price",
    "Variant Compare At Price": "Compare-at price",
}
HEADER, *ROWS = csv.reader(io.StringIO(SHOPIFY))


def written(rows, delimiter=","):
    csv.writer(text := io.StringIO(), delimiter=delimiter).writerows(rows)
    return text.getvalue()


def zipped(text):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("products_export.csv", text)
    return buffer.getvalue()


def test_a_shopify_export_by_shopifys_rules():
    items = items_in(SHOPIFY)
    assert [(item.id, item.stock) for item in items.values() if item.is_sellable] == [
        ("POT-300", 14),
        ("POT-600", 6),
        ("GLASS-1", 31),
        ("BOWL-ASH", 22),
        ("BOWL-IRON", None),  # it takes back orders
        ("CUP-2W", 58),
        ("KETTLE-1", 9),
        ("bamboo-whisk", None),  # nobody counts it
        ("GIFT-25", None),
    ]
    assert (items["GLASS-1"].price, items["GIFT-25"].min_price, items["GIFT-25"].max_price) == (29, 25, 25)
    large = items["POT-600"]
    assert (large.title, large.group, large.cost) == ("Clay teapot - 600 ml", "clay-teapot", 24)
    assert large.features == {"brand": "Kiln Works", "category": "Teapots"}


@pytest.mark.parametrize(
    "data",
    [
        written([[NEWER.get(name, name) for name in HEADER], *ROWS]),
        written([[name.upper() for name in HEADER], *ROWS]).replace("deny", "DENY").replace("true", "TRUE"),
        written([HEADER, *([cell.replace(".", ",") for cell in row] for row in ROWS)], ";"),
        written([HEADER, *ROWS], "\t").encode("utf-16"),
        SHOPIFY.replace("Unglazed,", "Unglazed,\n" + "very " * 40_000),
        zipped(SHOPIFY),
        workbook([HEADER, *ROWS]),
    ],
    ids=["newer headers", "capitals", "european", "unicode text", "a long description", "zip", "xlsx"],
)
def test_every_form_of_a_shopify_export_reads_the_same(data):
    assert items_in(data) == items_in(SHOPIFY)


def test_a_shared_sku_goes_to_the_variant_that_can_be_sold():
    text = "Handle,Variant SKU,Variant Price,Status\ncopy,'007,5,draft\nmug,'007,6,active"
    assert {item_id: item.price for item_id, item in items_in(text).items()} == {"copy": 5, "007": 6}


def test_a_woocommerce_export_by_its_rules():
    items = items_in(WOO)
    assert {item_id: (item.price, item.is_sellable, item.stock) for item_id, item in items.items()} == {
        "2": (50, False, None),
        "b41": (40, True, None),
        "hat": (12.5, True, 7),
        "cap": (12, False, None),
        "ext": (3, False, None),
        "sock-s": (4, False, None),
    }
    assert (items["b41"].group, items["b41"].features) == ("id:1", {"category": "Shoes, boots"})


@pytest.mark.parametrize(
    "data",
    [
        "\n".join(map("\t".join, [FEED, *zip(*FEED.values(), strict=True)])),
        feed_as_xml("rss", "item", "iso-8859-1"),
        gzip.compress(feed_as_xml("feed", "entry", "utf-16")),
    ],
    ids=["text", "rss", "atom"],
)
def test_a_merchant_feed(data):
    (lamp, rug), table, currencies, *_ = read_catalog(source(data))
    assert (lamp.title, lamp.price, lamp.min_price, lamp.cost, lamp.group) == (
        '"Arc" lämp',
        15,
        16,
        8,
        "lamps",
    )
    assert (rug.price, rug.min_price, rug.available, lamp.available) == (30, 22, False, True)
    assert (rug.features, table.format, currencies) == (
        {"category": "Home > Rugs"},
        "google_merchant",
        {"EUR"},
    )


@pytest.mark.parametrize(
    ("data", "hints", "cause"),
    [
        ('<?xml version="1.0"?><!DOCTYPE a [<!ENTITY b "c">]><rss/>', {}, "entities"),
        ("<rss><item><id>a</id>", {}, "XML is broken"),
        ('{"id": "a", "price": 1}\n{"id"', {}, "row 2 is not a JSON object"),
        (b"PAR1\0\0\0\0PAR1", {}, "Parquet file is damaged"),
        ("id,price,status\na,1,draft\nb,1,nearly", {}, "row 3, column 'status': 'nearly' says neither"),
        ("id,price,currency\na,1,USD\nb,1,EUR", {}, "row 3, column 'currency'"),
        ("id,price\na,0", {}, "no row is left"),
        ("id,price\na,1", {"column": ["Preis=price"]}, "the file has no 'Preis'"),
        ("id,price\na,1", {"column": ["price=prize"]}, "'prize' is not a role"),
        ("id,a,b\na,1,2", {"column": ["a=price", "b=price"]}, "both mapped to price"),
        ("Titel\nArtikel;Preis (brutto);Farbe\n1;2,5;rot\n2;3,5;blau", {}, "--column 'Preis (brutto)=price'"),
        (workbook([["id", "price", "cost"], ["a", 5, "=B2/2"]]), {}, "column 'cost': '#UNCALCULATED'"),
    ],
    ids=lambda value: value[-30:] if isinstance(value, str) else "",
)
def test_a_refusal_names_its_cause(data, hints, cause):
    with pytest.raises(Invalid) as refusal:
        items_in(data, **hints)
    assert cause in str(refusal.value)


def test_only_what_can_be_a_feature_is_one_and_nothing_else_blocks_a_file():
    columns = {
        "rating": lambda n: "n/a" if n == 3 else n / 10,
        "Brand ID": lambda n: n % 3,
        "has_image": lambda n: n % 2,
        "delivery_time": lambda n: n % 5,
        "status": lambda n: ("active", "used")[n % 2],
        "stock": lambda n: ("plenty", "few")[n % 2],
        "Supplier ref": lambda n: f"R-{n}",
        "weight": lambda n: ("1,5", "2.5")[n % 2],
        "image": lambda n: f"{n % 2}.jpg",
        "Image ": lambda n: n,
        "made": lambda n: "03/04/2026",
        "barcode": lambda n: 12345670 + n % 2,
    }
    rows = [[n, 9.5, *(value(n) for value in columns.values())] for n in range(30)]
    items, table, *_ = read_catalog(source(written([["id", "price", *columns], *rows])))
    expected = {"brand_id": "1", "has_image": 1, "delivery_time": 1, "status": "used", "stock": "few"}
    assert items[1].features == {"rating": 0.1, **expected}
    assert table.report()["ignored_columns"] == [
        "Supplier ref",
        "weight",
        "image",
        "Image",
        "made",
        "barcode",
    ]


def test_a_shelf_keeps_the_features_that_it_has():
    known = [
        Attribute("sale_price"),
        Attribute("upc"),
        *(Attribute(name, categories=()) for name in ("title", "status")),
    ]
    text = "id,price,sale_price,upc,title,status\na,20,15,812345678901,Lamp,draft"
    (item,) = read_catalog(source(text), known).items
    assert item.features == {"sale_price": 15, "upc": 812345678901, "title": "Lamp", "status": "draft"}
    assert (item.price, item.title, item.available) == (20, "Lamp", False)


def visits_in(data, **hints):
    history = read_history(source(data, **hints))
    shown = zip(history.items.tolist(), history.prices.tolist(), history.is_bought.tolist(), strict=True)
    rows = [(history.item_ids[item], price, is_bought) for item, price, is_bought in shown]
    return [rows[start:end] for start, end in zip(history.offsets, history.offsets[1:], strict=False)]


VISITS = [[("tea", 2.5, False), ("jam", 4, True)], [("tea", 3, False)]]


@pytest.mark.parametrize(
    ("data", "mapping"),
    [
        (parquet(LONG), []),
        (LONG.write_ndjson(), []),
        (LONG.write_json().encode("utf-16"), []),
        (
            "price,v,alt,cost,y\nx,1,tea,2.5,0\nx,1,jam,4,1\nx,2,tea,3,0",
            "v=decision_id alt=item_id cost=price y=chosen",
        ),
        ("id,price.tea,price.jam,choice\n7,2.5,4,Jam\n7,3,NA,none", []),
        ("tea_price;jam_price;jam_av;tea_av;Choice\n2,5;4;1;1;jam\n3;4;0;1;", []),
        ("item1,price1,item2,price2,pick\ntea,2.5,jam,4,2\ntea,3,,,0", "pick=chosen"),
        ("\n".join(map(json.dumps, EVENTS)), []),
        (parquet(pl.DataFrame(EVENTS)), []),
    ],
    ids=[
        "parquet",
        "lines",
        "json",
        "mapped",
        "wide",
        "wide, reversed",
        "wide slots",
        "events",
        "nested parquet",
    ],
)
def test_every_shape_of_a_history_gives_the_same_visits(data, mapping):
    assert visits_in(data, column=mapping.split() if mapping else []) == VISITS


def test_a_wide_tables_other_columns_follow_their_alternative():
    table = read_history(
        source("feat.a,feat.b,price.a,price.b,income,choice\n0,1,2,3,9,a\n1,0,2,3,8,b")
    ).table
    assert table.cells.select("feat", "income").rows() == [("0", "9"), ("1", "9"), ("1", "8"), ("0", "8")]
    assert read_history(source("PRICE.TEA,PRICE.JAM,CHOICE\n2,3,tea"), ["tea", "Jam"]).item_ids == [
        "Jam",
        "tea",
    ]
    with pytest.raises(Invalid, match="row 2, column 'choice': 'c' is none of the alternatives"):
        visits_in("price.a,price.b,choice\n2,3,c")


def test_events_say_which_rows_they_did_not_use():
    skipped = read_history(source("\n".join(map(json.dumps, EVENTS)))).table.report()["skipped"]
    assert [each["rows"] for each in skipped] == [[3], [1, 5, 6]]


def test_a_basket_is_any_of_its_items_however_the_file_is_sorted():
    rows = [f"{visit},{item},5,1" for visit in range(400) for item in "ab"]
    one, other = (
        read_history(source("\n".join(["decision_id,item_id,price,chosen", *each])))
        for each in (rows, rows[::-1])
    )
    assert one.digest() == other.digest()
    assert 160 < one.chosen.sum() < 240
