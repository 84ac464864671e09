"""Whatever its format and language, a file offers only what the shop sells, at the price that it charges."""

import pytest

from shelfwise.errors import Invalid
from shelfwise.files.catalogs.reading import read_catalog
from tests.conftest import ROOT
from tests.sample_files import WOO_HEADER, items_in, source, woo_export

FAULTS = ROOT / "tests/data/faults"


def summary(items):
    """Map each id to its price and stock, or to None if it is not offered."""
    return {name: (item.price, item.stock) if item.is_sellable else None for name, item in items.items()}


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("woo-german.csv", {"TASSE": (8, 5), "KANNE": None, "SIEB": None}),
        ("woo-turkish-short-rows.csv", {"7": (140, None), "8": (90, None)}),
        ("woo-fractional-stock.csv", {"LINEN": (18, 12), "PINS": (3, 4)}),
        ("squarespace-unlimited.csv", {"SQ1": (20, None), "SQ2": (30, 7)}),
        ("squarespace.csv", {"SQ1": (20, 4), "SQ2": None}),
        ("magento.csv", {"MUG": (12, 5), "OLD": None, "EBOOK": (7, None)}),
        ("meta-quantity.csv", {"A": None, "B": None, "C": (10, 3)}),
    ],
)
def test_sample_exports(name, expected):
    assert summary(items_in((FAULTS / name).read_bytes())) == expected


def test_a_translated_export_may_have_a_title_row_and_a_bad_row():
    text = (FAULTS / "woo-german.csv").read_text()
    changed = "Produkte,,,,,,,,,\n" + text.replace("Kanne,-1", "Kanne,vielleicht")
    assert summary(items_in(changed)) == {"TASSE": (8, 5), "SIEB": None}


def test_a_table_that_only_shares_some_headers_with_woocommerce_keeps_its_features():
    text = "Artikelnummer,Angebotspreis,Preis,Farbe\na,,5,rot"
    columns = ["Artikelnummer=id", "Preis=price", "Angebotspreis=sale_price"]
    assert items_in(text, column=columns)["a"].features == {"farbe": "rot"}


def test_metas_quantity_is_the_stock():
    assert [item.stock for item in items_in((FAULTS / "meta-quantity.csv").read_bytes()).values()] == [
        5,
        0,
        3,
    ]


def test_a_magento_export_with_variants_store_views_and_local_dates():
    items = items_in("""\
sku,store_view_code,product_type,categories,name,product_online,visibility,price,special_price,\
special_price_to_date,qty,allow_backorders,is_in_stock,manage_stock,use_config_manage_stock,configurable_variations
T-S,,simple,,Tee S,1,Not Visible Individually,20.000000,15.000000,6/23/99,4.0000,0,1,0,1,
T-M,,simple,,Tee M,1,Not Visible Individually,20.000000,15.000000,6/2/16,0.0000,2,1,1,1,
T-M,fr,simple,,Maillot M,,,,,,,,,,,
T,,configurable,"Default Category/Tops,Default Category/Sale",Tee,1,"Catalog, Search",20,,,0,0,1,1,1,\
"sku=T-S,size=S|sku=T-M,size=M"
H-S,,simple,,Hat S,1,Not Visible Individually,9,,,4,0,1,1,1,
H,,configurable,,Hat,2,"Catalog, Search",,,,0,0,1,1,1,"sku=H-S,size=S"
PART,,simple,,Part,1,Not Visible Individually,2,,,9,0,1,1,1,
FIND,,simple,,Found by search,1,Search,2,,,9,0,1,1,1,
GONE,,simple,,Gone,1,Catalog,2,,,0,0,0,0,1,
""")
    assert summary(items) == {"T-S": (15, 4), "T-M": (20, None)} | dict.fromkeys(
        ["H-S", "PART", "FIND", "GONE"]
    )
    assert (items["T-S"].group, items["T-S"].features, items["T-S"].regular_price) == (
        "T",
        {"category": "Tops"},
        20,
    )


def test_a_squarespace_variant_is_hidden_with_its_product():
    items = items_in("""\
Product Type [Non Editable],Product URL,Title,SKU,Option Value 1,Price,\
Sale Price,On Sale,Stock,Categories,Visible
PHYSICAL,jar,Jar,J1,Small,10,8,Yes,Unlimited,/kitchen,Yes
,,,J2,Large,14,9,No,3,,
PHYSICAL,cap,Cap,C1,Red,10,0,No,5,,No
,,,C2,Blue,10,0,No,5,,
""")
    assert summary(items) == {"J1": (8, None), "J2": (14, 3), "C1": None, "C2": None}
    assert (items["J2"].title, items["J2"].group, items["J2"].features) == (
        "Jar - Large",
        "jar",
        {"category": "kitchen"},
    )


