"""Invented files in the shops' formats, and helpers that write them in other forms."""

import csv
import io

import numpy as np
import openpyxl
import polars as pl

from shelfwise.files.catalogs.reading import read_catalog
from shelfwise.files.tables.options import Hints, Source
from tests.conftest import ROOT
from tests.support import draw_choices


def workbook(*sheets):
    book = openpyxl.Workbook()
    buffer = io.BytesIO()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    book.save(buffer)
    return buffer.getvalue()


def source(data, limit=None, **hints):
    return Source(data.encode() if isinstance(data, str) else data, Hints(**hints), limit)


SHOPIFY = (ROOT / "examples/shopify.csv").read_text()


def items_in(data, **hints):
    return {item.id: item for item in read_catalog(source(data, **hints)).items}


WOO = """\
ID,Type,SKU,Name,Published,Visibility in catalog,In stock?,Stock,Backorders allowed?,Date sale price starts,\
Date sale price ends,Sale price,Regular price,Categories,Parent
1,variable,,Boot,1,visible,1,0,0,,,,,"Shoes\\, boots, Sale",
2,variation,,Boot - 40,1,visible,1,parent,0,,,,"50,00",,id:1
3,"variation, virtual",b41,Boot - 41,1,visible,backorder,'-2,notify,2001-01-01,2999-01-01 23:59:59,\
"40,00","50,00",,id:1
4,simple,hat,Hat,1,visible,1,7,0,,2001-01-01,"9,00","12,50",Hats,
5,simple,cap,Cap,'-1,visible,1,,0,2999-01-01,,"9,00","12,00",Hats,
6,external,ext,Elsewhere,1,visible,1,,0,,,,"3,00",Hats,
7,variable,sock,Sock,1,hidden,1,,0,,,,,Socks,
8,variation,sock-s,Sock - S,1,visible,1,,0,,,,"4,00",,sock
"""


FEED = {
    "id": ["lamp", "rug"],
    "title": ['"Arc" lämp', "Rug"],
    "link": ["https://shop.example/1", "https://shop.example/2"],
    "price": ["20.00 EUR", "30.00 EUR"],
    "sale_price": ["15.00 EUR", "25.00 EUR"],
    "sale_price_effective_date": [
        "2001-01-01T00:00-0800/2999-01-01T00:00Z",
        "2001-01-01T00:00Z/2001-02-01T00:00Z",
    ],
    "auto_pricing_min_price": ["16.00 EUR", "22.00 EUR"],
    "cost_of_goods_sold": ["8.00 EUR", ""],
    "availability": ["preorder", "out of stock"],
    "item_group_id": ["lamps", ""],
    "product_type": ["Home > Lamps", "Home > Rugs"],
    "shipping": ["DE:::4.00 EUR", "DE:::9.00 EUR"],
}


def feed_as_xml(root, tag, encoding):
    entries = (
        "".join(f"<g:{name}><![CDATA[{cell}]]></g:{name}>" for name, cell in zip(FEED, row, strict=True))
        for row in zip(*FEED.values(), strict=True)
    )
    body = "".join(f"<{tag}><id>urn:1</id>{entry}</{tag}>" for entry in entries)
    start = f'<?xml version="1.0" encoding="{encoding}"?><{root} xmlns:g="http://base.google.com/ns/1.0">'
    return f"{start}{body}</{root}>".encode(encoding)


LONG = pl.DataFrame(
    {
        "decision_id": [1, 1, 2],
        "item_id": ["tea", "jam", "tea"],
        "price": [2.5, 4, 3],
        "chosen": [False, True, False],
    }
)


def event(name, seconds, session, *items):
    return {
        "event_name": name,
        "event_timestamp": 1_772_372_078_000_000 + seconds * 10**6,
        "user_pseudo_id": "u",
        "event_params": [{"key": "ga_session_id", "value": {"int_value": session}}],
        "items": [{"item_id": item_id, "price": price} for item_id, price in items],
    }


EVENTS = [
    event("purchase", 0, 1, ("tea", 2.5)),  # before any view
    event("view_item_list", 1, 1, ("tea", 2.5), ("jam", 4.0)),
    event("page_view", 2, 1),
    event("view_item_list", 3, 1, ("tea", 3.0)),
    event("purchase", 4, 1, ("jam", 3.5), ("pot", 30.0)),
    event("purchase", 5, 2, ("tea", 3.0)),  # in another session
]


def parquet(frame):
    frame.write_parquet(buffer := io.BytesIO())
    return buffer.getvalue()


def write_log(path, spread=3.0, sensitivity=0.4, level=3.0, extra=None, never=None):
    rng = np.random.default_rng(0)
    lines = ["decision_id,item_id,price,chosen,promo,shelf_row" + ",extra" * bool(extra)]
    for number in range(600):
        prices = 10 + np.arange(3) + rng.uniform(-spread, spread, 3).round(2)
        promos = rng.integers(2, size=3)
        utilities = level - sensitivity * prices + 0.5 * promos - 99 * (np.arange(3) == never)
        (chosen,) = draw_choices([utilities[:, None]], np.ones(1), rng)
        for item in range(3):
            cells = [
                number,
                f"[i{item}]",
                prices[item],
                int(item == chosen),
                promos[item],
                rng.choice(["top", "low"]),
            ]
            lines.append(",".join(map(str, cells + ([extra(promos[item])] if extra else []))))
    path.write_text("\n".join(lines))
    return path


HISTORY = (ROOT / "examples/history.csv").read_text()
TEAS = (ROOT / "examples/catalog.csv").read_text()


WOO_HEADER = [
    "ID",
    "Type",
    "SKU",
    "GTIN, UPC, EAN, or ISBN",
    "Name",
    "Published",
    "Is featured?",
    "Visibility in catalog",
    "Short description",
    "Description",
    "Date sale price starts",
    "Date sale price ends",
    "Tax status",
    "Tax class",
    "In stock?",
    "Stock",
    "Low stock amount",
    "Backorders allowed?",
    "Sold individually?",
    "Weight (kg)",
    "Length (cm)",
    "Width (cm)",
    "Height (cm)",
    "Allow customer reviews?",
    "Purchase note",
    "Sale price",
    "Regular price",
    "Categories",
    "Tags",
    "Shipping class",
    "Images",
    "Download limit",
    "Download expiry days",
    "Parent",
    "Grouped products",
    "Upsells",
    "Cross-sells",
    "External URL",
    "Button text",
    "Position",
]


def as_csv(header, rows):
    writer = csv.DictWriter(text := io.StringIO(), header, lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


def woo_export(products):
    """Write an export with all of WooCommerce's columns, from the cells that are not the usual ones."""
    usual = {"Type": "simple", "Name": "Item", "Published": "1", "Visibility in catalog": "visible"}
    usual |= {"Tax status": "taxable", "In stock?": "1", "Backorders allowed?": "0"}
    return as_csv(WOO_HEADER, ({"ID": number, **usual, **each} for number, each in enumerate(products, 1)))
