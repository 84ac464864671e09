"""Whatever bytes are uploaded, the answer is a result or a clear refusal."""

import gzip
import io
import json
import re
import zipfile
from functools import cache

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from loadtest.studies.in_memory_shelf import InMemoryShelf
from shelfwise.editing.catalog_uploads import put_catalog
from shelfwise.editing.history_uploads import prepare_history
from shelfwise.editing.order_uploads import put_orders
from shelfwise.editing.upload_options import CatalogOptions, OrdersOptions
from shelfwise.errors import Invalid, TooLarge
from shelfwise.store.repositories.catalog_uploads import UploadContext
from tests.sample_files import EVENTS, LONG, SHOPIFY, WOO, feed_as_xml, parquet, workbook
from tests.support import laptops, mutations_of

HISTORY = """\
decision_id,item_id,price,chosen,list_price,cost,rating,brand,context.basket,context.segment,position,time
1,a1,9.5,1,10,5,4.5,north,120,new,1,2026-03-31 14:05
1,a2,12,0,12,5,3.9,south,120,new,2,2026-03-31 14:05
2,gone,11,0,11,5,4.1,east,,returning,1,2026-04-01 09:00
"""
CATALOG = """id,price,min_price,max_price,cost,pinned,available,recent_sales,tax_rate,rating,brand
a1,10,7,13,5,no,yes,12,19%,4.5,north
a5,12.50,9,15,6,yes,yes,,,3.9,east
"""


def catalog(file, options, base):
    return put_catalog(file, options, UploadContext(), base)


def orders(file, options, base):
    return put_orders(
        file, OrdersOptions(**options.model_dump(exclude_unset=True)), UploadContext(), (), base
    )


def order_totals(file, options, base):
    given = OrdersOptions(**options.model_dump(exclude_unset=True), totals=True)
    return put_orders(file, given, UploadContext(), (), base)


READERS = {
    "history": (prepare_history, HISTORY),
    "wide": (
        prepare_history,
        "price.a1,price.a2,av.a1,av.a2,rating.a1,rating.a2,choice\n9,12,1,1,4,3,a2\n9,8,1,0,4,3,",
    ),
    "events": (
        prepare_history,
        "event_name,event_timestamp,user_id,item_id,price,index\nview_item_list,1,u,a1,9,1\npurchase,1,u,a1,9,",
    ),
    "catalog": (catalog, CATALOG),
    "shopify": (catalog, SHOPIFY.replace("Unglazed,", "").replace('"', "")),
    "woocommerce": (catalog, re.sub(r'"(.*?),.*?"', r"\1", WOO)),
    "orders": (
        orders,
        "Name,Status,Cancelled at,Quantity,Item name,SKU\n1,paid,,2,Lamp,a1\n2,voided,,1,Rug,a2",
    ),
    "order totals": (
        order_totals,
        "Name,Status,Created at,Total,Discount Amount,Refunded Amount,Quantity,Lineitem price,SKU\n"
        "1,paid,2026-03-31 14:05,21,2,4,2,9.50,a1\n1,,,,,,1,4,a2\n2,voided,2026-04-01,12,0,0,1,12,a2",
    ),
}
RECORDS = [
    (prepare_history, parquet(LONG.with_columns(item_id=pl.Series(["a1", "a2", "a1"])))),
    (prepare_history, "\n".join(map(json.dumps, EVENTS)).replace("tea", "a1").encode()),
    (catalog, feed_as_xml("rss", "item", "utf-8")),
]


@cache
def base():
    return InMemoryShelf(laptops()).base


@cache
def book_of(text):
    return workbook([line.split(",") for line in text.splitlines()])


@st.composite
def workbooks_damaged_inside(draw, book):
    buffer = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(book)) as original, zipfile.ZipFile(buffer, "w") as copy:
        victim = draw(st.sampled_from([name for name in original.namelist() if name.startswith("xl/")]))
        for name in original.namelist():
            copy.writestr(
                name, draw(mutations_of(original.read(name))) if name == victim else original.read(name)
            )
    return buffer.getvalue()


@st.composite
def with_odd_cells(draw, text):
    rows = [line.split(",") for line in text.splitlines()]
    odd = st.sampled_from(["", "0", "-1", "1e12", "1e-320", "inf", "nan", "1,5", "0.0000001"]) | st.text(
        max_size=5
    )
    for _ in range(draw(st.integers(1, 4))):
        column = draw(st.integers(0, len(rows[0]) - 1))
        cell = draw(odd)
        for row in draw(st.sampled_from([rows[1:], rows[1:2], rows[-1:], rows[:1]])):
            row[column] = cell
    return "\n".join(map(";".join, rows)).encode()


@pytest.mark.parametrize("reader", READERS)
@settings(max_examples=150)
@given(st.data(), st.booleans())
def test_any_upload_is_read_or_refused(reader, data, force):
    read, text = READERS[reader]
    plain = st.sampled_from([text.encode(), text.encode("utf-16"), gzip.compress(text.encode(), mtime=0)])
    file = data.draw(
        with_odd_cells(text)
        | plain.flatmap(mutations_of)
        | mutations_of(book_of(text))
        | workbooks_damaged_inside(book_of(text))
        | st.binary()
    )
    assert answer_to(read, file, force)


@settings(max_examples=300)
@given(st.data())
def test_any_file_of_records_is_read_or_refused(data):
    read, file = data.draw(st.sampled_from(RECORDS))
    assert answer_to(read, data.draw(mutations_of(file)), force=False)


def answer_to(read, file, force):
    try:
        return read(file, CatalogOptions(force=force), base())
    except (Invalid, TooLarge) as refusal:
        return str(refusal)