PRODUCTS = [
    {"SKU": "on", "Regular price": "12,00", "Sale price": "8,00", "Stock": "5"},
    {
        "SKU": "later",
        "Regular price": "30",
        "Sale price": "20",
        "Date sale price starts": "2999-01-01 0:00:00",
    },
    {"SKU": "private", "Regular price": "9", "Published": "0"},
    {"SKU": "gone", "Regular price": "9", "In stock?": "0"},
    {"SKU": "parent", "Type": "variable", "Visibility in catalog": "hidden"},
    {"SKU": "child", "Type": "variation", "Regular price": "9", "Parent": "parent"},
]


def test_a_whole_woocommerce_export_reads_the_same_in_any_language():
    english = items_in(woo_export(PRODUCTS))
    assert summary(english) == {"on": (8, 5), "later": (30, None)} | dict.fromkeys(
        ["private", "gone", "child"]
    )
    header = ",".join(f"列{number}" for number in range(len(WOO_HEADER)))
    assert items_in(header + "\n" + woo_export(PRODUCTS).split("\n", 1)[1]) == english


def test_some_columns_in_an_unknown_language_are_known_by_their_values_and_the_rest_are_pointed_out():
    text = "Azon,Típus,Kód,Látható,Akció,Ár\n1,simple,a,visible,,12\n2,simple,b,hidden,4,5"
    items, table, *_ = read_catalog(source(text, column=["Kód=id", "Ár=price"]))
    assert (table.format, [item.available for item in items]) == ("woocommerce", [True, False])
    assert "Column 'Akció': the header is not known" in table.warnings[0]


@pytest.mark.parametrize(
    ("header", "offered", "hidden"),
    [
        ("Visible", "Yes", "No"),
        ("visibility", "published", "staging"),
        ("is_enabled", "TRUE", "FALSE"),
        ("Discontinued", "", "1"),
        ("Sold out", "no", "yes"),
        ("inventory", "InStock", "OutOfStock"),
        ("inventory", "25", "Out of stock"),
    ],
)
def test_any_table_can_hide_an_item(header, offered, hidden):
    first, second = items_in(f"id,price,{header}\na,5,{offered}\nb,5,{hidden}").values()
    assert (first.is_sellable, second.is_sellable, first.features) == (True, False, {})


@pytest.mark.parametrize(
    "column", ["Online,1,0", "Discounted price,4,3", "Zustand,active,archived", "On sale,1,0"]
)
def test_a_feature_that_may_govern_a_sale_is_pointed_out_until_it_is_mapped(column):
    header, first, second = column.split(",")
    text = f"id,price,colour,{header}\na,5,red,{first}\nb,5,blue,{second}"
    (warning,) = read_catalog(source(text)).table.warnings
    assert f"{header!r} was read as a feature" in warning
    assert read_catalog(source(text, column=[f"{header}=feature"])).table.warnings == []


@pytest.mark.parametrize(
    "odd",
    [
        {"Regular price": "on request"},
        {"Regular price": "-3"},
        {"Regular price": "9", "Stock": "lots"},
        {"Regular price": "9", "SKU": "on"},
        {"Regular price": "9", "Sale price": "5", "Date sale price ends": "soon"},
    ],
    ids=str,
)
def test_one_bad_row_of_an_export_is_left_out_with_a_warning_and_many_are_refused(odd):
    items, table, *_ = read_catalog(source(woo_export([*PRODUCTS, {"SKU": "odd", **odd}])))
    assert {item.id: item for item in items} == items_in(woo_export(PRODUCTS))
    assert table.warnings[0].startswith("Row 8: left out and not offered, because of row 8")
    with pytest.raises(Invalid, match="row 8"):
        items_in(woo_export([*PRODUCTS, {"SKU": "odd", **odd}, {"SKU": "odder", **odd}]))


def test_an_unknown_status_hides_the_whole_product_and_a_free_sale_is_not_priced():
    text = "Handle,Option1 Value,Variant Price,Status\ntee,S,5,suspended\ntee,M,5,\ncap,,5,active"
    items, table, *_ = read_catalog(source(text))
    assert ([item.available for item in items], len(table.warnings)) == ([False, False, True], 1)
    assert [*items_in(woo_export([PRODUCTS[0], {"Regular price": "9", "Sale price": "0"}]))] == ["on"]
